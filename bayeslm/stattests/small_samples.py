"""Critical values corrected for the length of the series.

A statistic's depth is minus the log of its p-value in the limit. benchmarks/small_samples.py
tabulates the quantiles of that depth under the null, at several lengths, over a range of d and AR
terms. Where they depend on those, it also fits a factor that is log-linear in a few covariates.
"""

import json
from collections.abc import Sequence
from functools import cache
from importlib import resources

import numpy as np

from bayeslm.stattests.null_distributions import LEVELS, NullDistribution, Tabulated

_FADING = 1 / 3  # the errors of these limits fall about as this power of the length
_CHANCE = 0.15


def corrected(
    name: str, limit: NullDistribution, n_obs: int, covariates: Sequence[float] = ()
) -> Tabulated:
    """The limit, corrected by the table of this name."""
    table = _read_tables()[name]
    lengths = np.array(table["n_obs"])
    excess = np.array(table["log_depths"]) - np.log(-np.log(LEVELS))
    excess += (np.array(table["slopes"]) @ np.asarray(covariates, float))[:, None]
    here = np.array([np.interp(np.log(n_obs), np.log(lengths), column) for column in excess.T])
    here *= min(lengths[-1] / n_obs, 1) ** _FADING
    values = np.array([limit.critical(level) for level in LEVELS ** np.exp(here)])
    return Tabulated(LEVELS, values, f"{limit.source}, corrected by simulations for this length")


def for_tail(two_sided: Tabulated, tail: str) -> Tabulated:
    """The distribution for this tail, from that of a symmetric statistic's absolute value."""
    if tail == "two-sided":
        return two_sided
    half, values = two_sided.levels / 2, two_sided.values
    return Tabulated(np.r_[1 - half[::-1], half], np.r_[-values[::-1], values], two_sided.source)


def noise_covariates(d: float, residuals: np.ndarray, most: float = 0.5) -> list[float]:
    """For a test on a trend. Autocorrelation that differencing leaves shows a bias of d.

    A little is expected by chance, and is ignored, as is any beyond ``most``.
    """
    rho = np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals), -0.5, most)
    d, positive = np.clip(d, -0.4, 1.4) - 0.5, max(rho - _CHANCE, 0)
    return [d, d**2, d**3, min(rho + _CHANCE, 0), positive, positive * d]


@cache
def _read_tables() -> dict[str, dict]:
    file = resources.files("bayeslm.stattests") / "tables" / "small_samples.json"
    return json.loads(file.read_text("utf-8"))
