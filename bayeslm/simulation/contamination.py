"""Processes that mimic long memory: those of Qu (2011), as Delle Monache et al. use them."""

from collections.abc import Callable

import numpy as np

from bayeslm.data import arguments

_Draw = Callable[[np.random.Generator, tuple[int, int], float], np.ndarray]

_GARCH_BURN_IN = 100


def _shifts(rng: np.random.Generator, shape: tuple[int, int], probability: float) -> np.ndarray:
    return np.cumsum((rng.random(shape) < probability) * rng.standard_normal(shape), axis=0)


def _stationary_shifts(
    rng: np.random.Generator, shape: tuple[int, int], probability: float
) -> np.ndarray:
    dates = np.arange(shape[0])[:, None] * (rng.random(shape) < probability)
    return np.take_along_axis(rng.standard_normal(shape), np.maximum.accumulate(dates), axis=0)


def _states(rng: np.random.Generator, shape: tuple[int, int], probability: float) -> np.ndarray:
    return (rng.integers(2, size=shape[1]) + np.cumsum(rng.random(shape) < probability, axis=0)) % 2


def _switching(rng: np.random.Generator, shape: tuple[int, int], probability: float) -> np.ndarray:
    return 1 - 2 * _states(rng, shape, probability) + rng.standard_normal(shape)


def _switching_garch(
    rng: np.random.Generator, shape: tuple[int, int], probability: float
) -> np.ndarray:
    states = _states(rng, (shape[0] + _GARCH_BURN_IN, shape[1]), probability)
    squares = rng.standard_normal(states.shape) ** 2
    variance = last = (1 + 2 * states[0]) / (1 - 0.4 - 0.3)
    for state, square in zip(states, squares, strict=True):
        variance = 1 + 2 * state + 0.4 * last + 0.3 * variance
        square *= variance
        last = square
    return np.log(squares[_GARCH_BURN_IN:])


# Each random process, with its default probability at a given length.
_RANDOM: dict[str, tuple[_Draw, Callable[[int], float]]] = {
    "level-shifts": (_shifts, lambda n_obs: 6 / n_obs),
    "stationary-shifts": (_stationary_shifts, lambda _: 0.003),
    "markov-switching": (_switching, lambda _: 0.001),
    "markov-garch": (_switching_garch, lambda _: 0.001),
}
_TRENDS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "monotonic-trend": lambda t: 3 * t**-0.1,
    "non-monotonic-trend": lambda t: np.sin(4 * np.pi * t / t.size),
}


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
    n_series : int, optional
        Return this many series, as columns.
    seed : int or None
        The draws are independent of those of `simulate_arfima` with the same seed.
        ``None`` takes a fresh one.

    Returns
    -------
    numpy.ndarray
        Of shape ``(n_obs,)``, or ``(n_obs, n_series)`` if ``n_series`` is given.
    """
    n_obs = arguments.check_count("n_obs", n_obs, 1)
    shape = n_obs, 1 if n_series is None else arguments.check_count("n_series", n_series, 1)
    arguments.check_choice("kind", kind, [*_RANDOM, *_TRENDS])
    (rng,) = np.random.default_rng(arguments.check_seed(seed)).spawn(1)
    if kind in _RANDOM:
        draw, default = _RANDOM[kind]
        probability = min(default(n_obs), 1) if probability is None else probability
        if not 0 <= arguments.check_number("probability", probability) <= 1:
            raise ValueError(f"probability must lie from 0 to 1; got {probability!r}.")
        paths = draw(rng, shape, probability)
    elif probability is None:
        paths = np.tile(_TRENDS[kind](np.arange(1.0, n_obs + 1))[:, None], shape[1])
    else:
        raise ValueError(f"probability does not apply, as the {kind} is not random. Leave it out.")
    return paths[:, 0] if n_series is None else paths
