"""Predictive checks and residuals: would the model make a series like this one?

A replicate is a series that is simulated from one draw of the parameters. ArviZ gets replicates
from the posterior and from the prior, and the likelihood of each value. `check_autocorrelations`
compares the autocorrelations of the replicates with those of the series.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.specification import Specification
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.state import Target
from bayeslm.components.component import Params
from bayeslm.components.parameters import Draws
from bayeslm.core.arrays import by_regime
from bayeslm.core.host import padded_size
from bayeslm.core.random import make_key, to_normal, uniforms
from bayeslm.core.spectral import sample_autocovariances
from bayeslm.data import arguments
from bayeslm.data.display import Block, Printable, Table, formatted
from bayeslm.mcmc.diagnostics import tails
from bayeslm.runtime.batches import in_batches, map_in_batches, rows_of
from bayeslm.runtime.compiling import float64, quick_jit
from bayeslm.simulation.changepoint import series_from_shocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPLICATES = 500
_ERROR_DRAWS = 200  # over which the residuals are averaged
_USUAL_LAGS = 50
_REMEDIES = {  # by what has autocorrelations that the model does not reproduce
    "series": "more breaks, or breaks in d",
    "residuals": "ARMA terms, with order=(1, 0) or more",
    "squared residuals": "garch=True, or the log of the series",
}


@dataclass(frozen=True, repr=False, eq=False)
class AutocorrelationCheck(Printable):
    """Autocorrelations of the series, its residuals and their squares, beside replicated ones.

    Attributes
    ----------
    table : pandas.DataFrame
        By ``of`` and ``lag``: the ``observed`` value, and the ``mean``, ``lower`` and ``upper`` of
        the replicates. Residuals are standardised, and their observed value is a posterior mean.
    pvalues : pandas.Series
        By ``of``: the share of the draws whose replicate strays further, over all the lags.
    """

    table: pd.DataFrame
    pvalues: pd.Series
    level: float

    def summary(self) -> pd.DataFrame:
        """By ``of``: the ``pvalue``, and the share of the lags ``outside`` the interval."""
        observed = self.table["observed"]
        outside = (observed < self.table["lower"]) | (observed > self.table["upper"])
        return Table(self.pvalues).assign(outside=outside.groupby("of").mean())

    def plot(self) -> "Figure":
        """The observed autocorrelations over the bands of the replicates."""
        from bayeslm.plots.fitted import plot_check

        return plot_check(self.table, self.pvalues, self.level)

    def _blocks(self) -> list[Block]:
        lags = self.table.index.get_level_values("lag").max()
        heading = f"Posterior predictive check of {lags} autocorrelations, {self.level:.0%} bands"
        notes = [
            f"The model does not reproduce those of the {of}. Try {_REMEDIES[of]}."
            for of in self.pvalues.index[self.pvalues < 0.05]
        ]
        return [heading, formatted(self.summary(), ".3f"), *notes]


def check_autocorrelations(
    model: Specification, draws: Draws, lags: int | None, level: float, seed: int | None
) -> AutocorrelationCheck:
    """See `ChangePointFit.check_autocorrelations`."""
    lags = min(_USUAL_LAGS, model.n_obs // 4) if lags is None else lags
    if arguments.check_count("lags", lags, 1) >= model.n_obs:
        raise ValueError(f"lags must be below the {model.n_obs} observations; got {lags}.")
    quantiles = tails(level)
    problem, rng = Standardised(model), np.random.default_rng(arguments.check_seed(seed))
    points = problem.thinned(draws, _REPLICATES)
    seeds = rng.integers(2**32, size=(len(points.d), 2), dtype=np.uint32)

    def autocorrelations(rows: tuple[Params, np.ndarray]) -> tuple[Array, Array]:
        shocks, normal = problem.padded.shocks, np.asarray(_normals(rows[1], problem.size))
        z = shocks.from_normal(normal.T, shocks.values(rows[0])).T
        return _autocorrelations(target, rows[0], z, padded_size(lags + 1))

    with float64():
        target = jax.device_put(problem.target())
        observed, replicated = in_batches(autocorrelations, (points, seeds))
    observed, replicated = observed[..., 1 : lags + 1], replicated[..., 1 : lags + 1]

    mean, (lower, upper) = replicated.mean(axis=0), np.quantile(replicated, quantiles, axis=0)
    columns = {"observed": observed.mean(axis=0), "mean": mean, "lower": lower, "upper": upper}
    index = pd.MultiIndex.from_product([list(_REMEDIES), range(1, lags + 1)], names=["of", "lag"])
    table = pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index)

    def discrepancy(x: np.ndarray) -> np.ndarray:
        return (((x - mean) / replicated.std(axis=0)) ** 2).sum(axis=-1)

    further = (discrepancy(replicated) >= discrepancy(observed)).mean(axis=0)
    pvalues = pd.Series(further, pd.Index(list(_REMEDIES), name="of"), name="pvalue")
    return AutocorrelationCheck(table, pvalues, level)


@partial(quick_jit, static=("size",))
def _normals(seeds: Array, size: int) -> Array:
    return lax.map(lambda seed: to_normal(uniforms(make_key(seed), size)), seeds)


@partial(quick_jit, static=("width",))
def _autocorrelations(target: Target, points: Params, z: Array, width: int) -> tuple[Array, Array]:
    """For each draw, those of the data and of the replicate that has the innovations ``z``."""

    def autocorrelations(y: Array, residuals: Array) -> Array:
        x = density.observed(target, jnp.stack([y, residuals, residuals**2]))
        x = density.observed(target, x - x.sum(axis=1, keepdims=True) / target.n_obs)
        gamma = sample_autocovariances(x)[:, :width]
        return gamma / gamma[:, :1]

    def one(row: tuple[Params, Array]) -> tuple[Array, Array]:
        params, z = row
        errors, spread = _errors_and_spread(target, params)
        seen = autocorrelations(target.mean.filled(params, target.data.y), errors / spread)
        return seen, autocorrelations(_replicate(target, params, z), z)

    return lax.map(one, (points, z))


def mean_errors(model: Specification, draws: Draws) -> pd.DataFrame:
    """By date, the posterior means of the error, ``resid``, and of its sd, ``volatility``."""
    problem = Standardised(model)
    points = problem.thinned(draws, _ERROR_DRAWS)
    rows = map_in_batches(_errors_and_spread, problem.target(), points)
    errors, spread = (problem.scale * x.mean(axis=0)[: model.n_obs] for x in rows)
    errors = np.where(problem.seen, errors, np.nan)
    return pd.DataFrame({"resid": errors, "volatility": np.abs(spread)}, model.y.index)


def _errors_and_spread(target: Target, params: Params) -> tuple[Array, Array]:
    """One draw's errors, and the standard deviation of each given the past."""
    errors = density.state_at(target, params).errors
    sigma2 = by_regime(jnp.exp(params.log_sigma2), density.regimes(target, params.breaks))
    return errors, jnp.sqrt(sigma2 * density.variance_factors(target, params, errors))


