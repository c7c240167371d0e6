"""A fitted Markov-switching ARFIMA: its regimes and forecasts."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.signal import lfilter
from scipy.special import expit, logit

from bayeslm.core import viterbi
from bayeslm.core.filters import ma_weights
from bayeslm.core.stationary import noise_predictors
from bayeslm.data.arguments import normal_margin
from bayeslm.data.display import Block, Table, formatted, plural
from bayeslm.data.labels import label_text
from bayeslm.mle.result import LikelihoodFit
from bayeslm.mle.search import arma_names
from bayeslm.results.forecasts import mixture_forecast
from bayeslm.runtime.batches import run, run_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslm.mle.switching import MarkovSwitchingARFIMA  # noqa: F401 (named in the base class)


_MOST_DATES_NAMED = 12
_PAIRS = 2000  # of simulated paths, with the same regimes and opposite shocks


@dataclass(frozen=True, repr=False, eq=False)
class MarkovSwitchingFit(LikelihoodFit["MarkovSwitchingARFIMA"]):
    """A fitted `MarkovSwitchingARFIMA`.

    Regimes are numbered from 0 by rising mu, or sigma2 if mu does not switch, or else d. ``params``
    holds ``mu[0]``, ... for what switches and ``mu`` for what does not, the ARMA terms, and
    ``p[i->j]``, the probability of moving from regime i to j. Each regime's move to the last
    other regime is left out, as the rest imply it.

    Its forecasts take the parameters and the best path as known, and have the columns ``se`` and,
    for each regime, ``p[k]``. The interval is that of a mixture with one normal distribution for
    each regime, of the exact mean and variance. For a sum, or if the ARMA terms switch, it comes
    from 4000 simulated paths.

    Attributes
    ----------
    regimes : Series
        The most likely (Viterbi) path of regimes: the best path, for short.
    stationary : bool
        True for the Durbin-Levinson recursion, False for the moving average.
    """

    regimes: pd.Series
    stationary: bool
    _standardised: viterbi.Regimes

    @property
    def switch_dates(self) -> pd.Index:
        """The first date of each new regime."""
        return self.y.index[np.flatnonzero(np.diff(self.regimes)) + 1]

    @property
    def transition_matrix(self) -> pd.DataFrame:
        """The probability of moving from the row's regime to the column's."""
        table = Table(self._standardised.transition, copy=True)
        return table.rename_axis(index="from", columns="to")

    @property
    def expected_durations(self) -> pd.Series:
        """How many dates each regime lasts on average."""
        leaving = self._standardised.transition * (1 - np.eye(self.model.n_regimes))
        return pd.Series(1 / leaving.sum(1), name="duration").rename_axis("regime")

    def by_regime(self) -> pd.DataFrame:
        """For each regime: ``mu``, ``d``, ``sigma2``, expected ``duration`` and ``n_obs``.

        ARMA terms that switch are there too.
        """
        mu, d, sigma2, _, ar, ma = self._standardised
        model = self.model
        table = {
            "mu": model.centre + model.scale * mu,
            "d": np.resize(d, mu.size),
            "sigma2": model.scale**2 * sigma2,
        }
        if "arma" in model.switching:
            table |= zip(arma_names(model.order), np.hstack([ar, ma]).T, strict=True)
        counts = np.bincount(self.regimes, minlength=mu.size)
        return Table(table | {"duration": self.expected_durations, "n_obs": counts})

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Asymptotic confidence intervals, on the scale of log odds for the probabilities."""
        table, p = super().conf_int(level), self.params[self.params.index.str.startswith("p[")]
        margin = normal_margin(level) * self.bse[p.index] / (p * (1 - p))
        table.loc[p.index, "lower"] = expit(logit(p) - margin)
        table.loc[p.index, "upper"] = expit(logit(p) + margin)
        return table

    @cached_property
    def _innovations(self) -> tuple[np.ndarray, np.ndarray]:
        given = self.model.standardised, self._standardised, self.regimes.to_numpy()
        return run(viterbi.path_errors, *given, stationary=self.stationary)

    @property
    def resid(self) -> pd.Series:
        """The errors of the one-step predictions, given the best path."""
        replaced = self.y - self.model.terms.values
        return (self.model.scale * self._innovations[0] + replaced).rename("resid")

    @property
    def standardised_resid(self) -> pd.Series:
        """The errors over their standard deviations, given the best path."""
        return self.resid / (self.model.scale * np.sqrt(self._innovations[1]))

    def _own_forecast(self, future: pd.DataFrame, level: float, cumulative: bool) -> pd.DataFrame:
        index, regimes, past = future.index, self._standardised, self.regimes.to_numpy()
        stay = np.eye(self.model.n_regimes)
        powers = np.array([*accumulate([regimes.transition] * index.size, np.matmul, initial=stay)])
        probabilities, errors = powers[1:, past[-1]], np.pad(self._innovations[0], (0, index.size))
        chances = {f"p[{k}]": p for k, p in enumerate(probabilities.T)}
        if "arma" in self.model.switching:
            return self._simulated_forecast(index, level, cumulative).assign(**chances)
        series = partial(run, viterbi.series_from_errors, stationary=self.stationary)
        paths = [np.r_[past, [k] * index.size] for k in range(self.model.n_regimes)]
        means = [series(errors, regimes, path) for path in paths]
        mean = self.model.centre + self.model.scale * np.transpose(means)[past.size :]
        if cumulative:
            exact = (probabilities * mean).sum(axis=1).cumsum()
            return self._simulated_forecast(index, level, cumulative).assign(mean=exact, **chances)
        variance = self.model.scale**2 * self._variances(probabilities, powers)
        table = mixture_forecast(probabilities, mean, variance, index, level)
        return table.assign(**chances)

    def _simulated_forecast(self, index: pd.Index, level: float, cumulative: bool) -> pd.DataFrame:
        shares = (1 + level * np.array([-1, 1])) / 2
        given = self._innovations[0], self.regimes.to_numpy(), self._standardised, self.stationary
        paths = self.model.centre + self.model.scale * _future_paths(*given, index.size)
        if cumulative:
            paths = paths.cumsum(axis=1)
        lower, upper = np.quantile(paths, shares, axis=0)
        table = {"mean": paths.mean(0), "lower": lower, "upper": upper, "se": paths.std(0)}
        return pd.DataFrame(table, index)

    def _variances(self, probabilities: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Of each future value given its regime, which bears on the earlier shocks' regimes."""
        _, d, sigma2, _, ar, ma = self._standardised
        steps, filters = len(probabilities), (np.r_[1, ma], np.r_[1, -ar])
        scales, inflation = np.ones((2, steps))
        if self.stationary:
            predictors = run(noise_predictors, d[0], length=self.n_obs + steps)
            scales, inflation = np.array(predictors)[:, -steps:]
        weights, total = run(ma_weights, d, length=steps), np.zeros(probabilities.shape)
        for date in range(steps):
            left = steps - date
            response = lfilter(*filters, weights[:, :left] * scales[date] / scales[date:])
            shock_variances = (probabilities[date] * sigma2) @ powers[:left]
            total[date:] += response.T**2 * inflation[date] * shock_variances
        return total / probabilities

    def _plot(self, level: float, forecast: pd.DataFrame | None) -> "Figure":
        from bayeslm.plots.fitted import fit_axes, plot_regimes

        table, names = self.by_regime(), [x for x in self.model.switching if x != "arma"]
        if "arma" in self.model.switching:
            names += arma_names(self.model.order)
        labels = [
            f"{k}: " + "\n".join(f"{name} {row[name]:.3g}" for name in names)
            for k, row in table.iterrows()
        ]
        path = self.regimes.to_numpy()
        means = table["mu"].to_numpy()[path] + self.model.terms.offset()
        figure, axes = fit_axes(self.name, below=1)
        plot_regimes(axes, self.y, path, means, labels, forecast, level)
        return figure

    def _own_contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        arrays = {f"standard_{name}": x for name, x in self._standardised._asdict().items()}
        return {"stationary": self.stationary}, arrays | {"regimes": self.regimes}

    def _blocks(self) -> list[Block]:
        heading, table, *notes = super()._blocks()
        dates = list(map(label_text, self.switch_dates))
        named = ": " + ", ".join(dates) if 0 < len(dates) <= _MOST_DATES_NAMED else ""
        regimes = formatted(self.by_regime(), n_obs="d")
        switches = f"The best path switches {plural(len(dates), 'time')}{named}."
        return [heading, table, regimes, switches, *notes]


def _future_paths(
    errors: np.ndarray, past: np.ndarray, regimes: viterbi.Regimes, stationary: bool, steps: int
) -> np.ndarray:
    """A row a path, after these one-step errors and regimes. The seed is fixed."""
    rng, later = np.random.default_rng(0), [np.full(_PAIRS, past[-1])]
    for _ in range(steps):
        uniform = (rng.permutation(_PAIRS) + 0.5) / _PAIRS
        later.append(
            (regimes.transition[later[-1]].cumsum(axis=1)[:, :-1] < uniform[:, None]).sum(1)
        )
    normal = rng.standard_normal((_PAIRS, steps))
    rows = np.stack(
        [np.tile(np.transpose(later[1:]), (2, 1)), np.vstack([normal, -normal])], axis=1
    )
    return run_rows(_continue, rows, errors, past, regimes, stationary=stationary)


def _continue(
    row: Array, errors: Array, past: Array, regimes: viterbi.Regimes, *, stationary: bool
) -> Array:
    later, normal = row[0].astype(past.dtype), row[1]
    variances = regimes.sigma2[later]
    if stationary:
        variances *= noise_predictors(regimes.d[0], past.size + later.size)[1][past.size :]
    errors, path = jnp.append(errors, jnp.sqrt(variances) * normal), jnp.append(past, later)
    return viterbi.series_from_errors(errors, regimes, path, stationary=stationary)[past.size :]
