"""Long memory, breaks, both or neither: a probability for each, from the change-point model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayeslm.changepoint.fit import ChangePointFit
from bayeslm.changepoint.prior import Prior
from bayeslm.errors import held_warnings
from bayeslm.memory.estimate import estimate_memory
from bayeslm.mle.arfima import ARFIMA
from bayeslm.studies.breaks import BreakComparison, Run, break_models

KINDS = ("neither", "long memory", "breaks", "both")

_LIMITS = (4, 7, 15)  # of the number of breaks, tried in turn
_EXPLAINED = 0.4  # the share of d that breaks must take away, for the last limit to be tried
_SINGLE_TERMS = [(0, 0), (1, 0), (0, 1)]
_MATTERS = 0.1  # the change in d for which a short-run term is worth sampling


@dataclass(frozen=True, eq=False)
class Weighing:
    """The comparison that decides, the probability of each of `KINDS`, and how it was chosen."""

    choice: BreakComparison
    probabilities: pd.Series
    notes: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        """The likeliest."""
        return str(self.probabilities.idxmax())

    @property
    def long_memory(self) -> float:
        """The probability that d is above zero."""
        return float(self.probabilities[["long memory", "both"]].sum())

    @property
    def breaks(self) -> float:
        """The probability of a break or more."""
        return float(self.probabilities[["breaks", "both"]].sum())

    @property
    def fit(self) -> ChangePointFit:
        """The best fit of the likeliest kind."""
        log_ml = self.choice.table["log_ml"]
        return self.choice.fits[log_ml.iloc[1:].idxmax() if self.kind in ("breaks", "both") else 0]


def weigh(
    y: pd.Series, run: Run, max_breaks: int | None, order: tuple[int, int] | None, **keywords: Any
) -> Weighing:
    """Compare numbers of breaks. A ``max_breaks`` or ``order`` of None is chosen from the data."""
    keywords["prior"] = Prior(d=_memory_range(y))
    first = _with_enough_breaks(y, run, max_breaks, order=order or (0, 0), **keywords)
    if order is not None or not any(term := _short_run_term(first.fit)):
        return first
    try:
        second = _with_enough_breaks(y, run, max_breaks, order=term, **keywords)
    except ValueError as error:
        return replace(first, notes=(f"The data call for a short-run term, which failed. {error}",))
    gain = second.choice.table["log_ml"].max() - first.choice.table["log_ml"].max()
    name = "An autoregressive" if term[0] else "A moving-average"
    outcome = "so it is in the model" if gain > 0 else "so it is left out"
    note = (
        f"{name} term was tried, as short-run dynamics can pass for memory. Its log Bayes factor "
        f"is {gain:.1f}, {outcome}. d is {second.choice.d:.2f} with it and {first.choice.d:.2f} "
        "without."
    )
    return replace(second if gain > 0 else first, notes=(note,))


def kind_probabilities(choice: BreakComparison) -> pd.Series:
    """Beforehand, breaks are as likely as none, and d = 0 as likely as a d from its prior.

    The evidence for d = 0 is Savage and Dickey's ratio of densities. A negative d is no memory.
    """
    log_ml = choice.table["log_ml"].fillna(-np.inf)
    log_prior = np.where(log_ml.index > 0, -np.log(max(log_ml.size - 1, 1)), 0)
    weights = pd.Series(0.0, pd.Index(KINDS, name="kind"), name="probability")
    for weight, fit in zip(special.softmax(log_ml + log_prior), choice.fits.values(), strict=True):
        assert fit.model.prior.d is not None
        d, (low, high) = fit.memory_draws(), fit.model.prior.d
        width = max(0.9 * min(d.std(), stats.iqr(d) / 1.34) * d.size**-0.2, 1e-6)
        at_zero = stats.norm.pdf(d, scale=width).mean() * (high - low)
        without, with_memory = KINDS[2:] if fit.n_breaks else KINDS[:2]
        weights[without] += weight * (at_zero + np.mean(d <= 0))
        weights[with_memory] += weight * np.mean(d > 0)
    return weights / weights.sum()


def _memory_range(y: pd.Series) -> tuple[float, float]:
    """The usual range, or a wider one for a series that wanders."""
    try:
        with held_warnings():
            d = estimate_memory(y).d
    except ValueError:  # too short to tell
        d = 0.0
    return -1.0 if d < -0.35 else -0.5, 1.0 if d < 0.7 else 1.5 if d < 1.2 else 2.0


def _with_enough_breaks(
    y: pd.Series, run: Run, max_breaks: int | None, **keywords: Any
) -> Weighing:
    room = break_models(y, 0, **keywords)[0].most_breaks
    limits = (
        sorted({min(limit, max(room, 1)) for limit in _LIMITS})
        if max_breaks is None
        else [max_breaks]
    )
    fits: list[ChangePointFit] = []
    for limit in limits:
        try:
            more = fits + run.fit(break_models(y, limit, **keywords)[len(fits) :])
            fits, choice = more, BreakComparison(dict(enumerate(more)), run.method, run.alpha)
        except ValueError:
            if not fits:
                raise
            break  # the verdict then cautions that more breaks were not tried
        found, d = Weighing(choice, kind_probabilities(choice)), choice.memory()["mean"]
        in_doubt = found.long_memory > 0.5 and d[limit] < (1 - _EXPLAINED) * d[0]
        if choice.best.n_breaks < limit or (limit > _LIMITS[0] and not in_doubt):
            break
    return found


def _short_run_term(fit: ChangePointFit) -> tuple[int, int]:
    """The one term that the BIC wants once the regimes' means are out, if it moves d much."""
    try:
        left = fit.model.y - fit.path("mu")["mean"]
        table = ARFIMA.select_order(left, (1, 1), method="conditional").table.loc[_SINGLE_TERMS]
    except ValueError:  # too short for ARMA terms
        return 0, 0
    p, q = table["bic"].idxmin()
    return (int(p), int(q)) if abs(table["d"][p, q] - table["d"][0, 0]) > _MATTERS else (0, 0)
