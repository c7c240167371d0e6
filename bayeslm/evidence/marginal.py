"""The evidence for a model: marginal likelihoods, Bayes factors, and the DIC.

The three estimators of the marginal likelihood all work from the importance `ratios`. Each half of
the chains gives one estimate, and the two are averaged.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import pandas as pd
import scipy
from scipy import special

from bayeslm.data import arguments
from bayeslm.errors import BayeslmWarning, ConvergenceWarning, warn
from bayeslm.evidence.ratios import LogRatios, Ratios
from bayeslm.mcmc.diagnostics import effective_size

METHODS = ("gelfand-dey", "bridge", "sims-waggoner-zha")
_DEFAULT_ALPHA = 0.99
_TRIMMED_SHARE = 0.05  # of the draws, where the weighting density most exceeds the posterior
_LOW_SHARE = 0.1  # of the draws, which Sims, Waggoner and Zha leave out
# Each half shapes the other's approximation. Over seeds, their errors correlate by 0 to 0.4.
_HALVES_CORRELATION = 0.25
LARGE_ERROR = 0.3  # a standard error of a log marginal likelihood that deserves a warning

_Estimate = tuple[float, float, float]  # log_ml, its variance, and the overlap

_KASS_RAFTERY = ((150, "very strong"), (20, "strong"), (3, "positive"))


class NoOverlapError(ValueError):
    """The draws are too few, or too far apart, for any estimate."""


@dataclass(frozen=True)
class MarginalLikelihood:
    """The natural log of p(y), and the Monte Carlo standard error of that estimate.

    ``overlap`` is the share of the weighting density that lies where the estimate counts it: the q
    of Sims, Waggoner and Zha. A tiny one makes the estimate unreliable. The bridge has none.
    """

    log_ml: float
    se: float
    method: str
    overlap: float | None = None

    def summary(self) -> pd.Series:
        """The fields as a Series."""
        return pd.Series(asdict(self))

    def __str__(self) -> str:
        return f"Log marginal likelihood {self.log_ml:.3f} (se {self.se:.3f}, {self.method})"


@dataclass(frozen=True, repr=False)
class BayesFactor:
    """The natural log of p(y | first) / p(y | second), and its Monte Carlo standard error."""

    log_bf: float
    se: float

    @property
    def bf(self) -> float:
        """The Bayes factor itself. It is infinite where a float cannot hold it."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_bf))

    @property
    def favours(self) -> str:
        """``"first"`` or ``"second"``."""
        return "first" if self.log_bf >= 0 else "second"

    @property
    def evidence(self) -> str:
        """How strongly, in the words of Kass and Raftery (1995)."""
        return kass_raftery(self.log_bf)

    def summary(self) -> pd.Series:
        """The attributes as a Series."""
        names = ("log_bf", "se", "bf", "favours", "evidence")
        return pd.Series({name: getattr(self, name) for name in names})

    def __repr__(self) -> str:
        return (
            f"Log Bayes factor {self.log_bf:.2f} (se {self.se:.2f}): the evidence for the "
            f"{self.favours} model is {self.evidence}."
        )


class DIC(float):
    """``mean_deviance + p_d``, where ``p_d`` is the effective number of parameters."""

    mean_deviance: float
    p_d: float


def check_estimator(method: str, alpha: float | None) -> None:
    """Refuse an unknown method, or an alpha that it would not use."""
    arguments.check_choice("method", method, METHODS)
    if alpha is not None:
        arguments.check_share("alpha", alpha)
        if method != "gelfand-dey":
            raise ValueError(f"alpha belongs to 'gelfand-dey'. Leave it out for {method!r}.")


def estimate(
    folds: list[Ratios], method: str, alpha: float | None, subject: str
) -> MarginalLikelihood:
    """Average the estimates from the halves of the chains. ``subject`` names the model in words."""
    estimator = {
        "gelfand-dey": partial(_gelfand_dey, alpha=alpha or _DEFAULT_ALPHA),
        "bridge": _bridge,
        "sims-waggoner-zha": _sims_waggoner_zha,
    }[method]
    with np.errstate(divide="ignore", invalid="ignore"):
        values, variances, overlaps = np.transpose([estimator(fold) for fold in folds])  # type: ignore[operator]
    lead, remedy = f"With {subject},", "Sample with more draws and tune."
    if not np.isfinite([values, variances]).all():
        raise NoOverlapError(
            f"{lead} the marginal likelihood cannot be estimated: the two halves of the chains "
            f"have too little in common. {remedy}"
        )
    se = float(np.sqrt(variances.sum() + 2 * _HALVES_CORRELATION * np.sqrt(variances.prod())) / 2)
    if se > LARGE_ERROR:
        cause = f"{lead} the log marginal likelihood has a standard error of {se:.2f}."
        warn(ConvergenceWarning(cause, remedy))
    overlap = None if method == "bridge" else float(overlaps.mean())
    return MarginalLikelihood(float(values.mean()), se, method, overlap)


