"""Does the answer of `compare_breaks` depend on the prior, or on the minimum duration?"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayeslm.changepoint.model import ChangePointARFIMA, fit_models
from bayeslm.changepoint.prior import Prior
from bayeslm.data.arguments import check_choice
from bayeslm.data.display import Block, Printable, Table, formatted
from bayeslm.data.labels import label_text
from bayeslm.evidence.marginal import kass_raftery
from bayeslm.studies.breaks import BreakComparison, choose_terms, log_break_prior, split_keywords
from bayeslm.studies.study import BASE, prior_changes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAPERS_STAY = ((0.5, 0.5), (10, 2), (20, 0.1))
_DURATION_RATIOS = (2 / 3, 4 / 3, 2)


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Printable):
    """``comparisons`` holds the result of `compare_breaks` under each setting, by its name."""

    comparisons: dict[str, BreakComparison]

    @property
    def table(self) -> pd.DataFrame:
        """`grid` of the log marginal likelihoods."""
        return self.grid()

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings, each under its setting. Only the first setting's best model is checked."""
        return tuple(
            f"{name}: {note}"
            for name, one in self.comparisons.items()
            for note in (one.notes if name == BASE else one.sampling_notes)
        )

    def grid(self, column: str = "log_ml") -> pd.DataFrame:
        """A column of the comparisons' tables: a row a number of breaks, a column a setting.

        A number for which a minimum duration leaves no room has NaN.
        """
        check_choice("column", column, list(self.comparisons[BASE].table))
        columns = {name: one.table[column] for name, one in self.comparisons.items()}
        return Table(columns).rename_axis(columns="setting").holding(column)

    def summary(self) -> pd.DataFrame:
        """A row a setting: the best ``n_breaks``, its ``probability`` and ``dates``, and ``d``."""
        rows = {
            name: (
                one.best.n_breaks,
                one.table["probability"].max(),
                one.d,
                ", ".join(map(label_text, one.best.break_dates()["date"])),
            )
            for name, one in self.comparisons.items()
        }
        columns = ["n_breaks", "probability", "d", "dates"]
        return Table.from_dict(rows, orient="index", columns=columns).rename_axis("setting")

    def plot(self) -> "Figure":
        """Draw the evidence against the number of breaks, a line for each setting."""
        from bayeslm.plots.breaks import plot_evidence_lines

        return plot_evidence_lines(self.grid())

    def _blocks(self) -> list[Block]:
        summary = self.summary()
        usual = summary.loc[BASE, "n_breaks"]
        changed = summary.index[summary["n_breaks"] != usual]
        verdict = "Every setting prefers the same number of breaks."
        if changed.size:
            verdict = f"The best number of breaks changes with: {'; '.join(changed)}."
            lead = (self.table.max() - self.table.loc[usual]).max(skipna=False)
            if not pd.isna(lead):
                verdict += f" At most, the evidence against {usual} is {kass_raftery(lead)}."
        notes = [f"Warning, {note}" for note in self.notes]
        shown = formatted(summary, ".3f", n_breaks=".0f")
        notes = [*filter(None, [self.comparisons[BASE].chosen]), *notes]
        return ["Log marginal likelihood:", formatted(self.table.T, ".2f"), shown, verdict, *notes]


def change_point_sensitivity(
    y: Any, max_breaks: int | None, priors: Any, min_durations: Any, keywords: dict
) -> Sensitivity:
    """See `sensitivity`. The terms are chosen once, for all the settings."""
    break_prior = keywords.pop("break_prior", "uniform")
    of_model, settings, estimator = split_keywords(keywords)
    terms = choose_terms(y, **of_model)
    models = {BASE: terms.models(max_breaks)}
    base, most = models[BASE][0], len(models[BASE]) - 1
    if priors is None and min_durations is None:
        priors, min_durations = _usual_changes(base)
    has_terms = base.trend or base.periods or base.exog.size
    has = {"garch": base.garch, "arma": any(base.order), "terms": has_terms}
    changes = prior_changes(() if priors is None else priors, Prior(), "stay=(10, 2)", _pair_text)
    for name, parts in changes.items():
        if not all(has.get(part, True) for part in parts):
            raise ValueError(
                f"The prior {name} is of terms that the model lacks. Give order or garch too, or "
                "for terms a trend, a period or exog."
            )
        models[name] = terms.models(most, prior=replace(base.prior, **parts))
    durations = () if min_durations is None else min_durations
    for duration in durations if isinstance(durations, Iterable) else [durations]:
        fitting = terms.models(0, min_duration=duration)[0].most_breaks
        models[f"min_duration={duration}"] = terms.models(min(most, fitting), min_duration=duration)

    log_priors = {name: log_break_prior(break_prior, x, most) for name, x in models.items()}
    fits = iter(fit_models([model for group in models.values() for model in group], settings))

    def compared(name: str) -> BreakComparison:
        own = {model.n_breaks: next(fits) for model in models[name]}
        return BreakComparison(own, **estimator, log_prior=log_priors[name], chosen=terms.chosen)

    comparisons = {name: compared(name) for name in models}
    comparisons[BASE]._warned()
    return Sensitivity(comparisons)


def _usual_changes(base: ChangePointARFIMA) -> tuple[list[Prior], list[int]]:
    assert base.prior.mu is not None
    mean, variance = base.prior.mu
    priors = [Prior(stay=pair) for pair in _PAPERS_STAY]
    priors += [Prior(mu=(mean, ratio * variance)) for ratio in (0.1, 10)]
    durations = {round(ratio * base.min_duration) for ratio in _DURATION_RATIOS}
    return priors, sorted(x for x in durations if x != base.min_duration and x <= base.n_obs)


def _pair_text(pair: tuple[float, float]) -> str:
    return f"({pair[0]:.4g}, {pair[1]:.4g})"
