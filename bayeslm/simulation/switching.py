"""Simulate Markov-switching ARFIMA series."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayeslm.core import viterbi
from bayeslm.data import arguments
from bayeslm.runtime.batches import run

_MIN_PROBABILITY = 1e-100  # stands for zero, whose log the recursions would take


def simulate_markov_switching(
    n_obs: int,
    transition: ArrayLike,
    *,
    mu: ArrayLike = 0.0,
    d: ArrayLike = 0.0,
    sigma2: ArrayLike = 1.0,
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    seed: int | None = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a series and its regimes from `MarkovSwitchingARFIMA`'s moving-average form.

    There are no shocks before the sample.

    Parameters
    ----------
    n_obs, seed
        As in `simulate_arfima`.
    transition : matrix
        Row i holds the probabilities of moving from regime i. The first regime is drawn from the
        stationary probabilities.
    mu, d, sigma2 : float or sequence of float
        The mean, the memory and the variance of the shocks: one number, or one for each regime.
    ar, ma : sequence of float
        ARMA coefficients with the signs of statsmodels: one list, or a list for each regime.
        ``ar`` must be stationary.

    Returns
    -------
    y : numpy.ndarray
        The series.
    regimes : numpy.ndarray
        The regime of each observation, numbered from 0 as the rows of ``transition`` are.
    """
    n_obs = arguments.check_count("n_obs", n_obs, 1)
    regimes = check_regimes(mu=mu, d=d, sigma2=sigma2, transition=transition, ar=ar, ma=ma)
    rng = np.random.default_rng(arguments.check_seed(seed))
    probabilities, path = run(viterbi.ergodic, regimes.transition), np.empty(n_obs, int)
    for t, uniform in enumerate(rng.random(n_obs)):
        path[t] = np.sum(np.cumsum(probabilities)[:-1] < uniform)
        probabilities = regimes.transition[path[t]]
    shocks = np.sqrt(regimes.sigma2)[path] * rng.standard_normal(n_obs)
    y = run(viterbi.series_from_errors, shocks, regimes, path, stationary=False)
    if not np.isfinite(y).all():
        raise ValueError(
            f"The series overflowed with d = {regimes.d.tolist()}. Use a d nearer to zero."
        )
    return np.array(y), path


def check_regimes(
    *,
    mu: Any,
    d: Any,
    sigma2: Any,
    transition: Any,
    ar: Any = (),
    ma: Any = (),
    layout: tuple | None = None,
) -> viterbi.Regimes:
    """The checked parameters of a Markov-switching model.

    Their shapes are free unless a model's ``layout`` fixes them. It holds the sizes of mu, d and
    sigma2, the number of regimes, the ARMA order, and whether the ARMA terms switch.
    """
    matrix = _check_transition(transition)
    if layout is None:
        count, order, arma_switches = len(matrix), (None, None), _has_rows(ar) or _has_rows(ma)
        sizes = [count] * 3
    else:
        sizes, count, order, arma_switches = layout
    if len(matrix) != count:
        raise ValueError(f"transition must be {count} by {count}, a row for each regime.")
    mu = arguments.check_by_regime("mu", mu, sizes[0], "switch")
    d = arguments.check_by_regime("d", d, sizes[1], "switch")
    sigma2 = arguments.check_by_regime("sigma2", sigma2, sizes[2], "switch")
    if layout is not None:
        d = np.resize(d, sizes[1])
    if arma_switches:
        ar, ma = _check_rows(ar, ma, order, count)
    else:
        ar, ma = arguments.check_arma(ar, ma, order=order)
    return viterbi.Regimes(np.resize(mu, count), d, np.resize(sigma2, count), matrix, ar, ma)


def _check_transition(transition: Any) -> np.ndarray:
    try:
        matrix = np.asarray(transition)
    except ValueError:  # rows of unequal length
        matrix = np.zeros(0)
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] and matrix.dtype.kind in "iuf"
    if not (square and np.all(matrix >= 0) and np.allclose(matrix.sum(1), 1, rtol=0, atol=1e-6)):
        raise ValueError(
            "transition must be a square matrix whose row i holds the probabilities of moving from "
            f"regime i, and so sums to 1; got {transition!r}."
        )
    return np.maximum(matrix, _MIN_PROBABILITY)


def _has_rows(terms: Any) -> bool:
    return np.iterable(terms) and any(map(np.iterable, terms))


def _check_rows(ar: Any, ma: Any, order: tuple, count: int) -> tuple[np.ndarray, np.ndarray]:
    rows = [list(terms) if _has_rows(terms) else [terms] * count for terms in (ar, ma)]
    if any(len(x) != count or len(set(map(np.size, x))) > 1 for x in rows):
        raise ValueError(
            f"ar and ma must each be one list of coefficients, or {count} of one length, a list "
            f"for each regime; got {ar!r} and {ma!r}."
        )
    ar, ma = zip(*map(partial(arguments.check_arma, order=order), *rows), strict=True)
    return np.array(ar), np.array(ma)
