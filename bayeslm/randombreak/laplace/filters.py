"""The evidence for sets of events, under some hundreds of filters at once.

The filters that a posterior holds are nearly linear combinations of a dozen among them. So only
those are applied to the series, and every other's products follow from theirs (a reduced basis).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.fft import rfft
from scipy.linalg import lapack

from bayeslm.randombreak.laplace.design import Design, Events, midpoints, pick, shares
from bayeslm.randombreak.laplace.regression import Fit, Weighting, event_sources
from bayeslm.randombreak.laplace.seasons import SeasonProposal
from bayeslm.randombreak.laplace.whittle import Whittle

_KERNELS = 40
_MOST_BASIS = 32
_TOLERANCE = 0.15  # about the error of a log-likelihood
_LONGEST_CORRECTED = 5000  # dates: in a longer series the weights hardly depend on the filter
_CHUNK = 4096  # dates
_CACHED = 200_000  # values
_ROUNDING = 1e-14


class Kernels:
    """A proposal of normal distributions around the likeliest of some weighed points."""

    def __init__(self, design: Design, points: np.ndarray, log_weights: np.ndarray) -> None:
        # Flatten the weights until they no longer rest on a few points.
        weights = shares(log_weights)
        for power in 0.7 ** np.arange(20):
            if (weights := shares(power * log_weights)) @ weights < 0.1:
                break
        self.prior, self.centres = design.memory.prior, points[pick(weights, midpoints(_KERNELS))]
        self.free = ~self.prior.on_atom(self.centres)
        self.roots = np.linalg.cholesky(design.memory.information(self.centres, design.seen.size))

    def propose(self, count: int) -> np.ndarray:
        """Of so many points, those that the prior allows."""
        own = np.arange(count) % _KERNELS
        normals = np.random.default_rng(0).normal(size=(count, 1, 5))
        points = (
            self.centres[own] + (normals @ np.linalg.inv(self.roots)[own])[:, 0] * self.free[own]
        )
        inside = (self.prior.low < points) & (points < self.prior.high)
        return points[(inside | ~self.free[own]).all(axis=1)]

    def density(self, points: np.ndarray) -> np.ndarray:
        offsets, free = points - self.centres[:, None], self.free[:, None]
        fits = np.where(free, ~self.prior.on_atom(points), offsets == 0).all(axis=2)
        determinants = np.einsum("kii->ki", self.roots).prod(axis=1)
        scales = determinants / np.sqrt(2 * np.pi) ** self.free.sum(axis=1)
        return scales @ (fits * np.exp(-((offsets @ self.roots) ** 2).sum(axis=2) / 2)) / _KERNELS


class Filters:
    """An importance sample of filters and seasons, and the products of the columns under each.

    It has ``counts`` points from each of the ``proposals``. ``ridges`` has the events that may be
    asked for, ``common`` those that every set has, and ``references`` are the modes' fits.

    The weights favour the filter from which they were learnt. So ``corrections`` puts the
    likelihood of a reference's errors, with their variances fitted again, in place of the normal.
    """

    def __init__(
        self,
        design: Design,
        weighting: Weighting,
        proposals: Sequence[tuple[Whittle | Kernels, int]],
        seasons: SeasonProposal,
        ridges: dict[int, np.ndarray],
        common: Events,
        references: Sequence[Fit],
    ) -> None:
        self.design, self.count, memory = design, weighting.count, design.memory
        self.points = np.vstack([x.propose(count) for x, count in proposals])
        density = sum(count * x.density(self.points) for x, count in proposals)
        self.log_weights = memory.prior.log_density(self.points).sum(axis=1) - np.log(density)
        self._log_ratios = self.log_weights.copy()
        if design.missing.size:
            log_det = design.gap_log_det(memory.weights(self.points, design.gap_lags))
            self.log_weights -= self.count / design.seen.size * log_det / 2

        events = [*common, *(x for x in ridges if x not in common)]
        coordinates, basis, self.persistence = _reduced_basis(design, self.points)
        columns = _Columns(design, basis, events)
        products = columns.products(coordinates, weighting.weights)
        n_fixed, unit = len(design.columns), design.seen.size / self.count

        places = design.places(events, n_fixed)
        self._places = {x: range(k.start, k.stop) for x, k in zip(events, places, strict=True)}
        norms = products[:, design.harmonics, design.harmonics]
        self.season_sd, self.harmonics, log_ratio = seasons.propose(norms)
        self._log_ratios += log_ratio

        ridge = np.empty(products.shape[:2])
        ridge[:, :n_fixed] = unit * design.precisions(self.season_sd)
        floor = design.problem.floor @ weighting.weights
        ridge[:, n_fixed:] = np.concatenate([*(ridges[x] for x in events), [floor]])
        np.einsum("nii->ni", products)[:] += ridge
        first = self._columns(common).size - 1
        pivots, self._products = _eliminated(products, first)
        prior_shares = (ridge[:, :first] / pivots)[:, design.n_gaps :]
        self.log_weights += log_ratio + np.log(prior_shares).sum(axis=1) / 2
        self._n_fitted = (1 - prior_shares).sum(axis=1)
        self._whole, self._first, self._ridge = products, first, ridge[0]
        self.corrections = np.zeros(len(self.points))
        if not weighting.plain and design.length <= _LONGEST_CORRECTED:
            self.corrections = self._corrections(weighting, references, columns, coordinates)
            self.log_weights += self.corrections

    def _corrections(
        self,
        weighting: Weighting,
        references: Sequence[Fit],
        columns: "_Columns",
        coordinates: np.ndarray,
    ) -> np.ndarray:
        """Under each filter, by the reference that suits it.

        Fitting the variances again would make up for another's misfit, and sets that have no such
        misfit would share in that gain.
        """
        design, sets = self.design, [x.events for x in references]
        tables = np.array([self.log_evidence(x) + design.log_prior(x) for x in sets])
        chosen, residuals = tables.argmax(axis=0), np.zeros(self._whole.shape[:2])
        groups = {k: np.flatnonzero(chosen == k) for k in np.unique(chosen)}
        for k, points in groups.items():
            lower, used = self._factors(sets[k], points)
            residuals[points[:, None], used[:-1]] = -_back_substitute(lower, lower[:, -1, :-1])
        residuals[:, -1] = 1
        squares = design.squares(columns.combine(coordinates, residuals))
        corrections = (1 - design.held_share) * weighting.shocks.log_likelihoods(squares)
        corrections += self.count / 2 * np.log(squares @ weighting.weights[design.seen])
        for k, points in groups.items():
            corrections[points] -= shares(tables[k, points]) @ corrections[points]
        return corrections

    def log_evidence(self, events: Events, some: Any = slice(None)) -> np.ndarray:
        """Each point's part of a set's `Regression.plain_evidence`, integrated over the filters."""
        own = [k for x in events for k in self._places[x] if k >= self._first]
        pivots = _pivots(self._products, np.array([*(k - self._first for k in own), -1]), some)
        prior_shares, squares = self._ridge[own, None] / pivots[:-1], pivots[-1]
        value = self.log_weights[some] + np.log(prior_shares).sum(axis=0) / 2
        n_fitted = self._n_fitted[some] + (1 - prior_shares).sum(axis=0)
        value += self.design.ridge_correction(n_fitted, squares)
        return value - self.count / 2 * np.log(squares)

    def log_likelihood(self, log_evidence: np.ndarray) -> np.ndarray:
        """Without each point's prior and its chance of being proposed."""
        return log_evidence - self._log_ratios

    def draw_coefficients(
        self, events: Events, points: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Those of the fixed columns and of these events, once under each of some points."""
        distinct, which = np.unique(points, return_inverse=True)
        lower = self._factors(events, distinct)[0][which]
        size = lower.shape[1] - 1
        degrees = max(self.count - size + self.design.n_gaps, self.count / 2)
        sd = lower[:, -1, -1:] / np.sqrt(rng.chisquare(degrees, (points.size, 1)))
        return _back_substitute(
            lower, lower[:, -1, :-1] + sd * rng.standard_normal((points.size, size))
        )

    def _factors(self, events: Events, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Cholesky factors of a set's regression, and where its columns are among all."""
        own = self._columns(events)
        return np.linalg.cholesky(self._whole[points[:, None, None], own[:, None], own]), own

    def _columns(self, events: Events) -> np.ndarray:
        """Where the fixed columns, those of these events and the series are among all."""
        own = (k for x in events for k in self._places[x])
        return np.array([*range(len(self.design.columns)), *own, -1])


def _eliminated(products: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The pivots of the first columns, and the products of the others once those are taken out.

    The latter have the points last, so that each step of an elimination is one long operation.
    """
    pivots = np.empty((len(products), count))
    left = np.empty((*products[0, count:, count:].shape, len(products)))
    at_once = 1 + _CACHED // products[0].size
    for some in (slice(k, k + at_once) for k in range(0, len(products), at_once)):
        lower = np.linalg.cholesky(products[some])
        pivots[some], rest = np.einsum("nii->ni", lower)[:, :count] ** 2, lower[:, count:, count:]
        left[..., some] = (rest @ rest.swapaxes(1, 2)).transpose(1, 2, 0)
    return pivots, left


def _pivots(products: np.ndarray, places: np.ndarray, points: Any) -> np.ndarray:
    """The squared diagonal of the Cholesky factor of a submatrix, for all these points at once."""
    rows = places if isinstance(points, slice) else places[:, None]
    lower = np.empty((places.size, places.size, products[0, 0, points].size))
    for k, place in enumerate(places):
        column = products[place, rows[k:], points]
        column -= np.einsum("ijn,jn->in", lower[k:, :k], lower[k, :k])
        lower[k:, k] = column / np.sqrt(column[0])
    return np.einsum("iin->in", lower) ** 2


def _back_substitute(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For all rows at once: LAPACK has no batch of triangular systems."""
    x = right.copy()
    for k in reversed(range(x.shape[1])):
        x[:, k] /= lower[:, k, k]
        x[:, :k] -= x[:, k, None] * lower[:, k, :k]
    return x


def _reduced_basis(design: Design, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's coordinates, the weights of the basis, and the log of each point's persistence.

    That is its noise's amplitude in swings of a third of the series, and then in the slowest.
    The basis is chosen greedily, until each filter's transfer function has a small relative error.
    """
    length, n_even = design.length, 28 if design.memory.lag else 12
    low = length ** (np.arange(16) / 16 - 1)
    frequency = np.concatenate(
        [low, 1 + (np.pi - 1) * (np.sqrt(0.5) * np.arange(n_even) % 1), [np.pi]]
    )
    transfer = design.memory.transfer(points, np.exp(-1 / length - 1j * frequency))
    power = transfer.real**2 + transfer.imag**2
    slow = [np.abs(low * length - np.pi * half_cycles).argmin() for half_cycles in (6, 1)]
    persistence = -np.log(power[:, slow].T) / 2
    rows = (transfer / np.sqrt(np.exp(np.log(power[::8]).mean(axis=0)))).view(float)
    sizes = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    rows /= sizes[:, None]

    coordinates, left, chosen = np.zeros((_MOST_BASIS, len(points))), np.ones(len(points)), []
    for k in range(_MOST_BASIS):
        chosen.append(pivot := int(left.argmax()))
        line = rows @ rows[pivot] - coordinates[:k, pivot] @ coordinates[:k]
        coordinates[k] = line / np.sqrt(left[pivot])
        left -= coordinates[k] ** 2
        if left.max() < _TOLERANCE**2 / length:
            break
    coordinates = coordinates[: len(chosen)].T
    weights = design.memory.weights(points[chosen], length) / sizes[chosen, None]
    basis = lapack.dtrtri(np.tril(coordinates[chosen]), lower=1)[0] @ weights
    # A first weight of 1 keeps the Jacobian of every filter at 1.
    return coordinates / (coordinates @ basis[:, :1]), basis, persistence


class _Columns:
    """Under each filter of a basis: the fixed columns, some events and, last, the series."""

    def __init__(self, design: Design, basis: np.ndarray, events: list[int]) -> None:
        sources, transfer = event_sources(basis), rfft(basis, design.size)
        self.events = [design.event_columns(x, sources, transfer) for x in events]
        size = len(design.columns) + sum(x.shape[1] for x in self.events) + 1
        self.length, self.shape = design.length, (len(basis), size)
        at_once = max(8 * _CHUNK // design.length, 1)
        self.fixed = np.empty((len(basis), 1 + len(design.columns), design.length))
        for k in range(0, len(basis), at_once):
            self.fixed[k : k + at_once] = design.filtered(transfer[k : k + at_once])

    def _matrix(self, part: slice) -> np.ndarray:
        blocks = [self.fixed[:, 1:], *self.events, self.fixed[:, :1]]
        return np.concatenate([x[..., part] for x in blocks], axis=1).reshape(
            np.prod(self.shape), -1
        )

    def combine(self, coordinates: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Under each filter with these coordinates, the columns times its coefficients."""
        both = coordinates[:, :, None] * coefficients[:, None]
        return both.reshape(len(both), -1) @ self._matrix(slice(None))

    def products(self, coordinates: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Under each filter with these coordinates, the weighted products of the columns."""
        (n_basis, size), roots = self.shape, np.sqrt(weights)
        a, b = np.triu_indices(n_basis)
        pairs = np.zeros((a.size, size, size))
        for part in (slice(k, k + _CHUNK) for k in range(0, self.length, _CHUNK)):
            columns = self._matrix(part) * roots[part]
            for k, first in enumerate(np.flatnonzero(a == b)):
                own = (columns[k * size :] @ columns[k * size :][:size].T).reshape(-1, size, size)
                pairs[first : first + len(own)] += own + own.swapaxes(1, 2)

        factors = coordinates[:, a] * coordinates[:, b] * np.where(a == b, 0.5, 1)
        products = factors @ pairs.reshape(a.size, -1)
        # Rounding must not leave a matrix that has no Cholesky factor.
        bounds = np.abs(coordinates) @ np.sqrt(np.einsum("kii->ki", pairs)[a == b] / 2)
        products[:, :: size + 1] += size * _ROUNDING * bounds**2
        return products.reshape(-1, size, size)