def kass_raftery(log_bf: float) -> str:
    """The words of Kass and Raftery (1995) for the strength of a Bayes factor, either way."""
    for threshold, words in _KASS_RAFTERY:
        if abs(log_bf) >= np.log(threshold):
            return words
    return "not worth more than a bare mention"


def deviance_information(loglike: np.ndarray, at_estimate: float, subject: str) -> DIC:
    """DIC from the log-likelihood of each draw, and that of a point estimate.

    ``subject`` names the model in a warning.
    """
    mean_deviance = float(-2 * loglike.mean())
    p_d = mean_deviance + 2 * at_estimate
    if p_d < 0:
        cause = (
            f"With {subject}, DIC has a negative number of parameters: no one point stands for "
            "this posterior."
        )
        warn(BayeslmWarning(cause, "Go by log_ml."))
    dic = DIC(mean_deviance + p_d)
    dic.mean_deviance, dic.p_d = mean_deviance, p_d
    return dic


def _gelfand_dey(ratios: Ratios, alpha: float) -> _Estimate:
    """1 / p(y) is the posterior mean of g / (likelihood x prior), for any density g.

    Here g is the approximation, cut to Geweke's ellipsoid. It is also cut where it most exceeds
    the posterior, as between modes: chains never go there, which would bias the mean, and the
    terms are then bounded. The mass that is left comes from the independent draws.
    """
    limit = np.sqrt(special.chdtri(ratios.dimension, 1 - alpha))
    floor = np.quantile(ratios.training.ratio, _TRIMMED_SHARE)
    return _harmonic_mean(ratios, lambda at: (at.radius <= limit) & (at.ratio >= floor))


def _sims_waggoner_zha(ratios: Ratios) -> _Estimate:
    """The same identity with an elliptical g, cut to where the posterior is not low."""
    floor = np.quantile(ratios.training.log_posterior, _LOW_SHARE)
    return _harmonic_mean(ratios, lambda at: at.log_posterior > floor)


def _harmonic_mean(ratios: Ratios, counts: Callable[[LogRatios], np.ndarray]) -> _Estimate:
    """The modified harmonic mean, with a weighting density that is cut to where it ``counts``."""
    counted = np.where(counts(ratios.posterior), ratios.posterior.ratio, np.inf)
    terms, inside = np.exp(counted.min() - counted), counts(ratios.proposed)
    log_ml = counted.min() + np.log(inside.mean() / terms.mean())
    return log_ml, _log_ratio_variance(inside, np.nan_to_num(terms)), inside.mean()


def _bridge(ratios: Ratios) -> _Estimate:
    """Meng and Wong's optimal bridge, with the chains weighted by their effective size."""
    posterior, proposed = ratios.posterior.ratio, ratios.proposed.ratio
    log_odds = np.log(effective_size(posterior) / proposed.size)

    def terms(log_ml: float) -> tuple[np.ndarray, np.ndarray]:
        by_chain = np.exp(log_odds) * special.expit(log_ml - posterior - log_odds)
        return special.expit(proposed - log_ml + log_odds), by_chain

    def imbalance(log_ml: float) -> float:
        independent, by_chain = terms(log_ml)
        return independent.mean() - by_chain.mean()

    finite = np.append(posterior, proposed[np.isfinite(proposed)])
    log_ml = scipy.optimize.brentq(imbalance, finite.min() - 50, finite.max() + 50, maxiter=500)
    return log_ml, _log_ratio_variance(*terms(log_ml)), np.nan


def _log_ratio_variance(independent: np.ndarray, by_chain: np.ndarray) -> float:
    """The variance of the log of the ratio of two means, by the delta method."""
    if not (independent.any() and by_chain.any()):
        return np.inf
    independent, by_chain = independent / independent.mean(), by_chain / by_chain.mean()
    return independent.var() / independent.size + by_chain.var() / effective_size(by_chain, "mean")
