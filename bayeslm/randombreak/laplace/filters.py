"""The evidence for sets of events under some hundreds of filters at once.

The filters that a posterior holds are nearly linear combinations of a dozen among them. So only
those are applied to the series, and every other's products follow from theirs (a reduced basis).
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import rfft
from scipy.linalg import lapack

from bayeslm.randombreak.laplace.design import Design, Events
from bayeslm.randombreak.laplace.regression import Fit, Weighting, event_column, event_sources
from bayeslm.randombreak.laplace.seasons import propose_seasons
from bayeslm.randombreak.laplace.whittle import Whittle

_MOST_BASIS = 32
_TOLERANCE = 0.15  # about the error of a log-likelihood
_CHUNK = 4096  # dates
_ROUNDING = 1e-14


class Filters:
    """An importance sample of filters and seasons, and the products of the columns under each.

    It has ``counts`` points from each of the ``proposals``. ``ridges`` has the events that may be
    asked for, ``common`` those that every set has, and ``reference`` is a good fit.
    """

    def __init__(
        self,
        design: Design,
        weighting: Weighting,
        proposals: Sequence[tuple[Whittle, int]],
        ridges: dict[int, float],
        common: Events,
        reference: Fit,
    ) -> None:
        self.design, self.count, memory = design, weighting.count, design.memory
        self.points = np.vstack([whittle.propose(count) for whittle, count in proposals])
        density = sum(count * whittle.density(self.points) for whittle, count in proposals)
        self.log_weights = memory.prior.log_density(self.points).sum(axis=1) - np.log(density)
        if design.missing.size:
            log_det = design.gap_log_det(memory.weights(self.points, design.gap_lags))
            self.log_weights -= self.count / design.seen.size * log_det / 2

        events = [*common, *(x for x in ridges if x not in common)]
        coordinates, basis, self.persistence = _reduced_basis(design, self.points)
        products = _products(design, weighting.weights, coordinates, basis, events)
        n_fixed, unit = len(design.columns), design.seen.size / self.count

        residual = np.zeros(n_fixed + len(events) + 1)
        own = [*range(n_fixed), *(n_fixed + events.index(x) for x in reference.events)]
        residual[own], residual[-1] = -reference.coefficients, 1
        norms = products[:, design.harmonics, design.harmonics]
        pulls = products[:, design.harmonics] @ residual - norms * residual[design.harmonics]
        self.season_sd, self.harmonics, log_ratio = propose_seasons(
            design, norms / unit, pulls / unit
        )

        ridge = np.empty(products.shape[:2])
        ridge[:, :n_fixed] = unit * design.precisions(self.season_sd)
        ridge[:, n_fixed:] = [
            *map(ridges.get, events),
            design.problem.floor * weighting.weights.sum(),
        ]
        np.einsum("nii->ni", products)[:] += ridge
        lower, first = np.linalg.cholesky(products), n_fixed + len(common)
        pivots = np.einsum("nii->ni", lower)[:, design.n_gaps : first]
        self.log_weights += (
            log_ratio + np.log(ridge[:, design.n_gaps : first] / pivots**2).sum(axis=1) / 2
        )
        rest = lower[:, first:, first:]
        self._ridges, self._places = ridges, {x: k for k, x in enumerate(events[len(common) :])}
        # With the points last, so that each step of an elimination is one long operation.
        self._products = np.ascontiguousarray((rest @ rest.swapaxes(1, 2)).transpose(1, 2, 0))

    def log_evidence(self, events: Events) -> np.ndarray:
        """Each point's part of a set's `Regression.plain_evidence`, integrated over the filters."""
        own = [x for x in events if x in self._places]
        places = np.array([*map(self._places.get, own), -1])
        table, ratio = self._products[places[:, None], places], np.zeros(len(self.points))
        for event in own:
            ratio += np.log(self._ridges[event] / table[0, 0])
            table = table[1:, 1:] - table[1:, :1] * (table[:1, 1:] / table[0, 0])
        return self.log_weights + (ratio - self.count * np.log(table[0, 0])) / 2


def _reduced_basis(design: Design, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's coordinates, the weights of the basis, and the log of each point's persistence.

    The basis is chosen greedily, until each filter's transfer function has a small relative error.
    """
    length, n_even = design.length, 28 if design.memory.lag else 12
    low = length ** (np.arange(16) / 16 - 1)
    frequency = np.concatenate(
        [low, 1 + (np.pi - 1) * (np.sqrt(0.5) * np.arange(n_even) % 1), [np.pi]]
    )
    transfer = design.memory.transfer(points, np.exp(-1 / length - 1j * frequency))
    power = transfer.real**2 + transfer.imag**2
    persistence = -np.log(power[:, np.abs(low * length - 6 * np.pi).argmin()]) / 2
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


def _products(
    design: Design,
    weights: np.ndarray,
    coordinates: np.ndarray,
    basis: np.ndarray,
    events: list[int],
) -> np.ndarray:
    """Under each filter, those of the fixed columns, the events and, last, the series."""
    length, n_basis, n_fixed = design.length, len(basis), len(design.columns)
    size, roots, sources = n_fixed + len(events) + 1, np.sqrt(weights), event_sources(basis)
    fixed = np.empty((n_basis, 1 + n_fixed, length))
    for k in range(0, n_basis, at_once := max(8 * _CHUNK // length, 1)):
        fixed[k : k + at_once] = design.filtered(rfft(basis[k : k + at_once], design.size))
    table = np.zeros((n_basis * size, n_basis * size))
    for start in range(0, length, _CHUNK):
        part = slice(start, start + _CHUNK)
        own = [event_column(sources, x, length)[:, None, part] for x in events]
        columns = np.concatenate([fixed[:, 1:, part], *own, fixed[:, :1, part]], axis=1)
        columns = (columns * roots[part]).reshape(len(table), -1)
        table += columns @ columns.T

    pairs = table.reshape(n_basis, size, n_basis, size).swapaxes(1, 2)
    a, b = np.triu_indices(n_basis)
    both = (pairs[a, b] + pairs[b, a]).reshape(a.size, -1)
    products = (coordinates[:, a] * coordinates[:, b] * np.where(a == b, 0.5, 1)) @ both
    # Rounding must not leave a matrix that has no Cholesky factor.
    bounds = np.abs(coordinates) @ np.sqrt(table.diagonal()).reshape(n_basis, size)
    products[:, :: size + 1] += size * _ROUNDING * bounds**2
    return products.reshape(-1, size, size)
