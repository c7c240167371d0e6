"""Checks of arguments that several functions share.

Each says what it accepts. It returns the value in a plain form, or raises a ``ValueError`` that
names the argument.
"""

from collections.abc import Collection
from numbers import Integral, Real
from statistics import NormalDist
from typing import Any

import numpy as np

_MAX_ARMA_TERMS = 24  # the filters are unrolled, so compiling grows with the order
_MAX_PATH_VALUES = 200_000_000


def check_count(name: str, value: Any, least: int) -> int:
    """A whole number that is at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def check_forecast_size(steps: Any, paths: int) -> None:
    """A number of steps for which so many paths fit in memory."""
    if check_count("steps", steps, 1) * paths > _MAX_PATH_VALUES:
        raise ValueError(
            f"{steps} steps of {paths} paths would not fit in memory. Ask for at most "
            f"{_MAX_PATH_VALUES // paths} steps, or for fewer draws."
        )


def check_flag(name: str, value: Any) -> bool:
    """True or False, and not just a value that is truthy."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_share(name: str, value: Any, example: float = 0.95) -> float:
    """A number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as {example}; got {value!r}.")
    return float(value)


def normal_margin(level: Any) -> float:
    """How many standard errors a normal interval of this level reaches to each side."""
    return NormalDist().inv_cdf((1 + check_share("level", level)) / 2)


def check_number(name: str, value: Any) -> float:
    """One finite number."""
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not np.isfinite(number):
        raise ValueError(f"{name} must be one finite number; got {value!r}.")
    return float(number)


def check_variance(name: str, value: Any) -> float:
    """One positive number."""
    if check_number(name, value) <= 0:
        raise ValueError(f"{name} is a variance and must be positive; got {value!r}.")
    return float(value)


def check_order(order: Any, n_obs: int, name: str = "order") -> tuple[int, int]:
    """The numbers of AR and MA terms, with five observations for each and for d and the mean."""
    if not isinstance(order, tuple | list | np.ndarray) or len(order) != 2:
        raise ValueError(
            f"{name} must be a pair (p, q), the numbers of AR and MA terms, without d; "
            f"got {order!r}."
        )
    p, q = (check_count(f"Each part of {name}", part, 0) for part in order)
    most = min(n_obs // 5 - 2, _MAX_ARMA_TERMS)
    if p + q > most:
        raise ValueError(
            f"{name}={(p, q)} has {p + q} ARMA terms, but {n_obs} observations support at most "
            f"{most}. Lower the order."
        )
    return p, q


def check_vector(name: str, value: Any, size: int | None = None) -> np.ndarray:
    """Finite numbers, as many as ``size`` if that is given."""
    vector = np.atleast_1d(value)
    if vector.ndim > 1 or vector.dtype.kind not in "iuf" or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be a sequence of finite numbers; got {value!r}.")
    if size is not None and vector.size != size:
        raise ValueError(f"{name} must hold {size} number(s) here; got {value!r}.")
    return vector.astype(np.float64)


def check_range(name: str, value: Any) -> tuple[float, float]:
    """Two numbers, the lower first."""
    low, high = check_vector(name, value, 2).tolist()
    if low >= high:
        raise ValueError(f"{name} must be (low, high) with low below high; got {value!r}.")
    return low, high


def check_arma(
    ar: Any, ma: Any, stationary: bool = True, order: tuple = (None, None)
) -> tuple[np.ndarray, np.ndarray]:
    """AR and MA coefficients as vectors."""
    ar, ma = check_vector("ar", ar, order[0]), check_vector("ma", ma, order[1])
    if stationary and largest_root(ar) >= 1:
        raise ValueError(
            f"ar={ar.tolist()} is not stationary: 1 - ar[0] L - ... has a root on or "
            "inside the unit circle. Give the coefficients without the leading 1, and put any "
            "unit root in d."
        )
    return ar, ma


def check_invertible_arma(
    ar: Any, ma: Any, order: tuple = (None, None)
) -> tuple[np.ndarray, np.ndarray]:
    """`check_arma`, for a model that recovers its errors from the series."""
    ar, ma = check_arma(ar, ma, order=order)
    if largest_root(-ma) >= 1:
        raise ValueError(
            f"ma={ma.tolist()} is not invertible: 1 + ma[0] L + ... has a root on or inside the "
            "unit circle. Give the coefficients without the leading 1."
        )
    return ar, ma


def check_garch(garch: Any) -> np.ndarray:
    """The GARCH coefficients (alpha, beta) of a stationary variance."""
    pair = check_vector("garch", garch, 2)
    if pair.min() < 0 or pair.sum() >= 1:
        raise ValueError(
            "garch must be (alpha, beta), neither negative and with a sum below 1, such as "
            f"(0.1, 0.85); got {garch!r}."
        )
    return pair


def largest_root(ar: Any) -> float:
    """The rate at which the slowest part of an autoregression decays."""
    return float(np.abs(np.roots(np.append(1, -ar))).max(initial=0))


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


def check_by_regime(name: str, value: Any, n_values: int, verb: str = "break") -> np.ndarray:
    """A parameter as a vector: one finite number, or ``n_values`` of them."""
    values = np.atleast_1d(value)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite numbers; got {value!r}.")
    if values.shape not in ((1,), (n_values,)):
        or_many = f", or one for each of the {n_values} regimes"
        wanted = or_many if n_values > 1 else f", as it does not {verb}"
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


def integer_part(x: float) -> int:
    """Round down, but not where floats fall just short of a whole number, as 1024**0.7 does."""
    return int(x + 1e-9)
