"""The noise of the random-break model: its filter and its shocks, each with its prior."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayeslm.components.parameters import SpikeAndSlab
from bayeslm.core.host import from_partials, host_difference_weights
from bayeslm.randombreak.prior import RandomBreakPrior

DEGREES = np.array([1.0, 2, 3, 4, 6, 10, 20, 50, 200])
# Of the heavy tails. The first two are for series whose usual shocks are jumps, which are rare.
_TAIL_SHARES = np.array([0.02, 0.02, *6 * [0.16]])
_NORMAL = 1e8  # degrees of freedom
_PRIOR_PRECISION = 6.0  # stands for the bounds of a filter's term
LOG_VARIANCE_SD = 4.0  # of the normal prior of the first log variance
VOLATILITY_SD, VOLATILITY_ROOT = (0.0, 2.0), (0.8, 0.995)  # the ranges of their uniform priors


class Filter(NamedTuple):
    """``(1 - L)**d (1 - ar1 L - ar2 L**2) (1 - seasonal_ar L**lag) / (1 + ma L)``.

    Any term may be absent. A point is the vector of d, the two partial autocorrelations, the
    seasonal one and ma. The ``prior`` has a row for each. A ``lag`` of 0 means no seasonal term.
    """

    prior: SpikeAndSlab
    lag: Any

    @classmethod
    def of(cls, prior: RandomBreakPrior, lag: int) -> "Filter":
        low, high = np.array([prior.d, *4 * [(-1, 1)]], float).T
        atoms, masses = np.zeros((2, 5, 2))
        atoms[0, 1], masses[0] = 1, (prior.short_memory, prior.unit_root)
        masses[1:, 0] = 1 - prior.arma
        if not lag:
            masses[3, 0] = 1
        return cls(SpikeAndSlab(low, high, atoms, masses), np.int32(lag))

    def coefficients(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters of some points, by name."""
        d, _, _, seasonal_ar, ma = np.moveaxis(points, -1, 0)
        return {"d": d, "ar": from_partials(points[..., 1:3]), "seasonal_ar": seasonal_ar, "ma": ma}

    def weights(self, points: np.ndarray, length: int) -> np.ndarray:
        """What turns deviations from the mean into errors. Points and weights are in rows."""
        _, first, second, seasonal, ma = points.T[..., None]
        differences = host_difference_weights(points[:, 0], length)
        x = differences.copy()
        x[:, 1:] -= first * (1 - second) * differences[:, :-1]
        x[:, 2:] -= second * differences[:, :-2]
        if self.lag:
            x[:, self.lag :] -= seasonal * x[:, : -self.lag]
        if not ma.any():
            return x
        # The recursions of all rows are one bidiagonal system. scipy.signal is slow to import.
        bands = np.ones((*x.shape, 2))
        bands[..., 1], bands[:, -1, 1] = ma, 0
        return lapack.dtbtrs(bands.reshape(-1, 2).T, x.reshape(-1, 1), "L")[0].reshape(x.shape)

    def transfer(self, points: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The polynomial of each point's weights, at these complex values of L."""
        d, first, second, seasonal, ma = points.T[..., None]
        ar = (1 - first * (1 - second) * z - second * z**2) * (1 - seasonal * z**self.lag)
        return np.exp(d * np.log(1 - z)) * ar / (1 + ma * z)

    def information(self, points: np.ndarray, length: int, factor: float = 1.0) -> np.ndarray:
        """Whittle's at each point, times a factor. It is the identity in the terms on an atom."""
        even = np.linspace(1, length // 2 + 1, int(np.clip(4 * self.lag, 12, 256)))
        edges = np.unique(np.append(np.geomspace(1, length // 2 + 1, 24), even).round())
        counts, frequency = np.diff(edges), np.pi * (edges[:-1] + edges[1:] - 1) / length
        _, first, second, seasonal, ma = points.T[..., None]
        (one, two, season), rest = np.cos(np.outer([1, 2, self.lag], frequency)), 1 - second
        ar_gain = 1 + second**2 + rest**2 * first * (first - 2 * one) - 2 * second * two
        ar_gain = np.maximum(ar_gain, 1e-12)
        slopes_of_log_gain = [
            np.broadcast_to(np.log(2 - 2 * one), ar_gain.shape),
            2 * rest**2 * (first - one) / ar_gain,
            2 * (second - two - rest * first * (first - 2 * one)) / ar_gain,
            2 * (seasonal - season) / (1 + seasonal * (seasonal - 2 * season)),
            -2 * (ma + one) / (1 + ma * (ma + 2 * one)),
        ]
        slopes, free = np.stack(slopes_of_log_gain, axis=1), ~self.prior.on_atom(points)
        slopes = (slopes - (slopes @ counts / counts.sum())[..., None]) * free[..., None]
        own = np.eye(free.shape[1]) * np.where(free, factor * _PRIOR_PRECISION, 1.0)[:, None]
        return factor * (slopes * counts) @ slopes.swapaxes(1, 2) + own


class Shocks(NamedTuple):
    """An error is ``exp(h / 2) * z``, and z is Student-t with one of the ``degrees`` of freedom.

    The log variance h is ``log(sigma**2)``, plus its steps, plus a latent AR(1) process (Taylor,
    1982), which is absent if its ``sd`` is 0.
    """

    degrees: Any
    log_mass: Any  # the prior of each
    log_constants: Any  # of each one's density
    sd: SpikeAndSlab

    @classmethod
    def of(cls, prior: RandomBreakPrior, dist: str, volatility: bool) -> "Shocks":
        heavy = prior.heavy_tails if dist == "t" else 0.0
        degrees = DEGREES if dist == "t" else np.append(DEGREES[:-1], _NORMAL)
        with np.errstate(divide="ignore"):
            log_mass = np.log(np.append(heavy * _TAIL_SHARES, 1 - heavy))
        absent = 1 - prior.clustering if volatility else 1.0
        low, high = np.array(VOLATILITY_SD)
        return cls(
            degrees,
            log_mass,
            -special.betaln(0.5, degrees / 2) - np.log(degrees) / 2,
            SpikeAndSlab(low, high, np.zeros(1), np.array([absent], float)),
        )


def information(nu: Any) -> Any:
    """The expected information of an error in its log variance."""
    return nu / (2 * nu + 6)
