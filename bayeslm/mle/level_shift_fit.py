"""A fitted level-shift model: the smoothed level, the dates of its shifts, and forecasts."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg, signal, stats

from bayeslm.core import kim
from bayeslm.core.filters import correlate
from bayeslm.data.arguments import check_count, check_seed, check_share
from bayeslm.errors import ConvergenceWarning, warn
from bayeslm.mle import search
from bayeslm.mle.level_shift_search import state_space
from bayeslm.mle.result import LikelihoodFit
from bayeslm.results.forecasts import mixture_forecast, normal_forecast
from bayeslm.runtime.batches import run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslm.mle.level_shift import LevelShiftARFIMA  # noqa: F401 (named in the base class)


SHIFT_NAMES = ["shift_probability", "shift_variance"]

# The sampler's cost grows with the square of each of these.
_MOST_SAMPLED_SHIFTS = 40
_MOST_SAMPLED_GAPS = 500
_CHAINS_AGREE = 0.5  # the typical gap between the two chains' levels, in standard deviations
_MERGED = 0.05  # the relative gap within which two variances of a forecast's mixture become one


def can_sample(z: np.ndarray, probability: float) -> bool:
    """Whether exact smoothing is affordable. At a probability of 0 or 1 it is Gaussian."""
    few = probability * z.size <= _MOST_SAMPLED_SHIFTS and np.isnan(z).sum() <= _MOST_SAMPLED_GAPS
    return bool(few or probability in (0, 1))


@dataclass(frozen=True, repr=False, eq=False)
class LevelShiftFit(LikelihoodFit["LevelShiftARFIMA"]):
    """A fitted `LevelShiftARFIMA`.

    ``params`` holds mu, the level at the first observation; d, sigma2, ar1, ..., ma1, ...; and
    ``shift_probability`` and ``shift_variance``. ``loglike`` is given the first observation.
    ``modes`` has no column for mu, which is not searched for.

    Its forecasts take the parameters as known, and have a column ``se``. Their intervals are those
    of a mixture over the shifts to come.

    Attributes
    ----------
    warnings : tuple of str
        The notes that cast doubt on the estimate of d.
    """

    warnings: tuple[str, ...]

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Asymptotic confidence intervals, on the log scale for the shifts' two parameters."""
        table, estimate = super().conf_int(level), self.params[SHIFT_NAMES]
        factor = np.exp((table["upper"][SHIFT_NAMES] / estimate - 1).clip(upper=700))
        table.loc[SHIFT_NAMES, "lower"] = estimate / factor
        upper = (estimate * factor).where(factor < 1e300, np.inf)
        table.loc[SHIFT_NAMES, "upper"] = upper.clip(upper=[1, np.inf])
        return table

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By parameter: ``estimate``, ``se``, ``lower`` and ``upper``.

        There are no p-values: `level_shift_test` is the test for shifts.
        """
        return super().summary(level).drop(columns="pvalue")

    def _own_contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"warnings": self.warnings}, {}

    def _filter_params(self) -> tuple:
        """The parameters in the model's standardised units."""
        params, unit = self.params, self.model.scale**2
        shifts = params["shift_probability"], params["shift_variance"] / unit
        return params["d"], params["sigma2"] / unit, *search.arma_terms(params), shifts

    @cached_property
    def _filtered(self) -> kim.Filtered:
        return self.model._filter(self._filter_params())

    @property
    def resid(self) -> pd.Series:
        """The errors of the one-step predictions, at each observation but the first."""
        return self._errors().dropna()

    @property
    def standardised_resid(self) -> pd.Series:
        """The errors over their standard deviations. Shifts give them heavy tails."""
        sd = self.model.scale * np.sqrt(self._filtered.predicted_variance)
        return (self._errors() / sd).dropna()

    def _normal_scores(self) -> np.ndarray:
        """With the tail probabilities of the errors, which are normal with or without a shift."""
        errors, (probability, shift) = self._errors().to_numpy(), self.params[SHIFT_NAMES]
        unshifted = self.model.scale**2 * self._filtered.predicted_variance - probability * shift
        sds = np.sqrt([unshifted, unshifted + shift])
        tails = np.array([1 - probability, probability]) @ stats.norm.sf(np.abs(errors) / sds)
        return np.copysign(stats.norm.isf(tails.clip(1e-300)), errors)

    def _errors(self) -> pd.Series:
        later = self.y.iloc[self.model.n_leading + 1 :]
        return (later - self.fittedvalues.to_numpy()).rename("resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The one-step predictions, at each date after the first observation."""
        model, later = self.model, slice(self.model.n_leading + 1, None)
        predicted = model.centre + model.scale * self._filtered.predicted
        return pd.Series(
            predicted + model.terms.offset()[later], self.y.index[later], name="fitted"
        )

    def smooth(
        self, level: float = 0.95, *, draws: int = 1000, seed: int | None = 0
    ) -> pd.DataFrame:
        """By date, given the whole series: ``mean``, ``lower``, ``upper`` and ``se`` of the level,
        and ``shift_probability``. The parameters are taken as known. The level is without any
        trend and seasons.

        With up to 40 shifts expected and 500 values missing, these come from Gibbs sampling of
        the shifts. With more, as a note of the fit says, the probabilities are the filter's and
        the level is a Gaussian approximation. At a shift probability of 0 or 1 that is exact.

        Parameters
        ----------
        level : float
            The coverage of the band.
        draws : int
            Of the Gibbs sampler, over two chains. At least 100.
        seed : int or None
            Of the sampler. ``None`` takes a fresh one.
        """
        check_share("level", level)
        draws, rng = check_count("draws", draws, 100), np.random.default_rng(check_seed(seed))
        z, (probability, variance) = self.model.standardised, self._filter_params()[-1]
        system = run(state_space, *self._filter_params(), truncation=self.model.truncation)
        if can_sample(z, probability) and 0 < probability < 1:
            moves = 4 + int(probability * z.size) // 4
            table = ShiftRegression(z, system).smooth(draws, moves, rng, level)
        else:
            filtered = np.zeros(z.size)
            if probability > 0:
                filtered[1:] = self._filtered.shift_probability
            # The filter sees a shift within a gap only after it, and cannot tell its date.
            stretch = np.append(0, np.cumsum(~np.isnan(z))[:-1])
            filtered = (np.bincount(stretch, filtered) / np.bincount(stretch))[stretch]
            mean, level_variance = run(kim.smooth_gaussian, z, system, filtered * variance)
            table = normal_forecast(mean, level_variance.clip(0), pd.RangeIndex(z.size), level)
            table["shift_probability"] = filtered

        # Before the first observation only the shifts' distribution is known.
        back = np.arange(self.model.n_leading, 0, -1)
        level_variance = table["se"][0] ** 2 + back * probability * variance
        earlier = normal_forecast(table["mean"][0], level_variance, pd.Index(back), level)
        table = pd.concat([earlier.assign(shift_probability=0.0), table]).set_axis(self.y.index)
        table.iloc[1 : back.size + 1, -1] = probability
        table[["mean", "lower", "upper", "se"]] *= self.model.scale
        table[["mean", "lower", "upper"]] += self.model.centre
        return table

    @cached_property
    def _smoothed(self) -> pd.DataFrame:
        return self.smooth()

    @property
    def level(self) -> pd.Series:
        """The smoothed level; `smooth` has its bands."""
        return self._smoothed["mean"].rename("level")

    @property
    def shift_probability(self) -> pd.Series:
        """The probability that the level shifted at each date."""
        return self._smoothed["shift_probability"].copy()

    def _own_forecast(self, future: pd.DataFrame, level: float, cumulative: bool) -> pd.DataFrame:
        steps, (probability, shift_variance) = len(future), self.params[SHIFT_NAMES]
        mean, variance = self._without_new_shifts(steps, cumulative)
        weights, sizes = (_summed_shifts if cumulative else _counted_shifts)(probability, steps)
        variances = variance[:, None] + sizes * shift_variance
        return mixture_forecast(weights, mean[:, None], variances, future.index, level)

    def _without_new_shifts(self, steps: int, cumulative: bool) -> tuple[np.ndarray, np.ndarray]:
        """The means and the variances of the next values, or of their running sums."""
        model, z = self.model, self.model.standardised
        system = run(state_space, *self._filter_params(), truncation=model.truncation)
        state, covariance = run(kim.last_state, z, system)
        # A filtered value is a shock plus two elements of the state: its date's, and the level's.
        loadings = np.column_stack([np.eye(steps, state.size - 1), np.ones(steps)])
        known = np.convolve(np.nan_to_num(z - z[0]), np.pad(system.weights, (0, steps)))
        filtered = loadings @ state - known[z.size : z.size + steps]
        unfiltered = partial(signal.lfilter, [1], system.weights, axis=0)
        mean = model.centre + model.scale * (z[0] + unfiltered(filtered))
        effects, response = unfiltered(loadings), unfiltered(signal.unit_impulse(steps))
        if cumulative:
            mean, effects, response = mean.cumsum(), effects.cumsum(axis=0), response.cumsum()
        of_state = (effects @ covariance * effects).sum(axis=1)
        return mean, model.scale**2 * (of_state + system.sigma2 * np.cumsum(response**2))

    def _plot(self, level: float, forecast: pd.DataFrame | None) -> "Figure":
        from bayeslm.plots.fitted import fit_axes, plot_level_shifts

        smoothed = self._smoothed if level == 0.95 else self.smooth(level)
        terms = self.model.terms.offset()
        smoothed = smoothed.assign(**{x: smoothed[x] + terms for x in ("mean", "lower", "upper")})
        figure, axes = fit_axes(self.name, below=1)
        plot_level_shifts(axes, self.y, smoothed, forecast, level)
        return figure


def _counted_shifts(probability: float, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """By date: the chances of the numbers of new shifts so far, and those numbers."""
    n_shifts = stats.binom(np.arange(1, steps + 1)[:, None], probability)
    fewest, most = n_shifts.interval(1 - 1e-12)
    counts = fewest + np.arange(np.max(most - fewest) + 1)
    return n_shifts.pmf(counts), counts


def _summed_shifts(probability: float, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """By date: the chances of the variances that new shifts add to a sum, and those variances.

    A shift that is in k of the values adds k squared times its own. Each date doubles the patterns
    of shifts, so those of nearly equal variance are merged at their mean.
    """
    squares = np.arange(1.0, steps + 1) ** 2
    width = int(np.log1p(squares.sum()) / _MERGED) + 2
    chances, variances = [signal.unit_impulse(width)], [np.zeros(width)]
    for square in squares:
        chance = np.append((1 - probability) * chances[-1], probability * chances[-1])
        variance = np.append(variances[-1], variances[-1] + square)
        groups = (np.log1p(variance) / _MERGED).astype(int)
        chances.append(np.bincount(groups, chance, width))
        variances.append(np.bincount(groups, chance * variance, width) / chances[-1].clip(1e-300))
    return np.array(chances[1:]), np.array(variances[1:])


class ShiftRegression:
    """The smoothed level, and the dates of its shifts, at fixed parameters.

    Kim's smoother passes information back only through a Markov chain, and these shifts are
    independent, so it would return the filtered probabilities. Instead the filtered series is taken
    as a regression on a step at each date. A Gibbs sampler picks the steps, with their sizes
    integrated out. The number of steps keeps changing, so it runs in NumPy.

    Row k is date k + 1, in units of the shocks' standard deviation.
    """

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
            text = "Two chains of the shifts disagree on the level."
            warn(ConvergenceWarning(text, "Raise smooth's draws."))
        table = {"mean": np.mean(means, 0), "lower": lower, "upper": upper, "se": se}
        return pd.DataFrame(table | {"shift_probability": np.mean(probabilities, 0)})
