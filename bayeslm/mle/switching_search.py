"""The search for the best Markov-switching ARFIMA, on a standardised series.

A point is mu, d and log sigma, each once or by regime; the log odds of moving to each other regime
against staying; and the unbounded ARMA terms, once or by regime. The objective has a kink or a jump
wherever the best path changes. Its gradient is that of the smooth likelihood of the path that is
best at the point.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.ndimage import uniform_filter1d

from bayeslm.core import filters, viterbi
from bayeslm.core.optimiser import ARMA_LIMIT, Minimum, arma_starts, minimise
from bayeslm.core.viterbi import Regimes
from bayeslm.mle import search
from bayeslm.runtime.batches import run, run_rows

PARAMETERS = ("mu", "d", "sigma2")
D_RANGES = {True: (-0.5, search.LARGEST_STATIONARY_D), False: (-0.5, 1.5)}
# The likelihood has no maximum where a regime's variance goes to zero on a value that it fits.
LEAST_SIGMA = 1e-4
FEW_DATES = 5
SAME_MODE = 0.1  # in log-likelihood: searches stall at slightly different points of one edge
LOW_VARIANCE_DATES = 10  # that a regime of low variance needs, or its fit may be chance
_LOW_SIGMA = 0.05

_ODDS_SCALE = 3.0  # the log odds are over this, so that one step can move them far
_LOG_ODDS_RANGE = (-18.0, 12.0)
_SHORT_RUN = 30  # evaluations that show where a start leads
_LONG_RUNS = 4  # how many of a round's short runs are continued
_ROUNDS = 3
_RESTARTS = 5


class Layout(NamedTuple):
    """Which parameters a model has, and where they lie in a point."""

    n_regimes: int
    switching: tuple[str, ...]
    order: tuple[int, int]
    stationary: bool

    @property
    def sizes(self) -> list[int]:
        """Of the five parts of a point."""
        count = self.n_regimes
        by_regime = [count if name in self.switching else 1 for name in PARAMETERS]
        return [*by_regime, count * (count - 1), self.arma_sets * sum(self.order)]

    @property
    def arma_sets(self) -> int:
        """How many times a point has the ARMA terms."""
        return self.n_regimes if "arma" in self.switching else 1

    def split(self, point: Any) -> list[Any]:
        """Views of the five parts."""
        ends = np.cumsum(self.sizes)
        return [point[..., end - size : end] for size, end in zip(self.sizes, ends, strict=True)]

    def bounds(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of a point."""
        largest, odds = 10 * np.abs(z).max(), np.array(_LOG_ODDS_RANGE) / _ODDS_SCALE
        ranges = [
            (-largest, largest),
            D_RANGES[self.stationary],
            np.log([LEAST_SIGMA, largest]),
            odds,
            (-ARMA_LIMIT, ARMA_LIMIT),
        ]
        low, high = np.repeat(np.array(ranges), self.sizes, axis=0).T
        return low, high

    def point(
        self,
        mu: np.ndarray,
        d: np.ndarray,
        sigma2: np.ndarray,
        transition: np.ndarray,
        terms: np.ndarray,
    ) -> np.ndarray:
        """From values by regime, of which those that do not switch are averaged."""
        parts = [
            x if size > 1 else [np.mean(x)]
            for x, size in zip((mu, d, np.log(sigma2) / 2), self.sizes, strict=False)
        ]
        moves = ~np.eye(self.n_regimes, dtype=bool)
        log_odds = np.log(transition / np.diag(transition)[:, None])[moves]
        return np.concatenate([*parts, log_odds / _ODDS_SCALE, np.resize(terms, self.sizes[-1])])


def regimes_at(point: Array, *, layout: Layout) -> Regimes:
    """The parameters at a point."""
    mu, d, log_sigma, odds, terms = layout.split(point)
    count = layout.n_regimes
    moves = np.nonzero(1 - np.eye(count))
    weights = jnp.ones((count, count)).at[moves].set(jnp.exp(_ODDS_SCALE * odds))
    transition = weights / weights.sum(1, keepdims=True)
    mu, sigma2 = jnp.broadcast_to(mu, count), jnp.broadcast_to(jnp.exp(2 * log_sigma), count)
    to_arma = partial(filters.from_unbounded, n_ar=layout.order[0])
    ar, ma = jax.vmap(to_arma)(terms.reshape(count, -1)) if layout.arma_sets > 1 else to_arma(terms)
    return Regimes(mu, d, sigma2, transition, ar, ma)


