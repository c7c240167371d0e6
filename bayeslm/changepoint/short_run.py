"""ARMA and GARCH coefficients, to and from the unbounded numbers that the sampler moves.

Each number is the logit of a share with a Beta prior. For ARMA, the shares are the partial
autocorrelations, moved from (-1, 1) to (0, 1), so that any values are stationary and invertible.
For GARCH they are alpha + beta, and alpha's part of it. NumPy arrays stay NumPy arrays.
"""

from typing import Any

import numpy as np
from scipy import special

from bayeslm.core.arma import from_partials, to_partials

_LARGEST_LOGIT = 35.0  # beyond it a share rounds to 1


def arma_coefficients(ar: Any, ma: Any) -> tuple[Any, Any]:
    """The AR and MA coefficients that these logits stand for."""
    xp = ar.__array_namespace__()
    return from_partials(xp.tanh(ar / 2)), -from_partials(xp.tanh(ma / 2))


def arma_logits(ar: np.ndarray, ma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `arma_coefficients`."""
    return _logit((1 + to_partials(ar)) / 2), _logit((1 + to_partials(-ma)) / 2)


def garch_coefficients(logits: Any) -> tuple[Any, Any]:
    """The alpha and beta that these logits stand for."""
    shares = 1 / (1 + logits.__array_namespace__().exp(-logits))
    return shares[..., 0] * shares[..., 1], shares[..., 0] * (1 - shares[..., 1])


def garch_logits(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The inverse of `garch_coefficients`."""
    return _logit(np.stack([alpha + beta, alpha / (alpha + beta)], axis=-1))


def _logit(share: np.ndarray) -> np.ndarray:
    return special.logit(share.clip(0, 1)).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
