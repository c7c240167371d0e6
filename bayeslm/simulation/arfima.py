"""Simulate ARFIMA series."""

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from bayeslm.core import arma, stationary
from bayeslm.data import arguments
from bayeslm.data.differencing import difference_values
from bayeslm.runtime.batches import run, run_rows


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
        x = run(arma.colour, ar, ma, shocks)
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