def path_at(point: Array, z: Array, *, layout: Layout) -> tuple[Array, Array]:
    """The objective at a point, and the best path."""
    return viterbi.best_path(z, regimes_at(point, layout=layout), stationary=layout.stationary)


def loglike_along(point: Array, z: Array, path: Array, *, layout: Layout) -> Array:
    """The likelihood at a point, with the path held."""
    regimes = regimes_at(point, layout=layout)
    return viterbi.path_loglike(z, regimes, path, stationary=layout.stationary)


def _maximise(
    start: Array, low: Array, high: Array, z: Array, limit: Array, *, layout: Layout
) -> Minimum:
    def objective(point: Array) -> Array:
        _, path = path_at(lax.stop_gradient(point), z, layout=layout)
        return -loglike_along(point, z, path, layout=layout) / z.size

    curvature = np.repeat([0.2, 1.0, 1.0, 3 * _ODDS_SCALE**2 / z.size, 1.0], layout.sizes)
    return minimise(objective, start, low, high, limit, jnp.asarray(curvature))


def _start_from_data(z: np.ndarray, layout: Layout, rng: np.random.Generator) -> np.ndarray:
    """Cut a moving summary of a parameter that switches into regimes, and describe each."""
    count, window = layout.n_regimes, int(np.exp(rng.uniform(np.log(3), np.log(z.size / 4)))) + 1
    local, change = z - uniform_filter1d(z, 2 * window + 5), np.diff(z, prepend=z[0])
    persistence = uniform_filter1d(np.sign(local * np.roll(local, 1)), 2 * window)
    summary = {
        "mu": uniform_filter1d(z, window),
        "sigma2": uniform_filter1d(np.abs(change), window),
        "d": persistence,
        "arma": persistence,
    }[rng.choice(layout.switching)]
    shares = np.cumsum(rng.dirichlet(np.full(count, 1.5)))[:-1]
    rank = np.argsort(np.argsort(summary, kind="stable")) / z.size
    path = np.searchsorted(0.04 + 0.92 * shares, rank)
    if rng.random() < 0.6:  # move the cuts to the gaps between clusters, as k-means does
        for _ in range(10):
            sizes = np.maximum(np.bincount(path, minlength=count), 1)
            centres = np.bincount(path, summary, count) / sizes
            path = np.abs(summary[:, None] - centres).argmin(1)
    members = [path == k if np.sum(path == k) > 2 else path >= 0 for k in range(count)]

    mu = np.array([np.median(z[member]) for member in members])
    x = z - (mu[path] if "mu" in layout.switching else np.median(z))
    before = np.roll(x, 1)
    rho = np.array([np.mean((x * before)[k]) / (np.mean(x[k] ** 2) + 1e-9) for k in members])
    terms = np.zeros((layout.arma_sets, sum(layout.order)))
    if layout.arma_sets > 1:  # the first term takes what the regimes' correlations differ by
        terms[:, 0] = (rho - rho.mean()) * (1 if layout.order[0] else -1)
    rho = rho.clip(-0.3, 0.99)
    spread = [np.abs((x - own * before)[k]).mean() for own, k in zip(rho, members, strict=True)]
    d = np.where(rho > 0.9, rng.uniform(0.4, 1.0), rho / (1 + rho))
    d += 0.05 * rng.standard_normal(count)
    moves = np.ones((count, count)) * 0.5 + 5 * np.eye(count)
    np.add.at(moves, (path[:-1], path[1:]), np.where(path[:-1] == path[1:], 1, rng.uniform(0, 1)))
    sigma2 = np.maximum(1.25 * np.array(spread), 10 * LEAST_SIGMA) ** 2
    transition = moves / moves.sum(1, keepdims=True)
    return layout.point(mu, d, sigma2, transition, terms)


def _with_other_arma(point: np.ndarray, layout: Layout, count: int) -> np.ndarray:
    terms, mimicked_d = arma_starts(*layout.order, count)
    points = np.tile(point, (count, 1))
    _, d, _, _, own = layout.split(points)
    d -= mimicked_d[:, None]
    own[:] = np.tile(terms, layout.arma_sets)
    return points


def search_from(starts: np.ndarray, z: np.ndarray, layout: Layout, limit: int) -> list[Minimum]:
    """A search from each start, run in batches."""
    found = run_rows(_maximise, starts, *layout.bounds(z), z, limit, layout=layout, batch=2)
    return list(map(Minimum, *found))


