"""Long memory, breaks, both or neither: a probability for each, from the change-point model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayeslm.changepoint.fit import ChangePointFit
from bayeslm.changepoint.model import fit_models
from bayeslm.changepoint.prior import Prior
from bayeslm.errors import held_warnings
from bayeslm.mcmc.settings import Settings
from bayeslm.memory.estimate import estimate_memory
from bayeslm.mle.arfima import ARFIMA
from bayeslm.runtime.compiling import run_once_on
from bayeslm.studies.breaks import BreakComparison, break_models

KINDS = ("neither", "long memory", "breaks", "both")

_MAX_BREAKS = (4, 7, 15)  # tried in turn
_MIN_FALL_IN_D = 0.1  # through the breaks so far, for more to be worth trying
_FAR_BEHIND = 3.0  # a log Bayes factor
_MIN_EXPLAINED_SHARE = 0.4  # of d, by breaks, for the last of those to be tried
_ORDERS = [(0, 0), (1, 0), (0, 1)]
_MIN_CHANGE_IN_D = 0.1  # the change in d for which a short-run term is worth sampling


@dataclass(frozen=True, eq=False)
class Classification:
    """The comparison of numbers of breaks, the probability of each of `KINDS`, and notes on it."""

    comparison: BreakComparison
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
    def max_breaks(self) -> int:
        """The most breaks that were tried."""
        return max(self.comparison.fits)

    @property
    def fit(self) -> ChangePointFit:
        """The best fit of the likeliest kind."""
        log_ml = self.comparison.table["log_ml"]
        n_breaks = log_ml.iloc[1:].idxmax() if self.kind in ("breaks", "both") else 0
        return self.comparison.fits[n_breaks]

    def memory(self) -> tuple[float, float, float]:
        """The mean of d in that fit, and its 95% interval."""
        row = self.comparison.memory().loc[self.fit.n_breaks]
        return row["mean"], row["lower"], row["upper"]


def classify(
    y: pd.Series,
    settings: Settings,
    max_breaks: int | None,
    order: tuple[int, int] | None,
    found: int = 0,
    **keywords: Any,
) -> Classification:
    """Compare numbers of breaks. A ``max_breaks`` or ``order`` of None is chosen from the data.

    ``found`` is the number of breaks that the verdict has.
    """
    keywords["prior"] = Prior(d=_memory_range(y))
    first = _compare_breaks(y, settings, max_breaks, found, {}, order=order or (0, 0), **keywords)
    if order is not None or not any(term := _short_run_term(first.fit)):
        return first
    best = first.comparison.table["log_ml"].max()
    try:
        # Where the term fails both without breaks and with the best number, the rest are spared.
        models = break_models(y, first.max_breaks, order=term, **keywords)
        counts = sorted({0, first.fit.n_breaks})
        fits = dict(zip(counts, fit_models([models[k] for k in counts], settings), strict=True))
        log_ml = {k: x.marginal_likelihood().log_ml for k, x in fits.items()}
        likeliest = max(counts, key=lambda k: log_ml[k])
        second, gain, d = first, log_ml[likeliest] - best, fits[likeliest].memory_draws().mean()
        if gain > -_FAR_BEHIND:
            second = _compare_breaks(y, settings, max_breaks, found, fits, order=term, **keywords)
            gain, d = second.comparison.table["log_ml"].max() - best, second.comparison.d
    except ValueError as error:
        return replace(first, notes=(f"The data call for a short-run term, which failed. {error}",))
    name = "An autoregressive" if term[0] else "A moving-average"
    outcome = "so it is in the model" if gain > 0 else "so it is left out"
    note = (
        f"{name} term was tried, as short-run dynamics can pass for memory. Its log Bayes factor "
        f"is {gain:.1f}, {outcome}. d is {d:.2f} with it and "
        f"{first.comparison.d:.2f} without."
    )
    return replace(second if gain > 0 else first, notes=(note,))


def kind_probabilities(comparison: BreakComparison) -> pd.Series:
    """A priori, breaks are as likely as none, and d = 0 as likely as a d from its prior.

    The Bayes factor for d = 0 is the Savage-Dickey density ratio. A negative d is no memory.
    """
    log_ml = comparison.table["log_ml"].fillna(-np.inf)
    log_prior = np.where(log_ml.index > 0, -np.log(max(log_ml.size - 1, 1)), 0)
    weights = pd.Series(0.0, pd.Index(KINDS, name="kind"), name="probability")
    posterior = special.softmax(log_ml + log_prior)
    for weight, fit in zip(posterior, comparison.fits.values(), strict=True):
        assert fit.model.prior.d is not None
        d, (low, high) = fit.memory_draws(), fit.model.prior.d
        at_zero = _density_at_zero(d) * (high - low)
        without, with_memory = KINDS[2:] if fit.n_breaks else KINDS[:2]
        weights[without] += weight * (at_zero + np.mean(d <= 0))
        weights[with_memory] += weight * np.mean(d > 0)
    return weights / weights.sum()


def _density_at_zero(draws: np.ndarray) -> float:
    """A kernel estimate with Silverman's robust bandwidth, which SciPy does not offer."""
    bandwidth = max(0.9 * min(draws.std(), stats.iqr(draws) / 1.34) * draws.size**-0.2, 1e-6)
    if np.ptp(draws) == 0:  # chains that never moved, which gaussian_kde refuses
        return stats.norm.pdf(draws[0], scale=bandwidth)
    return stats.gaussian_kde(draws, bandwidth / draws.std(ddof=1))(0.0).item()


