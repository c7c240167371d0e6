"""The dates and sizes of level shifts given the whole series, at fixed parameters.

Kim's smoother passes news back only through a Markov chain, and these shifts are independent, so it
would return the filtered probabilities. Instead the filtered series is taken as a regression on a
step at each date. A Gibbs sampler picks the steps, with their sizes integrated out. The number of
steps keeps changing, so it runs in NumPy.
"""

from functools import lru_cache

import numpy as np
from scipy import linalg

from bayeslm.core import kim
from bayeslm.core.fractional import correlate
from bayeslm.runtime.batches import run


class ShiftRegression:
    """Row k is date k + 1, in units of the shocks' standard deviation."""

    def __init__(self, y: np.ndarray, system: kim.System) -> None:
        self.first_value, self.sigma = y[0], float(np.sqrt(system.sigma2))
        self.ratio = float(system.shift_variance / system.sigma2)
        self.log_odds = float(np.log(system.probability / (1 - system.probability)))
        n_rows, m = y.size - 1, system.autocovariances.size
        weights = np.pad(system.weights, (0, n_rows))[:n_rows]
        self.response, self.row = np.cumsum(weights), np.arange(n_rows)

        # The first state and the missing values are always in the regression.
        state = run(kim.first_covariance, system.weights, system.autocovariances) / system.sigma2
        values, vectors = np.linalg.eigh(state)
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        gaps = [self._delayed(weights, k) for k in np.flatnonzero(np.isnan(y[1:])).tolist()]
        always = np.vstack([root[:, :-1] @ np.eye(m, n_rows) + root[:, -1:], *gaps])
        precision = always @ always.T + np.diag(np.arange(len(always)) <= m)
        whiten = linalg.solve_triangular(
            np.linalg.cholesky(precision), np.eye(len(always)), lower=True
        )
        self.to_first_level = whiten[:, : m + 1] @ root[:, -1] / system.weights.sum()
        always = whiten @ always
        values = run(kim.filtered_values, y, system.weights)[1:] / self.sigma
        self.explained, self.explained_values = (
            run(correlate, self.response, always),
            always @ values,
        )

        self.with_values = (
            run(correlate, self.response, values) - self.explained_values @ self.explained
        )
        self.squares = np.cumsum(self.response**2)[::-1] - (self.explained**2).sum(0)
        self.with_next = np.cumsum(self.response[1:] * self.response[:-1])[::-1]
        self.with_next -= (self.explained[:, 1:] * self.explained[:, :-1]).sum(0)
        self._products = lru_cache(256)(self._products_with)

    def _delayed(self, x: np.ndarray, k: int) -> np.ndarray:
        return np.pad(x, (k, 0))[: x.size]

    def _products_with(self, k: int) -> np.ndarray:
        own = run(correlate, self.response, self._delayed(self.response, k))
        return own - self.explained[:, k] @ self.explained

    def _given(self, steps: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The steps' products with every step, and the inverse root of their sizes' precision."""
        products = np.array([self._products(k) for k in steps]).reshape(len(steps), self.row.size)
        root = np.linalg.cholesky(products[:, steps] + np.eye(len(steps)) / self.ratio)
        return products, np.linalg.inv(root)

    def move(self, steps: list[int], rng: np.random.Generator) -> tuple[list[int], np.ndarray]:
        """Take out no step, one, or two on adjacent dates; put back none, one or two, anywhere.

        Two at once let a spike come and go. Also returns each date's probability in this draw.
        """
        rest, chance = steps, np.zeros(self.row.size)
        if rng.random() < 0.5:
            k, count = rng.choice(steps) if steps else -1, rng.integers(1, 3)
            rest = [step for step in steps if not k <= step < k + count]
            if len(rest) != len(steps) - count:
                chance[steps] = 1
                return steps, chance
        products, inverse = self._given(rest)
        known = inverse @ products
        score = self.with_values - inverse @ self.with_values[rest] @ known
        own = np.maximum(self.squares - (known**2).sum(0), 0) + 1 / self.ratio
        cross = self.with_next - (known[:, 1:] * known[:, :-1]).sum(0)
        gain = self.log_odds + (score**2 / own - np.log(self.ratio * own)) / 2
        gain[rest] = -np.inf
        slope = cross / own[:-1]
        left = np.maximum(own[1:] - slope * cross, 1 / self.ratio)
        second = (
            self.log_odds
            + ((score[1:] - slope * score[:-1]) ** 2 / left - np.log(self.ratio * left)) / 2
        )
        pair = np.where(np.isinf(gain[1:]), -np.inf, gain[:-1] + second)
        # Each outcome is weighed by its chance of giving this same rest.
        logs = np.r_[0, gain - np.log(2 * len(rest) + 2), pair - np.log(2 * len(rest) + 4)]
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        singles, pairs = np.split(weights[1:], [self.row.size])
        chance += singles + np.r_[pairs, 0] + np.r_[0, pairs]
        chance[rest] = 1
        k = int(np.searchsorted(np.cumsum(weights), rng.random() * (1 - 1e-12))) - 1
        added = (
            []
            if k < 0
            else [k]
            if k < self.row.size
            else [k - self.row.size, k - self.row.size + 1]
        )
        return sorted(rest + added), chance

    def level(self, steps: list[int], rng: np.random.Generator) -> np.ndarray:
        """Given the steps, the level's mean and a draw of it."""
        inverse = self._given(steps)[1]
        noise = np.outer([0, 1], rng.standard_normal(len(steps) + 1))
        sizes = (inverse @ self.with_values[steps] + noise[:, 1:]) @ inverse
        changes = np.zeros((2, self.row.size + 1))
        changes[:, 0] = (
            self.explained_values - sizes @ self.explained[:, steps].T
        ) @ self.to_first_level
        changes[:, 0] += noise[:, 0] * np.linalg.norm(self.to_first_level)
        changes[:, 1:][:, steps] = sizes
        return self.first_value + self.sigma * np.cumsum(changes, axis=1)

    def sample(self, draws: int, moves: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """By date: the probability of a shift, the level's mean, and its draws."""
        steps: list[int] = []
        for _ in range(draws * moves // 4):
            steps = self.move(steps, rng)[0]
        chances, mean = np.zeros((2, self.row.size + 1))
        levels = np.empty((draws, mean.size))
        for draw in levels:
            for _ in range(moves):
                steps, chance = self.move(steps, rng)
                chances[1:] += chance
            expected, draw[:] = self.level(steps, rng)
            mean += expected
        return np.minimum(chances / (draws * moves), 1), mean / draws, levels
