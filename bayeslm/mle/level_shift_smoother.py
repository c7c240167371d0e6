"""The smoothed level, and the dates of its shifts, at fixed parameters.

Kim's smoother passes information back only through a Markov chain, and these shifts are
independent, so it would return the filtered probabilities. Instead the filtered series is taken as
a regression on a step at each date. A Gibbs sampler picks the steps, with their sizes integrated
out. The number of steps keeps changing, so it runs in NumPy.
"""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import linalg

from bayeslm.core import kim
from bayeslm.core.fractional import correlate
from bayeslm.errors import ConvergenceWarning, warn
from bayeslm.runtime.batches import run

_CHAINS_AGREE = 0.5  # the typical gap between the two chains' levels, in standard deviations


class ShiftRegression:
    """Row k is date k + 1, in units of the shocks' standard deviation."""

    def __init__(self, y: np.ndarray, system: kim.StateSpace) -> None:
        self.first_value, self.sigma = y[0], float(np.sqrt(system.sigma2))
        self.ratio = float(system.shift_variance / system.sigma2)
        self.prior_log_odds = float(np.log(system.probability / (1 - system.probability)))
        n_rows, m = y.size - 1, system.autocovariances.size
        weights = np.pad(system.weights, (0, n_rows))[:n_rows]
        self.response, self.n_rows = np.cumsum(weights), n_rows

        # The first state and the missing values are always in the regression.
        state = run(kim.first_covariance, system.weights, system.autocovariances) / system.sigma2
        values, vectors = np.linalg.eigh(state)
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        gaps = [self._lagged(weights, k) for k in np.flatnonzero(np.isnan(y[1:])).tolist()]
        always = np.vstack([root[:, :-1] @ np.eye(m, n_rows) + root[:, -1:], *gaps])
        precision = always @ always.T + np.diag(np.arange(len(always)) <= m)
        factor = np.linalg.cholesky(precision)
        whiten = linalg.solve_triangular(factor, np.eye(len(always)), lower=True)
        self.to_first_level = whiten[:, : m + 1] @ root[:, -1] / system.weights.sum()
        always = whiten @ always
        values = run(kim.filtered_values, y, system.weights)[1:] / self.sigma
        self.explained = run(correlate, self.response, always)
        self.explained_values = always @ values

        self.with_values = run(correlate, self.response, values)
        self.with_values = self.with_values - self.explained_values @ self.explained
        self.squares = np.cumsum(self.response**2)[::-1] - (self.explained**2).sum(0)
        self.with_next = np.cumsum(self.response[1:] * self.response[:-1])[::-1]
        self.with_next -= (self.explained[:, 1:] * self.explained[:, :-1]).sum(0)
        self._products = lru_cache(256)(self._products_with)

    def _lagged(self, x: np.ndarray, k: int) -> np.ndarray:
        return np.pad(x, (k, 0))[: x.size]

    def _products_with(self, k: int) -> np.ndarray:
        own = run(correlate, self.response, self._lagged(self.response, k))
        return own - self.explained[:, k] @ self.explained

    def _given(self, steps: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The steps' products with every step, and the inverse root of their sizes' precision."""
        products = np.array([self._products(k) for k in steps]).reshape(len(steps), self.n_rows)
        root = np.linalg.cholesky(products[:, steps] + np.eye(len(steps)) / self.ratio)
        return products, np.linalg.inv(root)

    def _log_odds(self, score: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """The posterior log odds of one more step, with its size integrated out."""
        return self.prior_log_odds + (score**2 / precision - np.log(self.ratio * precision)) / 2

    def move(self, steps: list[int], rng: np.random.Generator) -> tuple[list[int], np.ndarray]:
        """Take out no step, one, or two on adjacent dates; put back none, one or two, anywhere.

        Two at once let a spike come and go. Also returns each date's probability in this draw.
        """
        rest, probability = steps, np.zeros(self.n_rows)
        if rng.random() < 0.5:
            k, count = rng.choice(steps) if steps else -1, rng.integers(1, 3)
            rest = [step for step in steps if not k <= step < k + count]
            if len(rest) != len(steps) - count:
                probability[steps] = 1
                return steps, probability
        products, inverse = self._given(rest)
        known = inverse @ products
        score = self.with_values - inverse @ self.with_values[rest] @ known
        own = np.maximum(self.squares - (known**2).sum(0), 0) + 1 / self.ratio
        cross = self.with_next - (known[:, 1:] * known[:, :-1]).sum(0)
        single = self._log_odds(score, own)
        single[rest] = -np.inf
        slope = cross / own[:-1]
        left = np.maximum(own[1:] - slope * cross, 1 / self.ratio)
        second = self._log_odds(score[1:] - slope * score[:-1], left)
        pair = np.where(np.isinf(single[1:]), -np.inf, single[:-1] + second)
        # Each outcome is weighed by its probability of giving this same rest.
        logs = np.r_[0, single - np.log(2 * len(rest) + 2), pair - np.log(2 * len(rest) + 4)]
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        singles, pairs = np.split(weights[1:], [self.n_rows])
        probability += singles + np.r_[pairs, 0] + np.r_[0, pairs]
        probability[rest] = 1
        k = int(np.searchsorted(np.cumsum(weights), rng.random() * (1 - 1e-12))) - 1
        extra, first = divmod(k, self.n_rows)  # -1 for none, 0 for one step, 1 for a pair
        return sorted([*rest, *range(first, first + extra + 1)]), probability

    def level(self, steps: list[int], rng: np.random.Generator) -> np.ndarray:
        """Given the steps, the level's mean and a draw of it."""
        inverse = self._given(steps)[1]
        noise = np.outer([0, 1], rng.standard_normal(len(steps) + 1))
        sizes = (inverse @ self.with_values[steps] + noise[:, 1:]) @ inverse
        changes = np.zeros((2, self.n_rows + 1))
        unexplained = self.explained_values - sizes @ self.explained[:, steps].T
        changes[:, 0] = unexplained @ self.to_first_level
        changes[:, 0] += noise[:, 0] * np.linalg.norm(self.to_first_level)
        changes[:, 1:][:, steps] = sizes
        return self.first_value + self.sigma * np.cumsum(changes, axis=1)

    def sample(self, draws: int, moves: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """By date: the probability of a shift, the level's mean, and its draws."""
        steps: list[int] = []
        for _ in range(draws * moves // 4):
            steps = self.move(steps, rng)[0]
        probabilities, mean = np.zeros((2, self.n_rows + 1))
        levels = np.empty((draws, mean.size))
        for draw in levels:
            for _ in range(moves):
                steps, probability = self.move(steps, rng)
                probabilities[1:] += probability
            expected, draw[:] = self.level(steps, rng)
            mean += expected
        return np.minimum(probabilities / (draws * moves), 1), mean / draws, levels

    def smooth(
        self, draws: int, moves: int, rng: np.random.Generator, level: float
    ) -> pd.DataFrame:
        """By date, from two chains: the level with its band, and the probability of a shift."""
        chains = [self.sample(draws // 2, moves, rng) for _ in range(2)]
        probabilities, means, levels = zip(*chains, strict=True)
        pooled = np.concatenate(levels)
        se = pooled.std(0)
        lower, upper = np.quantile(pooled, [(1 - level) / 2, (1 + level) / 2], axis=0)
        if np.sqrt(np.mean(((means[0] - means[1]) / se) ** 2)) > _CHAINS_AGREE:
            text = "Two chains of the shifts disagree on the level. Raise smooth's draws."
            warn(ConvergenceWarning(text))
        table = {"mean": np.mean(means, 0), "lower": lower, "upper": upper, "se": se}
        return pd.DataFrame(table | {"shift_probability": np.mean(probabilities, 0)})