def _memory_range(y: pd.Series) -> tuple[float, float]:
    """The usual range, or a wider one where a first estimate of d is near its ends."""
    try:
        with held_warnings(), run_once_on(y.size):
            d = estimate_memory(y).d
    except ValueError:  # too short to tell
        d = 0.0
    return -1.0 if d < -0.35 else -0.5, 1.0 if d < 0.7 else 1.5 if d < 1.2 else 2.0


def _compare_breaks(
    y: pd.Series,
    settings: Settings,
    max_breaks: int | None,
    found: int,
    fits: dict[int, ChangePointFit],
    **keywords: Any,
) -> Classification:
    """``fits`` has any that are made already, by their numbers of breaks."""
    most_breaks, result = break_models(y, 0, **keywords)[0].most_breaks, None
    defaults = sorted({min(limit, max(most_breaks, 1)) for limit in _MAX_BREAKS})
    for limit in defaults if max_breaks is None else [max_breaks]:
        try:
            models = [x for x in break_models(y, limit, **keywords) if x.n_breaks not in fits]
            fits = fits | {
                x.model.n_breaks: x for x in (fit_models(models, settings) if models else [])
            }
            comparison = BreakComparison({k: fits[k] for k in range(limit + 1)})
        except ValueError:
            if result is None:
                raise
            break  # the verdict then cautions that more breaks were not tried
        result = Classification(comparison, kind_probabilities(comparison))
        d = comparison.memory()["mean"]
        if limit > _MAX_BREAKS[0]:
            matters = result.long_memory > 0.5 and d[limit] < (1 - _MIN_EXPLAINED_SHARE) * d[0]
        else:  # more breaks can change the answer only if they lower d, or are the verdict's
            matters = d[limit] < d[0] - _MIN_FALL_IN_D or found > limit
        if comparison.best.n_breaks < limit or not matters:
            break
    assert result is not None
    return result


def _short_run_term(fit: ChangePointFit) -> tuple[int, int]:
    """The AR or MA term that the BIC selects after removing regime means, if it moves d much."""
    try:
        residuals = fit.model.y - fit.path("mu")["mean"]
        table = ARFIMA.select_order(residuals, (1, 1), method="conditional").table.loc[_ORDERS]
    except ValueError:  # too short for ARMA terms
        return 0, 0
    p, q = table["bic"].idxmin()
    change = abs(table["d"][p, q] - table["d"][0, 0])
    return (int(p), int(q)) if change > _MIN_CHANGE_IN_D else (0, 0)
