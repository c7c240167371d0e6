"""Estimators of the marginal likelihood, each with a Monte Carlo standard error."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayeslm.changepoint.diagnostics import effective_size
from bayeslm.changepoint.specification import count_breaks
from bayeslm.data import arguments
from bayeslm.errors import ConvergenceWarning, warn
from bayeslm.evidence.ratios import Ratios

METHODS = ("gelfand-dey", "bridge")
_DEFAULT_ALPHA = 0.99
_TRIMMED_SHARE = 0.05
# Each half shapes the other's approximation. Over seeds, their errors correlate by 0 to 0.4.
_HALVES_CORRELATION = 0.25
LARGE_ERROR = 0.3


class NoOverlapError(ValueError):
    """The draws are too few, or too far apart, for any estimate."""


@dataclass(frozen=True)
class MarginalLikelihood:
    """The natural log of p(y), and the Monte Carlo standard error of that estimate."""

    log_ml: float
    se: float
    method: str

    def summary(self) -> pd.Series:
        """The fields as a Series."""
        return pd.Series(asdict(self))

    def __str__(self) -> str:
        return f"Log marginal likelihood {self.log_ml:.3f} (se {self.se:.3f}, {self.method})"


def check_estimator(method: str, alpha: float | None) -> None:
    """Refuse an unknown method, or an alpha that it would not use."""
    arguments.check_choice("method", method, METHODS)
    if alpha is not None:
        arguments.check_share("alpha", alpha)
        if method != "gelfand-dey":
            raise ValueError(f"alpha belongs to 'gelfand-dey'. Leave it out for {method!r}.")


def estimate(
    folds: list[Ratios], method: str, alpha: float | None, n_breaks: int
) -> MarginalLikelihood:
    """Average the estimates from the halves of the chains, and warn if the error is large."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values, variances = np.transpose(
            [
                _bridge(fold) if method == "bridge" else _gelfand_dey(fold, alpha or _DEFAULT_ALPHA)
                for fold in folds
            ]
        )
    lead, remedy = f"With {count_breaks(n_breaks)},", "Sample with more draws and tune."
    if not np.isfinite([values, variances]).all():
        raise NoOverlapError(
            f"{lead} the marginal likelihood cannot be estimated: the two halves of the chains "
            f"have too little in common. {remedy}"
        )
    se = float(np.sqrt(variances.sum() + 2 * _HALVES_CORRELATION * np.sqrt(variances.prod())) / 2)
    if se > LARGE_ERROR:
        message = f"{lead} the log marginal likelihood has a standard error of {se:.2f}. {remedy}"
        warn(ConvergenceWarning(message))
    return MarginalLikelihood(float(values.mean()), se, method)


def _gelfand_dey(ratios: Ratios, alpha: float) -> tuple[float, float]:
    """1 / p(y) is the posterior mean of g / (likelihood x prior), for any density g.

    Here g is the approximation, cut to Geweke's ellipsoid. It is also cut where it most exceeds
    the posterior, as between modes: chains never go there, which would bias the mean, and the
    terms are then bounded. The mass that is left comes from the independent draws.
    """
    limit = special.chdtri(ratios.dimension, 1 - alpha)
    floor = np.quantile(ratios.training, _TRIMMED_SHARE)
    kept = (ratios.posterior_radius <= limit) & (ratios.posterior >= floor)
    terms = kept * np.exp(np.minimum(floor - ratios.posterior, 0))
    inside = (ratios.proposed_radius <= limit) & (ratios.proposed >= floor)
    return floor + np.log(inside.mean() / terms.mean()), _log_ratio_variance(inside, terms)


def _bridge(ratios: Ratios) -> tuple[float, float]:
    """Meng and Wong's optimal bridge, with the chains weighted by their effective size."""
    log_odds = np.log(effective_size(ratios.posterior) / ratios.proposed.size)

    def terms(log_ml: float) -> tuple[np.ndarray, np.ndarray]:
        proposed = special.expit(ratios.proposed - log_ml + log_odds)
        return proposed, np.exp(log_odds) * special.expit(log_ml - ratios.posterior - log_odds)

    def imbalance(log_ml: float) -> float:
        proposed, posterior = terms(log_ml)
        return proposed.mean() - posterior.mean()

    finite = np.append(ratios.posterior, ratios.proposed[np.isfinite(ratios.proposed)])
    log_ml = optimize.brentq(imbalance, finite.min() - 50, finite.max() + 50, maxiter=500)
    return log_ml, _log_ratio_variance(*terms(log_ml))


def _log_ratio_variance(independent: np.ndarray, by_chain: np.ndarray) -> float:
    """The variance of the log of the ratio of two means, by the delta method."""
    if not (independent.any() and by_chain.any()):
        return np.inf
    independent, by_chain = independent / independent.mean(), by_chain / by_chain.mean()
    return independent.var() / independent.size + by_chain.var() / effective_size(by_chain, "mean")
