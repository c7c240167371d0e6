"""Which conclusions of `find_breaks` survive other reasonable priors?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayeslm.data.display import Block, Printable, Table, formatted, listed
from bayeslm.data.labels import label_text, with_quarters
from bayeslm.errors import warn
from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak.breaks import REACH
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.model import RandomBreakARFIMA, fit_model
from bayeslm.randombreak.prior import RandomBreakPrior
from bayeslm.studies.study import BASE, prior_changes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIZES = ("level_size", "slope_size", "coefficient_size", "season_size")
_FAINT = 0.02  # the least probability of a break that is looked up under another prior


@dataclass(frozen=True, repr=False, eq=False)
class RandomBreakSensitivity(Printable):
    """``fits`` holds the result of `find_breaks` under each prior, by its name."""

    fits: dict[str, RandomBreakFit]

    @property
    def table(self) -> pd.DataFrame:
        """A row a prior: the probability of long memory, and of each break that any prior lists."""
        reach = REACH * self.fits[BASE].n_obs
        listed_breaks: dict[str, Any] = {}
        for fit in self.fits.values():
            for x in fit.break_dates().itertuples():
                if not any(_same(x, old, reach) for old in listed_breaks.values()):
                    what = f"{x.kind} of {x.term}" if x.term else x.kind
                    date = label_text(with_quarters(fit.y.index)[x.position])
                    listed_breaks[f"{what} at {date}"] = x
        rows = {}
        for name, fit in self.fits.items():
            own = list(fit.break_dates(threshold=_FAINT).itertuples())
            rows[name] = {"long memory": fit.probabilities["long_memory"]} | {
                label: max((x.probability for x in own if _same(x, one, reach)), default=0.0)
                for label, one in listed_breaks.items()
            }
        return Table.from_dict(rows, orient="index").rename_axis("setting").holding("probability")

    @property
    def survives(self) -> pd.Series:
        """For each column of `table`: whether every prior leaves it on the same side of a half."""
        return ((self.table >= 0.5).nunique() == 1).rename("survives")

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings, each under its prior."""
        return tuple(f"{name}: {note}" for name, fit in self.fits.items() for note in fit.notes)

    def summary(self) -> pd.DataFrame:
        """A row a prior: the ``verdict`` and its ``probability``, ``n_breaks`` and ``d``."""
        rows = {
            name: (x.verdict.kind, x.verdict.probability, len(x.break_dates()), x.verdict.d)
            for name, x in self.fits.items()
        }
        table = Table(rows.values(), [*rows], ["verdict", "probability", "n_breaks", "d"])
        return table.astype({"probability": float, "d": float}).rename_axis("setting")

    def plot(self) -> "Figure":
        """Draw the probability of each conclusion under each prior."""
        from bayeslm.plots.breaks import plot_conclusions

        return plot_conclusions(self.table)

    def _blocks(self) -> list[Block]:
        table = self.table.dropna(axis="columns", how="all")
        shown = formatted(self.summary()[["verdict", "d"]].join(table), "z.2f")
        warnings = (f"Warning, {note}" for note in self.notes)
        return ["\n".join(_conclusions(table)), shown, *warnings]


def _same(first: Any, second: Any, reach: float) -> bool:
    alike = (first.kind, first.term) == (second.kind, second.term)
    return alike and abs(first.position - second.position) <= max(reach, 1)


def _conclusions(table: pd.DataFrame) -> Iterator[str]:
    for name, chances in table.items():
        what = "Long memory" if name == "long memory" else f"The break in the {name}"
        span, likely = f"probability {chances.min():.2f} to {chances.max():.2f}", chances >= 0.5
        if others := list(likely.index[likely != likely[BASE]]):
            turned = "unlikely" if likely[BASE] else "likely"
            yield f"{what} depends on the prior ({span}): it is {turned} with {listed(others)}."
        else:
            word = "likely" if likely[BASE] else "unlikely"
            yield f"{what} is {word} under every prior ({span})."
    if not any(name != "long memory" for name in table):
        yield "No prior gives a break."


def random_break_sensitivity(
    model: RandomBreakARFIMA, priors: Any, settings: Settings
) -> RandomBreakSensitivity:
    """See `sensitivity`. The first fit settles any transform for the others."""
    if priors is None:
        changes = _usual_changes(model.prior)
    else:
        changes = prior_changes(priors, RandomBreakPrior(), "breaks=0.2")
    fits = {BASE: fit_model(model, settings)}
    for name, parts in changes.items():
        fits[name] = fit_model(fits[BASE].model._with_prior(**parts), settings)
    warn(*fits[BASE].problems)
    return RandomBreakSensitivity(fits)


def _usual_changes(prior: RandomBreakPrior) -> dict[str, dict[str, Any]]:
    def with_odds(chance: float, factor: float) -> float:
        return factor * chance / (1 + (factor - 1) * chance)

    def memory(factor: float) -> dict[str, float]:
        short = with_odds(prior.short_memory, factor)
        unit_root = prior.unit_root * (1 - short) / (1 - prior.short_memory or 1)
        return {"short_memory": short, "unit_root": min(unit_root, 1 - short)}

    return {
        "fewer breaks": {"breaks": with_odds(prior.breaks, 1 / 3)},
        "more breaks": {"breaks": with_odds(prior.breaks, 3)},
        "smaller breaks": {x: getattr(prior, x) / 2 for x in _SIZES},
        "larger breaks": {x: getattr(prior, x) * 2 for x in _SIZES},
        "long memory likelier": memory(1 / 3),
        "long memory less likely": memory(3),
        "fewer ARMA terms": {"arma": with_odds(prior.arma, 1 / 3)},
        "more ARMA terms": {"arma": with_odds(prior.arma, 3)},
    }
