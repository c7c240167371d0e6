"""What a Markov-switching fit must tell its reader."""

import numpy as np

from bayeslm.errors import BoundaryWarning, noted
from bayeslm.mle.search import NEAR_HALF
from bayeslm.mle.switching_search import FEW_DATES

_TRENDING = 0.9  # the correlation with time


def regime_warnings(y: np.ndarray, path: np.ndarray, n_regimes: int) -> list[str]:
    """Warn of regimes that are nearly empty, or that hold one repeated value."""
    texts = []
    for k in range(n_regimes):
        values = y[path == k]
        if values.size == 0:
            texts.append(
                f"The path never enters regime {k}, so its values mean nothing. Unless another "
                "warning gives a cause, the data support fewer regimes."
            )
        elif values.size < FEW_DATES:
            texts.append(
                f"Regime {k} holds {values.size} observation(s), too few to estimate it. It has "
                "caught an outlier, or the data support fewer regimes."
            )
        elif 2 * np.unique(values, return_counts=True)[1].max() > values.size:
            texts.append(
                f"Regime {k} is mostly one repeated value, which a Gaussian model does not suit: "
                "its variance and the likelihood are unreliable."
            )
    return [noted(BoundaryWarning(text)) for text in texts]


def bound_warnings(mu: bool, d: bool, sigma: bool, set_aside: bool) -> list[str]:
    """Warn of parameters on their bounds, and of a higher mode that was on the variance's floor."""
    texts = {
        "A mean lies on its bound, far from the data: with d this large it is not identified.": mu,
        "d lies on a bound of its range: -0.5, and 0.5 for Durbin-Levinson or else 1.5. The series "
        "may have a trend, or need one difference more or less.": d,
        "A variance lies on its floor, where it would collapse to zero: a regime fits its values "
        "exactly. Look for repeated values or an outlier, or keep sigma2 common.": sigma,
        "A higher mode was set aside, as a variance in it collapses to zero on repeated values. "
        "Leave out any constant stretch, or keep sigma2 common.": set_aside,
    }
    return [noted(BoundaryWarning(text)) for text, holds in texts.items() if holds]


def remarks(
    y: np.ndarray, *, passed_over: bool, fell_back: bool, on_jump: bool, unused_move: bool
) -> list[str]:
    """Ordinary outcomes, which call for no warning."""
    texts = {
        f"Durbin-Levinson put d above {NEAR_HALF}, so this is the moving-average form.": fell_back,
        "A higher mode was passed over: it spends a regime on a handful of dates.": passed_over,
        "The maximum lies where the best path changes, so the standard errors are rough.": on_jump,
        "A move that the path never makes has no standard error for its probability.": unused_move,
        "The series may have a trend. The model has none, so d and the regimes stand in for it, "
        "and forecasts do not drift.": abs(np.corrcoef(y, np.arange(y.size))[0, 1]) > _TRENDING,
    }
    return [text for text, holds in texts.items() if holds]