def regime_sizes(point: np.ndarray, z: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """How many dates each regime holds, and each of those with a very small variance."""
    sizes = np.bincount(run(path_at, point, z, layout=layout)[1], minlength=layout.n_regimes)
    low_variance = np.exp(layout.split(point)[2]) < _LOW_SIGMA
    return sizes, sizes[np.broadcast_to(low_variance, sizes.shape)]


def _ranked(found: list[Minimum], z: np.ndarray, layout: Layout) -> list[Minimum]:
    """Best first, but those whose likelihood comes from a collapsing variance last.

    A regime of a few dates can be put on the most extreme ones, so it must gain log T to count.
    """

    def rank(mode: Minimum) -> tuple[bool, float]:
        sizes, low_variance = regime_sizes(mode.point, z, layout)
        on_floor = layout.split(mode.point)[2].min() < np.log(LEAST_SIGMA) + 1e-6
        penalty = np.sum((sizes > 0) & (sizes < FEW_DATES)) * np.log(z.size) / z.size
        collapsing = bool(on_floor or np.any(low_variance < LOW_VARIANCE_DATES))
        return collapsing, mode.value + penalty - 1e-9 * mode.converged

    return sorted(search.ranked(found), key=rank)


def restart_stalled(
    found: list[Minimum], z: np.ndarray, layout: Layout, limit: int
) -> list[Minimum]:
    """A search that stalled may only have had the wrong curvature: restart while it gains."""
    for _ in range(_RESTARTS):
        best = found[0]
        if best.converged or not best.stalled:
            break
        (again,) = search_from(best.point[None], z, layout, limit)
        if (best.value - again.value) * z.size < 1e-4:
            break
        found = _ranked([again, *found], z, layout)
    return found


def stall_as_converged(mode: Minimum) -> Minimum:
    """A search that stalls against a jump of the objective has still found a local maximum."""
    return mode._replace(converged=mode.converged or mode.stalled)


def distinct(found: list[Minimum], n_obs: int, gap: float = SAME_MODE) -> list[Minimum]:
    """Without those whose log-likelihood is within ``gap`` of an earlier one's."""
    kept: list[Minimum] = []
    for mode in found:
        if all(abs(mode.value - other.value) * n_obs > gap for other in kept):
            kept.append(mode)
    return kept


def find_modes(z: np.ndarray, layout: Layout, count: int, limit: int, seed: int) -> list[Minimum]:
    """Short runs from starts drawn from the data, long ones from the best; then around those."""
    rng = np.random.default_rng(seed)
    found: list[Minimum] = []
    starts = np.array([_start_from_data(z, layout, rng) for _ in range(count)])
    jitter = np.repeat([0.5, 0.1, 0.15, 0.25, 0.1], layout.sizes)
    for round_ in range(_ROUNDS):
        short_runs = _ranked(search_from(starts, z, layout, min(_SHORT_RUN, limit)), z, layout)
        best = [mode.point for mode in distinct(short_runs, z.size, 0.02)[:_LONG_RUNS]]
        highest = min(short_runs, key=lambda mode: mode.value)  # even if collapsed, for a note
        long_runs = search_from(np.array(best), z, layout, limit)
        found = _ranked([*found, *long_runs, highest], z, layout)
        best_points = np.array([mode.point for mode in distinct(found, z.size)[:3]])
        starts = best_points[np.arange(-(-count // 2)) % len(best_points)]
        starts = starts + jitter * rng.standard_normal(starts.shape)
        if round_ == 0 and any(layout.order):
            starts = np.vstack([starts, _with_other_arma(best_points[0], layout, 8)])
    return found


def sort_regimes(point: np.ndarray, layout: Layout) -> np.ndarray:
    """The same model with its regimes by rising mu, or else sigma2, d or the first ARMA term."""
    mu, d, sigma2, transition, ar, ma = run(regimes_at, point, layout=layout)
    d, terms = np.broadcast_to(d, mu.shape), layout.split(point)[-1]
    last = np.hstack([ar, ma])[:, 0] if layout.arma_sets > 1 else d
    order = np.lexsort((last, d, sigma2, mu))
    terms = terms.reshape(mu.size, -1)[order] if layout.arma_sets > 1 else terms
    transition = transition[np.ix_(order, order)]
    return layout.point(mu[order], d[order], sigma2[order], transition, terms)
