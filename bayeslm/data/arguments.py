"""Checks of arguments that several functions share."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_count(name: str, value: Any, least: int) -> int:
    """A whole number that is at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def check_share(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95; got {value!r}.")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """One of a few names."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_seed(seed: Any) -> int:
    """The seed itself, or a fresh one for ``None``."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return check_count("seed", seed, 0)


def check_breaks(breaks: Any, n_obs: int) -> np.ndarray:
    """Increasing positions inside a series of this length."""
    positions = np.atleast_1d(breaks)
    if (
        positions.ndim != 1
        or positions.dtype.kind not in "iuf"
        or np.any(positions != np.round(positions))
        or np.any(np.diff(positions, prepend=0, append=n_obs) <= 0)
    ):
        raise ValueError(
            f"breaks must be increasing whole positions from 1 to {n_obs - 1}, each that of the "
            f"first observation of a new regime; got {breaks!r}."
        )
    return positions.astype(np.int32)


def check_by_regime(name: str, value: Any, n_values: int) -> np.ndarray:
    """A parameter as a vector: one finite number, or ``n_values`` of them."""
    values = np.atleast_1d(value)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite numbers; got {value!r}.")
    if values.shape not in ((1,), (n_values,)):
        or_many = f", or one for each of the {n_values} regimes"
        wanted = or_many if n_values > 1 else ", as it does not break"
        raise ValueError(f"{name} must be one number{wanted}; got {value!r}.")
    if name == "sigma2" and np.any(values <= 0):
        raise ValueError(f"sigma2 is a variance and must be positive; got {value!r}.")
    return values.astype(np.float64)


def check_invertible(d: Any) -> None:
    """Refuse a d for which the inverse of a truncated moving average explodes."""
    if np.max(np.abs(d)) > 1:
        raise ValueError(
            "With a truncation, d must lie between -1 and 1, or the moving average is not "
            f"invertible; got {np.asarray(d).tolist()}. Narrow d, or use truncation=None."
        )
