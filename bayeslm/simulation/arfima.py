"""Simulate ARFIMA series and the processes that mimic them, and take fractional differences."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from bayeslm.core import filters, stationary
from bayeslm.core.filters import difference, difference_weights
from bayeslm.data import arguments
from bayeslm.data.series import check_series
from bayeslm.runtime.batches import run, run_rows

_MAX_PASSES = 32  # of whole differences or sums; beyond it, one convolution is quicker
_GARCH_BURN_IN = 100

_Shape = tuple[int, int]  # dates by series
_TRENDS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "monotonic-trend": lambda t: 3 * t**-0.1,
    "non-monotonic-trend": lambda t: np.sin(4 * np.pi * t / t.size),
}


def fracdiff(y: Any, d: float) -> Any:
    """The fractional difference ``(1 - L)**d y``, for any real d, with zeros before the sample.

    ``fracdiff(fracdiff(y, d), -d)`` is ``y``. The mean is not removed: subtract it first if the
    series has one.

    Parameters
    ----------
    y : list, array or pandas.Series
        The series, with no missing values.
    d : float
        The order of the difference. A negative one integrates.

    Returns
    -------
    pandas.Series or numpy.ndarray
        As long as ``y``. A Series keeps its index and name; anything else gives an array.
    """
    series, d = check_series(y, 1, varying=False), arguments.check_number("d", d)
    values = difference_values(series.to_numpy(), d)
    return pd.Series(values, series.index, name=series.name) if isinstance(y, pd.Series) else values


def difference_values(x: np.ndarray, d: float) -> np.ndarray:
    """`fracdiff` of an array, along its last axis.

    An FFT gives every value the rounding error of the largest. So it takes only the fraction of d,
    after any whole differences and before any sums, when the values are smallest.
    """
    whole = round(d)
    with np.errstate(over="ignore", invalid="ignore"):
        if abs(whole) > _MAX_PASSES:
            weights = run(difference_weights, d, length=x.shape[-1])
            x = np.apply_along_axis(lambda row: np.convolve(row, weights)[: row.size], -1, x)
        else:
            for _ in range(whole):
                x = np.diff(x, prepend=0)
            if d != whole:
                x = run(difference, x, d - whole)
            for _ in range(-whole):
                x = np.cumsum(x, axis=-1)
    if not np.isfinite(x).all():
        raise ValueError(f"The series overflowed at the order {abs(d):g}. Use a d nearer to zero.")
    return np.array(x)


def simulate_arfima(
    n_obs: int,
    *,
    d: float = 0.0,
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    mu: float = 0.0,
    sigma2: float = 1.0,
    start: str = "stationary",
    n_series: int | None = None,
    seed: int | None = 0,
) -> np.ndarray:
    """Draw from ``(1 - ar[0] L - ...) (1 - L)**d (y - mu) = (1 + ma[0] L + ...) e``.

    Parameters
    ----------
    n_obs : int
        The number of observations.
    d : float
        The memory parameter, any real number.
    ar, ma : sequence of float
        The ARMA coefficients, without the leading 1. ``ar`` must be stationary unless ``start``
        is ``"zero"``.
    mu : float
        The mean.
    sigma2 : float
        The variance of the Gaussian shocks.
    start : {"stationary", "zero"}
        ``"stationary"`` draws from the exact stationary distribution, with no burn-in. If d is 0.5
        or more, it cumulates such a series as often as needed. ``"zero"`` has no shocks before the
        sample.
    n_series : int, optional
        Return this many independent series, as columns.
    seed : int or None
        The same seed gives the same series. ``None`` takes a fresh one.

    Returns
    -------
    numpy.ndarray
        Of shape ``(n_obs,)``, or ``(n_obs, n_series)`` if ``n_series`` is given.
    """
    n_obs = arguments.check_count("n_obs", n_obs, 1)
    count = 1 if n_series is None else arguments.check_count("n_series", n_series, 1)
    arguments.check_choice("start", start, ("stationary", "zero"))
    d, mu = arguments.check_number("d", d), arguments.check_number("mu", mu)
    sigma = np.sqrt(arguments.check_variance("sigma2", sigma2))
    ar, ma = arguments.check_arma(ar, ma, stationary=start == "stationary")
    rng = np.random.default_rng(arguments.check_seed(seed))

    if start == "zero":
        shocks = rng.standard_normal((count, n_obs))
        x = run(filters.colour, ar, ma, shocks)
        if not np.isfinite(x).all():
            raise ValueError(f"The series overflowed, as ar={ar.tolist()} is explosive.")
        x = difference_values(x, -d)
    else:
        n_sums = int(np.floor(d + 0.5))
        n_extra = max(-n_sums, 0)  # each difference uses up one value
        normal = rng.standard_normal((count, n_obs + n_extra + max(ar.size, ma.size)))
        if count == 1:
            x = run(_draw, normal[0], d - n_sums, ar, ma)[None]
        else:
            x = run_rows(_draw, normal, d - n_sums, ar, ma)
        x = difference_values(x, -n_sums)[:, n_extra:]
    y = mu + sigma * x
    return y[0] if n_series is None else y.T


def _draw(normal: Array, d: Array, ar: Array, ma: Array) -> Array:
    return stationary.draw(d, ar, ma, normal)


def simulate_contamination(
    n_obs: int,
    kind: str = "level-shifts",
    *,
    probability: float | None = None,
    n_series: int | None = None,
    seed: int | None = 0,
) -> np.ndarray:
    """Draw a process that mimics long memory. Scale it, and add noise from `simulate_arfima`.

    Parameters
    ----------
    n_obs : int
        The number of observations, T.
    kind : str
        ``"level-shifts"`` adds a standard normal step with probability 6 / T, and
        ``"stationary-shifts"`` draws a new standard normal level with probability 0.003.
        ``"monotonic-trend"`` is ``3 t**-0.1``, and ``"non-monotonic-trend"`` ``sin(4 pi t / T)``.
        ``"markov-switching"`` is N(1, 1) or N(-1, 1), by a state s that changes with probability
        0.001. ``"markov-garch"`` is the log square of a return whose variance is
        ``1 + 2 s + 0.4 r[t - 1]**2 + 0.3 h[t - 1]``.
    probability : float, optional
        The probability of a shift or a switch, in place of those above. The two trends take none.
    n_series, seed
        As in `simulate_arfima`. The two functions' draws are independent even with the same seed.

    Returns
    -------
    numpy.ndarray
        Of shape ``(n_obs,)``, or ``(n_obs, n_series)`` if ``n_series`` is given.
    """
    n_obs = arguments.check_count("n_obs", n_obs, 1)
    shape = n_obs, 1 if n_series is None else arguments.check_count("n_series", n_series, 1)
    processes = {  # each with its default probability
        "level-shifts": (_shifts, min(6 / n_obs, 1)),
        "stationary-shifts": (_stationary_shifts, 0.003),
        "markov-switching": (_switching, 0.001),
        "markov-garch": (_switching_garch, 0.001),
    }
    arguments.check_choice("kind", kind, [*processes, *_TRENDS])
    (rng,) = np.random.default_rng(arguments.check_seed(seed)).spawn(1)
    if kind in processes:
        draw, default = processes[kind]
        probability = default if probability is None else probability
        if not 0 <= arguments.check_number("probability", probability) <= 1:
            raise ValueError(f"probability must lie from 0 to 1; got {probability!r}.")
        paths = draw(rng, shape, probability)
    elif probability is None:
        paths = np.tile(_TRENDS[kind](np.arange(1.0, n_obs + 1))[:, None], shape[1])
    else:
        raise ValueError(f"probability does not apply, as the {kind} is not random. Leave it out.")
    return paths[:, 0] if n_series is None else paths


def _shifts(rng: np.random.Generator, shape: _Shape, probability: float) -> np.ndarray:
    return np.cumsum((rng.random(shape) < probability) * rng.standard_normal(shape), axis=0)


def _stationary_shifts(rng: np.random.Generator, shape: _Shape, probability: float) -> np.ndarray:
    shifts = np.where(rng.random(shape) < probability, np.arange(shape[0])[:, None], 0)
    latest_shift = np.maximum.accumulate(shifts)
    return np.take_along_axis(rng.standard_normal(shape), latest_shift, axis=0)


def _states(rng: np.random.Generator, shape: _Shape, probability: float) -> np.ndarray:
    return (rng.integers(2, size=shape[1]) + np.cumsum(rng.random(shape) < probability, axis=0)) % 2


def _switching(rng: np.random.Generator, shape: _Shape, probability: float) -> np.ndarray:
    return 1 - 2 * _states(rng, shape, probability) + rng.standard_normal(shape)


def _switching_garch(rng: np.random.Generator, shape: _Shape, probability: float) -> np.ndarray:
    states = _states(rng, (shape[0] + _GARCH_BURN_IN, shape[1]), probability)
    squares = rng.standard_normal(states.shape) ** 2
    variance = last = (1 + 2 * states[0]) / (1 - 0.4 - 0.3)
    for state, square in zip(states, squares, strict=True):
        variance = 1 + 2 * state + 0.4 * last + 0.3 * variance
        square *= variance
        last = square
    return np.log(squares[_GARCH_BURN_IN:])
