"""What the sampler takes from the approximation: its capacity, starts and first proposals."""

from typing import Any, NamedTuple

import numpy as np

from bayeslm.randombreak.kinds import LEVEL, OUTLIER, SLOPE, VARIANCE, Shape
from bayeslm.randombreak.laplace.design import log_sum
from bayeslm.randombreak.laplace.modes import Mode
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.laplace.regression import Regression
from bayeslm.randombreak.state import (
    FIXED,
    SERIES,
    Capacity,
    Catalogue,
    Shaped,
    State,
    Target,
    Terms,
    Variance,
    count_terms,
)

_GUIDES = 3  # the modes that guide the proposals of shaped events


class Points(NamedTuple):
    """Filters and their events, in rows."""

    filter: np.ndarray
    terms: Terms


def expected_shapes(approximation: Approximation, target: Target) -> Any:
    """By shape and date: the chance that such an event joins a mode, or replaces a break of one."""
    if (catalogue := target.catalogue) is None:
        return None
    searched, counts = approximation.modes.design, np.zeros(catalogue.log_date.shape)
    design = searched.with_families(searched.problem.families)
    places = [*map(id, design.shapes)]
    moved = [(places.index(id(x)) - k) * design.length for k, x in enumerate(searched.shapes)]
    modes = approximation.modes.modes[:_GUIDES]
    for mode in modes:
        old = mode.regression
        events = tuple(sorted(x + moved[x // design.length] for x in mode.events))
        scan = Regression(design, old.point, old.weighting, old.season_sd).scan(events)
        by_shape = np.vstack([_chances(scan.additions[rows]) for rows in design.rows])
        by_shape += sum(
            _chances(scan.replacements(k)) for k, x in enumerate(events) if x >= design.length
        )
        for shape, own in zip(design.shapes, by_shape, strict=True):
            counts[_rows_of(catalogue, shape), : design.length] += own / len(modes)
    return counts


def _chances(log_odds: np.ndarray) -> np.ndarray:
    """Those of some rival events, of which there may also be none."""
    return np.exp(log_odds - np.logaddexp(0, log_sum(log_odds)))


def _rows_of(catalogue: Catalogue, shape: Shape) -> np.ndarray:
    same = (catalogue.kind == shape.kind) & (catalogue.duration == shape.duration)
    return same & (catalogue.terms[:, 0] == shape.terms[0])


def first_capacity(approximation: Approximation) -> Capacity:
    """With places to spare for the events that the approximation holds."""
    kind, capacity = approximation.sample.kind, Capacity()
    modes = approximation.modes.modes
    plain = _is_plain(approximation, kind, approximation.sample.duration)
    events = max(plain.sum(axis=1).max(), *(len(x.events) for x in modes))
    shaped = max(len(x.events) - len(_events_of(x)[0]) for x in modes)
    while (
        capacity.events < 1.3 * events + 4
        or capacity.shaped < 1.3 * shaped + 4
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
    for k, trend in enumerate(some.trend):
        added = zip(
            (some.kind, some.date, some.size, some.duration), (SLOPE, 0, trend, 1), strict=True
        )
        kind, date, size, duration = (np.append(x[k], last) for x, last in added)
        used = _is_plain(approximation, kind, duration) & (size != 0)
        events.append([kind[used], date[used], size[used]])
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
        None if target.catalogue is None else _shaped(target, capacity, mode),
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


def _is_plain(approximation: Approximation, kind: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """Which of some events belong among the `Terms`."""
    last = LEVEL if approximation.problem.by_clock else SLOPE
    return (kind >= OUTLIER) & (kind <= last) & (duration == 1)


def _events_of(mode: Mode) -> list[np.ndarray]:
    """The kinds, dates and sizes of its events that belong among the `Terms`."""
    design = mode.regression.design
    shapes, dates = np.divmod(np.array(mode.events, int), design.length)
    plain = shapes <= (LEVEL if design.problem.by_clock else SLOPE)
    return [
        shapes[plain],
        dates[plain],
        mode.fit.coefficients[mode.regression.n_fixed :][: plain.sum()],
    ]


def _shaped(target: Target, capacity: Capacity, mode: Mode) -> Shaped:
    """The other events of a mode."""
    catalogue, design = target.catalogue, mode.regression.design
    shape, date = np.zeros((2, capacity.shaped), np.int32)
    sd, size = np.zeros((2, capacity.shaped, catalogue.scales.shape[1]))
    places = design.places(mode.events, mode.regression.n_fixed)
    others = list(zip(mode.events, places, strict=True))[len(_events_of(mode)[0]) :]
    for k, (event, place) in enumerate(others):
        own, date[k] = design.shapes[event // design.length], event % design.length
        same = _rows_of(catalogue, own) & (catalogue.log_date[:, date[k]] > -np.inf)
        shape[k], size[k, : len(own.terms)] = same.argmax(), mode.fit.coefficients[place]
        sd[k] = np.hypot(catalogue.scales[shape[k]], size[k])
    return Shaped(shape, date, sd, size, np.int32(len(others)))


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
