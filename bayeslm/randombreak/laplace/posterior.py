"""The approximate posterior of a model, whether it can be trusted, and draws from it."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from bayeslm.randombreak.draws import Sample, recent_gaps
from bayeslm.randombreak.laplace.design import Design, midpoints, pick, shares, stratified
from bayeslm.randombreak.laplace.filters import Filters
from bayeslm.randombreak.laplace.modes import Mode, Modes
from bayeslm.randombreak.laplace.sets import ENOUGH_POINTS, Cell, Sets
from bayeslm.randombreak.laplace.variance import MOST_STEPS, Model, Variance, process_edges
from bayeslm.randombreak.noise import VOLATILITY_ROOT
from bayeslm.randombreak.specification import (
    LEVEL,
    NO_EVENT,
    OUTLIER,
    SLOPE,
    VARIANCE,
    Standardised,
)

DRAWS = 1000
_MOST_UNCOUNTED, _MOST_LOST = 0.25, 0.3  # of the mass
_VAGUE_PATH, _WIDE_RANGE = 0.35, 4.0  # the posterior variance of a log variance, and their range
_SHORT_REGIME = 15  # values
_VALUES_EACH = 26  # for each event, and each number that the variance needs
_MOST_HELD = 0.35  # of the dates

# The products are small and many. On a busy machine, BLAS's threads mostly wait for each other.
_one_thread = partial(ThreadpoolController().limit, limits=1, user_api="blas")


class _Events:
    """The events of all draws, as they are gathered."""

    def __init__(self) -> None:
        self.parts: list[tuple[np.ndarray, ...]] = [
            (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        ]

    def add(self, rows: np.ndarray, events: np.ndarray, sizes: np.ndarray) -> None:
        self.parts.append((rows, events, sizes))

    def tables(self, design: Design) -> tuple[np.ndarray, ...]:
        """By draw: the kinds, dates and sizes of its events, and its trend."""
        rows, events, sizes = map(np.concatenate, zip(*self.parts, strict=True))
        trend = np.bincount(rows, sizes * (events == design.trend), DRAWS)
        order = np.lexsort((events, rows))
        order = order[events[order] != design.trend]
        rows = rows[order]
        (kinds, dates) = np.divmod(events[order], design.length)
        sizes = sizes[order]
        # Events that are drawn one by one may fall closer than the prior allows, and become one.
        least = np.array([*design.prior.dates.distance, 1])[kinds[1:]]
        apart = np.ones(rows.size, bool)
        apart[1:] = (rows[1:] != rows[:-1]) | (kinds[1:] != kinds[:-1]) | (np.diff(dates) >= least)
        rows = rows[apart]
        kinds = kinds[apart]
        dates = dates[apart]
        sizes = np.bincount(apart.cumsum() - 1, sizes)
        slots = np.arange(rows.size) - rows.searchsorted(rows)
        shape = DRAWS, slots.max(initial=0) + 1
        tables = np.full(shape, NO_EVENT), np.zeros(shape, int), np.zeros(shape)
        for table, values in zip(tables, (kinds, dates, sizes), strict=True):
            table[rows, slots] = values
        return *tables, trend


def draw(sets: Sets, variance: Variance, rng: np.random.Generator) -> Sample:
    """`DRAWS` of them, in rows."""
    design, filters, events = sets.design, sets.filters, _Events()
    # In order of d, so that the share of the draws below any value is nearly exact.
    order = filters.points[:, 0].argsort()
    mass = shares(np.array([cell.log_weights[order] for cell in sets.cells]))
    which, points = np.divmod(pick(mass.ravel(), midpoints(DRAWS)), order.size)
    points, fixed = order[points], np.empty((DRAWS, len(design.columns)))
    for k in np.unique(which):
        rows = np.flatnonzero(which == k)
        fixed[rows] = _draw_cell(sets.cells[k], filters, points[rows], rows, events, rng)
    fixed[:, design.harmonics] *= filters.season_sd[points] > 0
    moves, gap_columns = fixed[:, : design.n_gaps], design.columns[: design.n_gaps]
    recent = recent_gaps(design.problem)

    chances = shares(np.array([x.log_evidence for x in variance.models]))
    which = pick(chances, stratified(DRAWS, rng))
    shocks, scale = np.empty((5, DRAWS)), np.zeros(variance.count)
    for k in np.unique(which):
        model, rows = variance.models[k], np.flatnonzero(which == k)
        shocks[:, rows] = _draw_variance(design, variance, model, rows, events, rng)
        scale += rows.size / DRAWS * np.exp((model.log_variance + model.tails @ model.shift) / 2)
    kind, date, size, trend = events.tables(design)
    return Sample(
        filter=filters.points[points],
        kind=kind,
        date=date,
        size=size,
        trend=trend,
        fixed=fixed[:, design.n_gaps :],
        harmonics=filters.harmonics[points],
        log_variance=shocks[0],
        tails=shocks[1].astype(int),
        volatility_sd=shocks[2],
        volatility_root=shocks[3],
        last_volatility=shocks[4],
        recent=design.y[recent] - moves @ gap_columns[:, recent],
        scale=design.on_calendar(scale),
        y=design.y - moves.mean(axis=0) @ gap_columns,
    )


def _draw_cell(
    cell: Cell,
    filters: Filters,
    points: np.ndarray,
    rows: np.ndarray,
    events: _Events,
    rng: np.random.Generator,
) -> np.ndarray:
    """Add the events of these draws, and give the coefficients of their fixed columns.

    All coefficients are drawn at the likeliest dates. A break that then moves is taken out and put
    in again, and the others make room for it by their regression on it.
    """
    scan, fit, count = cell.scan, cell.fit, rows.size
    first, length = scan.n_fixed, scan.design.length
    coefficients = filters.draw_coefficients(fit.events, points, rng)
    coefficients += fit.coefficients - scan.fit.coefficients  # what Student-t errors change
    covariance = scan.fit.root.T @ scan.fit.root

    def put_in(
        new: np.ndarray,
        norms: np.ndarray,
        scores: np.ndarray,
        others: np.ndarray,
        normals: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sizes of new events, and what they take from the other coefficients."""
        precision = np.maximum(norms, scan.least[new]) / fit.unit
        scales = scan.design.prior.scale[new // length]
        pull = scores / fit.unit
        precision += 1 / (np.pi / 2 * scales**2 + np.maximum(pull**2 - precision, 0) / precision**2)
        sizes = pull / precision + normals / np.sqrt(precision)
        products = np.concatenate([scan.fixed_products[1:, new], scan.products[:, new]])
        return sizes, (sizes * (others @ products)).T

    dates = []
    for k, (event, (part, odds)) in enumerate(zip(fit.events, cell.dates, strict=True)):
        dates.append(np.full(count, event))
        if odds.size > 1:
            dates[k] = part.start + pick(shares(odds), stratified(count, rng))
        if (moved := np.flatnonzero(dates[k] != event)).size:
            line, new = covariance[first + k], dates[k][moved]
            slopes = line / line[first + k]
            offsets = coefficients[moved, first + k] - scan.fit.coefficients[first + k]
            sizes, taken = put_in(
                new,
                *scan.without(k, new)[:2],
                covariance - line[:, None] * slopes,
                offsets / np.sqrt(fit.unit * line[first + k]),
            )
            coefficients[moved] -= coefficients[moved, first + k, None] * slopes + taken
            coefficients[moved, first + k] = sizes

    totals = cell.extras.sum(axis=1)
    numbers = [
        rng.poisson(totals[OUTLIER], count),
        *(pick(x, stratified(count, rng)) for x in cell.counts),
    ]
    for kind in (OUTLIER, LEVEL, SLOPE):
        if (own := np.arange(count).repeat(numbers[kind])).size:
            new = kind * length + pick(cell.extras[kind], stratified(own.size, rng))
            sizes, taken = put_in(
                new, scan.norms[new], scan.scores[new], covariance, rng.standard_normal(new.size)
            )
            np.subtract.at(coefficients, own, taken)
            events.add(rows[own], new, sizes)
    for k, event in enumerate(fit.events):
        kept = stratified(count, rng) < cell.kept[event] if event in cell.kept else slice(None)
        events.add(rows[kept], dates[k][kept], coefficients[kept, first + k])
    return coefficients[:, :first]


def _draw_variance(
    design: Design,
    variance: Variance,
    model: Model,
    rows: np.ndarray,
    events: _Events,
    rng: np.random.Generator,
) -> tuple[np.ndarray, ...]:
    """Add the steps of these draws, and give the other fields of a `Sample` that concern shocks."""
    count, tails = rows.size, pick(model.tails, stratified(rows.size, rng))
    mean = model.levels.mean() + model.shift[tails] + model.level_sd * rng.standard_normal(count)
    first, last, prior = mean.copy(), mean.copy(), variance.prior.step_scale**2
    for step in model.dates:
        at = pick(shares(step.odds), stratified(count, rng))
        shrunk = prior / (prior + step.variance[at])
        centre, sd = shrunk * step.size[at], np.sqrt(shrunk * step.variance[at])
        # The prior is a normal density times the step's square: resample normal draws by that.
        tries = centre + sd * rng.standard_normal((8, count))
        sizes = tries[
            (tries**2 / rng.standard_exponential(tries.shape)).argmax(axis=0), np.arange(count)
        ]
        before = (step.first + at) / variance.count
        first, last = first - (1 - before) * sizes, last + before * sizes
        events.add(rows, VARIANCE * design.length + design.seen[step.first + at], sizes)
    if model.process is None:
        return first, tails, np.zeros(count), rng.uniform(*VOLATILITY_ROOT, count), np.zeros(count)
    cells = np.divmod(pick(model.process.ravel(), stratified(count, rng)), model.process.shape[1])
    sd, root = (
        rng.uniform(edges[k], edges[k + 1])
        for edges, k in zip(process_edges(variance.count), cells, strict=True)
    )
    end = (
        model.log_variance[-1]
        + model.shift[tails]
        + np.minimum(np.sqrt(2 * model.path_variance or np.inf), sd) * rng.standard_normal(count)
    )
    return first, tails, sd, root, (end - last).clip(-3 * sd, 3 * sd)


class Approximation:
    """The ``modes`` of a model's posterior, a ``sample`` from it, and any ``doubts`` of that."""

    def __init__(self, problem: Standardised) -> None:
        self.problem = problem
        with _one_thread():
            self.modes = Modes(Design(problem))
            self.sets = Sets(self.modes)
        self.doubts = tuple(self._doubts())

    @cached_property
    def sample(self) -> Sample:
        """In rows. It is always the same, so that no answer depends on a seed."""
        with _one_thread():
            return draw(self.sets, self.modes.weighting.shocks, np.random.default_rng(0))

    def _doubts(self) -> Iterator[str]:
        modes, sets = self.modes, self.sets
        if max(len(x.events) for x in modes.modes) >= modes.design.most_events - 1:
            yield "there are too many breaks and outliers to search"
        elif sets.uncounted > _MOST_UNCOUNTED:
            yield "too many sets of breaks are about as likely as each other"
        if _is_erratic(modes.weighting.shocks.best):
            yield "the variance changes too much and too often"
        if not modes.settled or modes.lost_share > _MOST_LOST or _is_crowded(modes.modes[0]):
            yield "the breaks and the variance of the shocks depend too much on each other"
        if sets.effective_points < ENOUGH_POINTS:
            yield "the posterior of the memory has an irregular shape"
        if modes.design.held_share > _MOST_HELD:
            yield "too many values are missing"


def _is_erratic(model: Model) -> bool:
    """Whether so few values fix each variance that the weights may be far off."""
    shortest = np.diff([0, *model.steps, model.levels.size]).min()
    often = model.path_variance > _VAGUE_PATH or (len(model.steps) > 2 and shortest < _SHORT_REGIME)
    span = np.ptp(model.log_variance)
    # A path that must cross a vast range is fixed by few values wherever it is steep.
    steep = model.spectrum is not None and span > 2 * _WIDE_RANGE
    return bool(len(model.steps) >= MOST_STEPS or (often and span > _WIDE_RANGE) or steep)


def _is_crowded(mode: Mode) -> bool:
    """Whether a changing variance and the events have so few values that they can be confused."""
    design, shocks = mode.regression.design, mode.weighting.shocks.best
    events = sum(x != design.trend for x in mode.events)
    changes = 2 * len(shocks.steps) + 3 * (shocks.spectrum is not None)
    return bool(events and changes and design.seen.size < _VALUES_EACH * (events + changes))
