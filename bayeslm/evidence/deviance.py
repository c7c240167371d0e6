"""The deviance information criterion."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayeslm.changepoint.specification import PARAMETERS, count_breaks
from bayeslm.core.arma import from_partials, to_partials
from bayeslm.errors import BayeslmWarning, warn

if TYPE_CHECKING:
    from bayeslm.changepoint.model import ChangePointARFIMA

_NEAREST_SHARE = 0.05
_SIGNS = {"ar": 1, "ma": -1}


class DIC(float):
    """``mean_deviance + p_d``, where ``p_d`` is the effective number of parameters."""

    mean_deviance: float
    p_d: float


def deviance_information(
    model: "ChangePointARFIMA",
    draws: dict[str, np.ndarray],
    loglike: np.ndarray,
    breaks: np.ndarray,
) -> DIC:
    """DIC from pooled draws, with the likeliest ``breaks`` and the modal M plugged in.

    An average of dates may fall where no break ever does. The other parameters are averaged over
    the draws nearest to these breaks, since regimes mean other things under other dates.
    """
    distance = np.abs(draws["breaks"] - breaks).sum(axis=1)
    near = distance <= np.quantile(distance, _NEAREST_SHARE)
    mu, d, sigma2 = (draws[name][near].mean(axis=0) for name in PARAMETERS)
    terms: dict[str, Any] = {
        name: _central(draws[name][near], sign) for name, sign in _SIGNS.items() if name in draws
    }
    if model.garch:
        # Near a unit root in the variance, omega has a mean that stands for it and sigma2 has not.
        omega, alpha, beta = (draws[name][near].mean() for name in ("omega", "alpha", "beta"))
        gamma = draws["gamma"][near].mean(axis=0) if "gamma" in draws else 1.0
        sigma2, terms["garch"] = gamma**2 * omega / (1 - alpha - beta), np.array([alpha, beta])
    lags = None
    if "truncation" in draws:
        lags = int(np.bincount(draws["truncation"][near, 0]).argmax())
    mean_deviance = float(-2 * loglike.mean())
    p_d = mean_deviance + 2 * model.loglike(mu, d, sigma2, breaks, truncation=lags, **terms)
    if p_d < 0:
        lead = f"With {count_breaks(model.n_breaks)}, DIC has a negative number of parameters"
        warn(BayeslmWarning(f"{lead}: no one point stands for this posterior. Go by log_ml."))
    dic = DIC(mean_deviance + p_d)
    dic.mean_deviance, dic.p_d = mean_deviance, p_d
    return dic


def _central(coefficients: np.ndarray, sign: int) -> np.ndarray:
    """The polynomial of the mean partial autocorrelations. A mean of stable ones may not be so."""
    return sign * from_partials(to_partials(sign * coefficients).mean(axis=0))
