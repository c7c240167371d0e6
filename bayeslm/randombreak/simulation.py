"""Simulate the random-break model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bayeslm.core.host import host_convolve, host_difference_weights
from bayeslm.data import arguments
from bayeslm.randombreak.kinds import COEFFICIENT, LEVEL, OUTLIER, SLOPE, envelope


def simulate_random_breaks(
    n_obs: int,
    *,
    d: float = 0.0,
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    sigma: float = 1.0,
    intercept: float = 0.0,
    trend: float = 0.0,
    level: Mapping[int, float] | None = None,
    slope: Mapping[int, float] | None = None,
    variance: Mapping[int, float] | None = None,
    outliers: Mapping[int, float] | None = None,
    season: Mapping[float, float] | None = None,
    seasonal_ar: tuple[int, float] | None = None,
    nu: float | None = None,
    volatility: tuple[float, float] | None = None,
    durations: Mapping[int, int] | None = None,
    season_changes: Mapping[int, tuple[float, float]] | None = None,
    exog: ArrayLike | None = None,
    coefficient: Mapping[int, float] | None = None,
    seed: int | None = 0,
) -> np.ndarray:
    """A series from the model of `find_breaks`. Sizes are in the units of its ``break_dates``.

    Parameters
    ----------
    n_obs, seed
        As in `simulate_arfima`.
    d : float
        The memory parameter. The noise is zero before the sample.
    ar, ma : sequence of float
        The autoregressive and moving-average coefficients.
    sigma : float
        The scale of the shocks, before any change of variance.
    intercept, trend : float
        The mean at position t, from 0, is ``intercept + trend * (t + 1)`` before any break.
    level, slope, variance, outliers : dict, optional
        Each event's size, by its position: a step, a change of slope per observation, the new
        standard deviation over the old, and what is added to one value.
    season : dict, optional
        The amplitude of a sine wave, by its period.
    seasonal_ar : (int, float), optional
        The lag and the coefficient of a seasonal autoregression.
    nu : float, optional
        The degrees of freedom of Student-t shocks. By default they are normal.
    volatility : (float, float), optional
        The standard deviation and the coefficient of an AR(1) process in the log variance.
    durations : dict, optional
        The number of values that a step in ``level`` takes, by its position.
    season_changes : dict, optional
        By position, the seasons from there on: a factor on their amplitudes, and their delay.
    exog, coefficient : array and dict, optional
        One regressor, and each change in its coefficient by position. That starts at 0, so
        ``{0: 1, 150: -2}`` is a coefficient of 1 that becomes -1.

    Examples
    --------
    >>> y = bayeslm.simulate_random_breaks(600, d=0.3, level={240: 3}, season={12: 2}, nu=4)
    """
    times = np.arange(arguments.check_count("n_obs", n_obs, 1))
    d, intercept = arguments.check_number("d", d), arguments.check_number("intercept", intercept)
    trend = arguments.check_number("trend", trend)
    ar, ma = arguments.check_arma(ar, ma)
    rng = np.random.default_rng(arguments.check_seed(seed))

    if nu is None:
        shocks = rng.standard_normal(n_obs)
    else:
        shocks = rng.standard_t(_positive("nu", nu), n_obs)
    ratios = _by_date("variance", variance, n_obs, absent=1.0)
    shocks *= _positive("sigma", sigma) * np.cumprod(ratios)
    _positive("Each ratio in variance", ratios.min())
    if volatility is not None:
        sd, root = _check_with_ar("volatility", volatility)
        innovations = rng.normal(0, _positive("The sd of volatility", sd), n_obs)
        innovations[1:] *= np.sqrt(1 - root**2)
        shocks *= np.exp(scipy.signal.lfilter([1], [1, -root], innovations) / 2)
    if seasonal_ar is not None:
        root, lag = _check_with_ar("seasonal_ar", seasonal_ar)[1], seasonal_ar[0]
        between = np.zeros(arguments.check_count("The lag of seasonal_ar", lag, 1) - 1)
        shocks = scipy.signal.lfilter([1], np.r_[1, between, -root], shocks)
    if ar.size + ma.size:
        shocks = scipy.signal.lfilter(np.r_[1, ma], np.r_[1, -ar], shocks)
    y = host_convolve(host_difference_weights(-d, n_obs), shocks)

    y += intercept + trend * envelope(SLOPE, 0, 1, times)
    durations = _check_mapping("durations", durations)
    if not durations.keys() <= _check_mapping("level", level).keys():
        raise ValueError(f"Each position in durations needs a step in level; got {durations!r}.")
    if (exog is None) != (coefficient is None):
        raise ValueError("exog and coefficient go together, as in coefficient={0: 1.5}.")
    regressor = 1 if exog is None else arguments.check_vector("exog", exog, n_obs)
    for kind, name, events, base in [
        (OUTLIER, "outliers", outliers, 1),
        (LEVEL, "level", level, 1),
        (SLOPE, "slope", slope, 1),
        (COEFFICIENT, "coefficient", coefficient, regressor),
    ]:
        sizes = _by_date(name, events, n_obs)
        for date in np.flatnonzero(sizes).tolist():
            duration = arguments.check_count("Each duration", durations.get(date, 1), 1)
            y += sizes[date] * base * envelope(kind, date, duration if kind == LEVEL else 1, times)
    y += _seasons(season, season_changes, times)
    if not np.isfinite(y).all():
        raise ValueError(f"The series overflowed with d = {d}. Use a d nearer to zero.")
    return y


def _seasons(season: Any, changes: Any, times: np.ndarray) -> np.ndarray:
    factor, delay, total = np.ones(times.size), np.zeros(times.size), np.zeros(times.size)
    if changes and not season:
        raise ValueError("season_changes needs a season, such as season={12: 2}.")
    _by_date(
        "season_changes", dict.fromkeys(_check_mapping("season_changes", changes), 1), times.size
    )
    for date, pair in sorted((changes or {}).items()):
        factor[date:], delay[date:] = arguments.check_vector("Each of season_changes", pair, 2)
    for period, amplitude in _check_mapping("season", season).items():
        wave = np.sin(2 * np.pi * ((times - delay) / _positive("Each period of season", period)))
        total += arguments.check_number("Each amplitude of season", amplitude) * factor * wave
    return total


def _by_date(name: str, events: Any, n_obs: int, absent: float = 0.0) -> np.ndarray:
    sizes = np.full(n_obs, absent)
    for position, size in _check_mapping(name, events).items():
        if arguments.check_count(f"Each position in {name}", position, 0) >= n_obs:
            raise ValueError(f"Positions in {name} must be below n_obs={n_obs}; got {position}.")
        sizes[position] = arguments.check_number(f"Each size in {name}", size)
    return sizes


def _check_mapping(name: str, value: Any) -> Mapping:
    if not isinstance(value, Mapping | None):
        raise ValueError(f"{name} must be a dict, such as {{12: 2.5}}; got {value!r}.")
    return value or {}


def _positive(name: str, value: Any) -> float:
    if arguments.check_number(name, value) <= 0:
        raise ValueError(f"{name} must be positive; got {value!r}.")
    return float(value)


def _check_with_ar(name: str, pair: Any) -> tuple[float, float]:
    """A number, and then the coefficient of a stationary autoregression."""
    first, root = arguments.check_vector(name, pair, 2)
    if abs(root) >= 1:
        raise ValueError(f"The coefficient in {name} must lie between -1 and 1; got {pair!r}.")
    return first, root
