"""What the sampler takes from the approximation: its capacity, starts and first proposals."""

from typing import NamedTuple

import numpy as np

from bayeslm.randombreak.laplace.modes import Mode
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.specification import LEVEL, NO_EVENT, SLOPE, VARIANCE
from bayeslm.randombreak.state import (
    FIXED,
    SERIES,
    Capacity,
    State,
    Target,
    Terms,
    Variance,
    count_terms,
)


class Points(NamedTuple):
    """Filters and their events, in rows."""

    filter: np.ndarray
    terms: Terms


def first_capacity(approximation: Approximation) -> Capacity:
    """With places to spare for the events that the approximation holds."""
    kind, capacity = approximation.sample.kind, Capacity()
    events = max(
        ((kind != NO_EVENT) & (kind != VARIANCE)).sum(axis=1).max(),
        *(len(x.events) for x in approximation.modes.modes),
    )
    while (
        capacity.events < 1.3 * events + 4
        or capacity.steps < (kind == VARIANCE).sum(axis=1).max() + 4
    ):
        capacity = capacity.doubled()
    return capacity


def approximate_points(
    approximation: Approximation, target: Target, capacity: Capacity, count: int
) -> Points:
    """Each mode, and then draws up to this count."""
    modes, sample = approximation.modes.modes, approximation.sample
    some = sample.rows(np.linspace(0, len(sample.kind) - 1, count - len(modes)).astype(int))
    events = [_events_of(x) for x in modes]
    for kind, date, size, trend in zip(some.kind, some.date, some.size, some.trend, strict=True):
        used = np.append((kind != NO_EVENT) & (kind != VARIANCE), trend != 0)
        events.append([np.array(x)[used] for x in ([*kind, SLOPE], [*date, 0], [*size, trend])])
    terms = (_terms(approximation, target, capacity, *x) for x in events)
    return Points(
        np.vstack([*(x.regression.point for x in modes), some.filter]),
        Terms._make(map(np.stack, zip(*terms, strict=True))),
    )


def start(
    approximation: Approximation,
    target: Target,
    capacity: Capacity,
    number: int,
    rng: np.random.Generator,
) -> State:
    """The modes take turns, so that chains disagree if they cannot pass between them."""
    problem, modes, sample = approximation.problem, approximation.modes.modes, approximation.sample
    mode, draw = modes[number % len(modes)], sample.rows(rng.integers(len(sample.kind)))

    def padded(x: np.ndarray, size: int = problem.size, fill: int = 0) -> np.ndarray:
        return np.pad(x, (0, size - x.size), constant_values=fill)

    steps = draw.kind == VARIANCE
    dates, levels = draw.date[steps], np.append(draw.log_variance, draw.size[steps]).cumsum()
    path = 2 * np.log(draw.scale) - levels[dates.searchsorted(np.arange(problem.length), "right")]
    variance = Variance(
        padded(dates, capacity.steps, problem.size).astype(np.int32),
        padded(levels, capacity.steps + 1),
        np.int32(dates.size),
        np.int32(draw.tails),
        draw.volatility_sd,
        draw.volatility_root,
    )
    terms = _terms(approximation, target, capacity, *_events_of(mode))
    harmonics, prior = draw.harmonics.astype(np.int32), approximation.modes.design.prior
    season_sd = np.array(
        [max(np.abs(draw.fixed[1:][x]).max(), prior.season_scale) for x in prior.season]
    )
    seasonal = season_sd @ (prior.season & (prior.harmonic <= harmonics[:, None]))
    terms.sd[target.fixed] = np.where(prior.harmonic, seasonal, prior.sd)
    return State(
        mode.regression.point,
        terms,
        harmonics,
        season_sd,
        variance,
        path=padded((path / (draw.volatility_sd or np.inf)).clip(-3, 3)),
        weights=padded(
            mode.regression.weighting.given(mode.regression.design, mode.fit.errors).weights
        ),
        errors=np.zeros(problem.size),
        imputed=padded(draw.y - problem.y),
        totals=np.zeros((2, problem.size)),
        full=np.False_,
    )


def _events_of(mode: Mode) -> list[np.ndarray]:
    kinds, dates = np.divmod(np.array(mode.events, int), mode.regression.design.length)
    return [kinds, dates, mode.fit.coefficients[mode.regression.n_fixed :]]


def _terms(
    approximation: Approximation,
    target: Target,
    capacity: Capacity,
    kinds: np.ndarray,
    dates: np.ndarray,
    sizes: np.ndarray,
) -> Terms:
    problem, first = approximation.problem, target.first_event
    slots, own = np.arange(count_terms(problem, capacity)), slice(first, first + kinds.size)
    source = np.where(slots < first, slots + FIXED - 2, 0).astype(np.int32)
    terms = Terms(source, 0 * source, np.ones(slots.size), np.zeros(slots.size), np.int32(own.stop))
    terms.source[:2], terms.sd[1] = (SERIES, LEVEL), problem.fixed_sd
    terms.source[own], terms.date[own], terms.coefficient[own] = kinds, dates, sizes
    terms.sd[own] = np.hypot(problem.event_scales[kinds], sizes)
    return terms
