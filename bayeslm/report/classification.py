"""Long memory, breaks, both or neither: a probability for each, from the change-point model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayeslm.changepoint.fit import ChangePointFit
from bayeslm.changepoint.model import fit_models
from bayeslm.mcmc.settings import Settings
from bayeslm.studies.breaks import BreakComparison, choose_terms

KINDS = ("neither", "long memory", "breaks", "both")

_MAX_BREAKS = (4, 7, 15)  # tried in turn
_MIN_FALL_IN_D = 0.1  # through the breaks so far, for more to be worth trying
_MIN_EXPLAINED_SHARE = 0.4  # of d, by breaks, for the last of those to be tried


@dataclass(frozen=True, eq=False)
class Classification:
    """The comparison of numbers of breaks, and the probability of each of `KINDS`."""

    comparison: BreakComparison
    probabilities: pd.Series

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
    y: pd.Series, settings: Settings, max_breaks: int | None, found: int = 0, **keywords: Any
) -> Classification:
    """Compare numbers of breaks, with the ``keywords`` of `compare_breaks`.

    ``found`` is the number of breaks that the verdict has.
    """
    terms, fits, result = choose_terms(y, **keywords), dict[int, ChangePointFit](), None
    most_breaks = terms.models(0)[0].most_breaks
    defaults = sorted({min(limit, max(most_breaks, 1)) for limit in _MAX_BREAKS})
    for limit in defaults if max_breaks is None else [max_breaks]:
        try:
            fits |= {x.n_breaks: x for x in fit_models(terms.models(limit)[len(fits) :], settings)}
            comparison = BreakComparison(fits, chosen=terms.chosen)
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