def pointwise_loglike(problem: Standardised, points: Params) -> np.ndarray:
    """The log density of each value in the user's units, with a row for each padded draw."""
    terms = map_in_batches(_pointwise_loglike, problem.target(), points)
    return terms[:, : problem.model.n_obs] - np.log(abs(problem.scale))


def _pointwise_loglike(target: Target, params: Params) -> Array:
    return density.pointwise_loglike(target, params, density.direct_errors(target, params))


def replicates(problem: Standardised, points: Params, rng: np.random.Generator) -> np.ndarray:
    """A series from each padded draw, in the user's units."""
    shocks, normal = problem.padded.shocks, rng.standard_normal((problem.size, len(points.d)))
    z = shocks.from_normal(normal, shocks.values(points)).T
    series = map_in_batches(_replicate, problem.target(), points, z)
    return problem.centre + problem.scale * series[:, : problem.model.n_obs]


def from_prior(
    problem: Standardised, count: int, rng: np.random.Generator
) -> tuple[Draws, np.ndarray]:
    """Draws from the prior as one chain, and a series from each."""
    declared = problem.components.standardised(problem.centre, problem.scale).parameters
    dates, values = declared["breaks"].prior, {}
    for name, one in declared.items():
        shape, has_prior = (count, *one.shape), name not in ("stay", "imputed")
        values[one.key] = one.prior.sample(rng, shape) if has_prior else np.zeros(shape)
    lengths = np.diff(values["breaks"], prepend=0)
    values["stay"] = rng.beta(dates.stay[0] + lengths - 1, dates.stay[1] + 1)
    draws = problem.to_draws(rows_of(Params(**values), np.newaxis))
    draws.pop("imputed", None)
    return draws, replicates(problem, problem.pad(Params(**values)), rng)


def _replicate(target: Target, params: Params, z: Array) -> Array:
    """The series that has these innovations."""
    u = target.shocks.simulate(z, target.shocks.values(params))
    regimes = params.mu, params.d, jnp.exp(params.log_sigma2), params.breaks
    y = series_from_shocks(u, *regimes, target.memory.terms(params))
    return y + target.mean.of_terms(params)
