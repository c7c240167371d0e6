"""The approximate posterior of a model, whether it can be trusted, and draws from it."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bayeslm.randombreak.draws import EVENT_FIELDS, Sample, recent_gaps
from bayeslm.randombreak.kinds import NO_EVENT, OUTLIER, VARIANCE
from bayeslm.randombreak.laplace.design import Design, midpoints, pick, shares, stratified
from bayeslm.randombreak.laplace.filters import Filters
from bayeslm.randombreak.laplace.modes import Mode, Start
from bayeslm.randombreak.laplace.screening import find_modes
from bayeslm.randombreak.laplace.sets import ENOUGH_POINTS, Cell, Sets
from bayeslm.randombreak.laplace.variance import MOST_STEPS, Model, Variance, process_edges
from bayeslm.randombreak.noise import VOLATILITY_ROOT
from bayeslm.randombreak.prior import KNOWN
from bayeslm.randombreak.standardised import Standardised

DRAWS = 1000
_MOST_UNCOUNTED, _MOST_LOST = 0.25, 0.3  # of the mass
_VAGUE_PATH, _WIDE_RANGE = 0.35, 4.0  # the posterior variance of a log variance, and their range
_SHORT_REGIME = 15  # values
_VALUES_EACH = 26  # for each event, and each number that the variance needs
_MOST_HELD = 0.35  # of the dates

# The products are small and many. On a busy machine, BLAS's threads mostly wait for each other.
_one_thread = partial(ThreadpoolController().limit, limits=1, user_api="blas")


class _Events:
    """The events of all draws, as they are gathered: a row of a table for each of their columns."""

    def __init__(self, design: Design) -> None:
        self.design, self.trend = design, np.zeros(DRAWS)
        self.parts: list[np.ndarray] = [np.zeros((6, 0))]

    def add(self, rows: np.ndarray, events: np.ndarray, sizes: np.ndarray) -> None:
        """Events of one family, for these draws, with a row of sizes each."""
        if events.size and events[0] == self.design.trend:
            self.trend[rows] = sizes[:, 0]
            return
        numbers, dates = np.divmod(events, self.design.length)
        for number in set(numbers.tolist()):
            own, (kind, _, terms, duration) = numbers == number, self.design.shapes[number]
            self.add_columns(rows[own, None], kind, dates[own, None], sizes[own], terms, duration)

    def add_columns(self, *fields: Any) -> None:
        """The rows and `EVENT_FIELDS` of some columns. All but the sizes may be shared."""
        table = np.empty((6, *fields[3].shape))
        for own, values in zip(table, fields, strict=True):
            own[:] = values
        self.parts.append(table.reshape(6, -1))

    def tables(self) -> list[np.ndarray]:
        """The `EVENT_FIELDS` by draw."""
        table = np.hstack(self.parts)
        table = table[:, np.lexsort(table[[2, 5, 4, 1, 0]])]
        # Events that are drawn one by one may fall on one date, and become one.
        apart = np.diff(table[[0, 1, 2, 4, 5]], prepend=-1).any(axis=0)
        sizes, (rows, *fields) = (
            np.bincount(apart.cumsum() - 1, table[3]),
            table[:, apart].astype(int),
        )
        slots = np.arange(rows.size) - rows.searchsorted(rows)
        fields[2], shape = sizes, (DRAWS, slots.max(initial=0) + 1)
        tables = [np.full(shape, blank) for blank in (NO_EVENT, 0, 0.0, 0, 1)]
        for own, values in zip(tables, fields, strict=True):
            own[rows, slots] = values
        return tables


def draw(sets: Sets, variance: Variance, rng: np.random.Generator) -> Sample:
    """`DRAWS` of them, in rows."""
    design, filters, events = sets.design, sets.filters, _Events(sets.design)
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
    return Sample(
        filter=filters.points[points],
        **dict(zip(EVENT_FIELDS, events.tables(), strict=True)),
        trend=events.trend,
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
    design, own_fit = scan.design, scan.fit
    coefficients = filters.draw_coefficients(fit.events, points, rng)
    # What Student-t errors change.
    coefficients += fit.coefficients - cell.regression.fit(fit.events).coefficients
    covariance = own_fit.root.T @ own_fit.root

    def draw_sizes(
        new: np.ndarray, norms: np.ndarray, scores: np.ndarray, normals: np.ndarray
    ) -> np.ndarray:
        precision, pull = norms / fit.unit, scores / fit.unit
        own = np.einsum("nii->ni", precision)
        scales = (
            design.scales[new // design.length, None]
            if new[0] < design.n_single * design.length
            else design.event_scales((new[0],))
        )
        own += 1 / (np.pi / 2 * scales**2 + np.maximum(pull**2 - own, 0) / (own + 1e-100) ** 2)
        if own.shape[1] == 1:
            return pull / own + normals / np.sqrt(own)
        pull += np.einsum("nij,nj->ni", np.linalg.cholesky(precision), normals)
        return np.linalg.solve(precision, pull[..., None])[..., 0]

    dates, has_moved = [], np.zeros(coefficients.shape, bool)
    for k, (event, (part, odds)) in enumerate(zip(fit.events, cell.dates, strict=True)):
        dates.append(np.full(count, event))
        if odds.size > 1:
            dates[k] = part[pick(shares(odds), stratified(count, rng))]
        if (moved := np.flatnonzero(dates[k] != event)).size:
            place, (norms, scores, products) = scan.places[k], scan.given(k, dates[k][moved])
            inverse = np.linalg.inv(np.linalg.cholesky(covariance[place, place]))
            lines = inverse @ covariance[place]
            offsets = coefficients[moved, place] - own_fit.coefficients[place]
            normals = offsets @ inverse.T / np.sqrt(fit.unit)
            sizes = draw_sizes(dates[k][moved], norms, scores, normals)
            taken = np.einsum("nj,nji->ni", sizes, products) @ (covariance - lines.T @ lines)
            coefficients[moved] -= coefficients[moved, place] @ inverse.T @ lines + taken
            coefficients[moved, place], has_moved[moved, place] = sizes, True

    numbers = [
        rng.poisson(cell.extras[OUTLIER].sum(), count),
        *(pick(x, stratified(count, rng)) for x in cell.counts),
    ]
    for shapes, own_numbers in zip(design.rows, numbers, strict=False):
        if (own := np.arange(count).repeat(own_numbers)).size:
            chances = cell.extras[shapes].ravel()
            new = shapes.start * design.length + pick(chances, stratified(own.size, rng))
            norms, scores, products = scan.given(None, new)
            room = products[:, 0] @ covariance
            # A break that has moved can no longer make room for one near its old date.
            held = _regression_on(has_moved[own], covariance, room)
            norms = norms + products @ held[..., None]
            sizes = draw_sizes(new, norms, scores, rng.standard_normal(scores.shape))
            np.subtract.at(coefficients, own, sizes * (room - held))
            events.add(rows[own], new, sizes)
    for k, event in enumerate(fit.events):
        kept = stratified(count, rng) < cell.kept[event] if event in cell.kept else slice(None)
        events.add(rows[kept], dates[k][kept], coefficients[kept, scan.places[k]])
    return coefficients[:, : scan.n_fixed]


def _regression_on(chosen: np.ndarray, covariance: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row: the mean of a normal vector, given its ``chosen`` values."""
    some = np.flatnonzero(chosen.any(axis=0))
    chosen = chosen[:, some]
    both = chosen[:, None] & chosen[..., None]
    matrices = np.where(both, covariance[some[:, None], some], np.eye(some.size))
    factors = np.linalg.solve(matrices, (chosen * values[:, some])[..., None])
    return factors[..., 0] @ covariance[some]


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
        events.add_columns(rows, VARIANCE, design.seen[step.first + at], sizes, 0, 1)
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

    def __init__(self, problem: Standardised, start: Start | None = None) -> None:
        self.problem = problem
        with _one_thread():
            self.modes = find_modes(problem, start)
            self.sets = Sets(self.modes)
        self.doubts = tuple(self._doubts())

    @property
    def log_evidence(self) -> float:
        """In the series' units, up to a constant that depends on its gaps and its length alone."""
        problem, seen = self.problem, self.modes.design.seen.size
        known = sum(len(x.known) for x in (*problem.families, problem.variance))
        jacobian = problem.model._log_jacobians.sum() - seen * np.log(problem.scale)
        return self.sets.log_evidence + jacobian - known * KNOWN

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
