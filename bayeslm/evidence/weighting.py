"""Densities fitted to the continuous part of a posterior, for the estimators to weigh it by."""

import numpy as np
from scipy import linalg, special


class Normal:
    """The normal with the draws' mean and covariance."""

    def __init__(self, points: np.ndarray, centre: np.ndarray | None = None) -> None:
        self.centre = points.mean(axis=0) if centre is None else centre
        apart = points - self.centre
        # The ridge keeps it regular with few draws, or a parameter that never moved.
        ridge = np.diag(points.var(axis=0) + 1e-12) / len(points)
        self.root = linalg.cholesky(apart.T @ apart / (len(points) - 1) + ridge, lower=True)

    def radius(self, points: np.ndarray) -> np.ndarray:
        """The distance of each row from the centre, in standard units."""
        apart = (points - self.centre).T
        whitened = linalg.solve_triangular(self.root, apart, lower=True, check_finite=False)
        return np.linalg.norm(whitened, axis=0)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """The log density at each row."""
        return self._log_radial(self.radius(points)) - np.log(np.diag(self.root)).sum()

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Independent draws, one a row."""
        return self.centre + self._spherical(rng, count) @ self.root.T

    def _log_radial(self, radius: np.ndarray) -> np.ndarray:
        return -0.5 * (radius**2 + self.centre.size * np.log(2 * np.pi))

    def _spherical(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.standard_normal((count, self.centre.size))


class Elliptical(Normal):
    """That of Sims, Waggoner and Zha (2008): around the mode, with a radius like the draws'."""

    def __init__(self, points: np.ndarray, mode: np.ndarray) -> None:
        super().__init__(points, mode)
        radius = self.radius(points)
        # A Metropolis chain repeats its draws, the best one too.
        self.low, tenth, ninetieth = np.percentile(radius[radius > 0], [1, 10, 90])
        self.power = np.log(1 / 9) / np.log(tenth / ninetieth)
        self.high = ninetieth / 0.9 ** (1 / self.power)

    def _log_radial(self, radius: np.ndarray) -> np.ndarray:
        size, power = self.centre.size, self.power
        constant = special.gammaln(size / 2) - np.log(2) - size / 2 * np.log(np.pi)
        constant += np.log(power / (self.high**power - self.low**power))
        ring = radius.clip(self.low, self.high)
        return np.where(ring == radius, constant + (power - size) * np.log(ring), -np.inf)

    def _spherical(self, rng: np.random.Generator, count: int) -> np.ndarray:
        normal = super()._spherical(rng, count)
        radius = rng.uniform(self.low**self.power, self.high**self.power, count) ** (1 / self.power)
        return normal * (radius / np.linalg.norm(normal, axis=1))[:, None]
