"""The model's errors, likelihood and prior, from a filtered series.

The errors are linear in the means: a jump at time b takes ``jump * step[t - b]`` off the error at
t, where ``step`` is the filtered unit step. So a change of the means or of the dates needs no
further FFT.

Nor does a small change of d. The filter is an entire function of d, which varies no faster than
T**d does. So near one d, a polynomial through a few exact values errs by about 1e-13 of the result:
close to the FFT's own rounding, for one small matrix product. `filter_near` uses that.
"""

from collections.abc import Collection
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.changepoint.state import Filtered, State, Target
from bayeslm.components import component
from bayeslm.components.component import Params, flatten
from bayeslm.core.arrays import (
    bounds,
    from_own_row,
    map_rows,
    regime_of,
    row,
    running_sum,
    window,
)
from bayeslm.core.filters import convolve, from_spectrum, spectrum

_SHORT_SERIES = 1000  # in a shorter one d strays further, so its table must reach further


def times(target: Target) -> Array:
    """The position of every value, those past the end of the series included."""
    return jnp.arange(target.size, dtype=jnp.int32)


def observed(target: Target, x: Array) -> Array:
    """``x``, with zeros past the end of the series."""
    return jnp.where(times(target) < target.n_obs, x, 0.0)


def in_use(target: Target, n_values: int) -> Array:
    """Which values of a parameter belong to a regime of the model."""
    return jnp.arange(n_values) <= target.n_breaks


def lengths(target: Target, breaks: Array, n_values: int) -> Array:
    """How many observations inform each value of a parameter."""
    starts, ends = bounds(breaks, target.n_obs)
    return ends - starts if n_values > 1 else jnp.reshape(target.n_obs, 1)


def regimes(target: Target, breaks: Array) -> Array:
    """The regime of every observation."""
    return regime_of(times(target), breaks)


def membership(target: Target, breaks: Array, n_values: int) -> Array:
    """A row for each value of a parameter: 1 at the observations that inform it, else 0."""
    starts, ends = bounds(breaks[: n_values - 1], target.n_obs)
    return jnp.where((starts[:, None] <= times(target)) & (times(target) < ends[:, None]), 1.0, 0.0)


def regime_sums(target: Target, x: Array, breaks: Array, n_values: int) -> Array:
    """The sum of ``x``, zero past the series, over the observations that inform each value."""
    return x.sum(keepdims=True) if n_values == 1 else membership(target, breaks, n_values) @ x


def by_date(target: Target, values: Array, breaks: Array) -> Array:
    """The value of each observation's regime, and zero past the series."""
    # Not by_regime: this runs many times a sweep, and need not count the regimes first.
    dates = jnp.arange(target.size, dtype=float)
    spread = jnp.broadcast_to(values[0], dates.shape)
    for k in range(1, values.size):
        spread = jnp.where(dates >= breaks[k - 1], values[k], spread)
    return jnp.where(dates < target.n_obs, spread, 0.0)


def _filter_with(target: Target, params: Params, d: Array) -> Filtered:
    """Filter the series, a unit step and the mean's columns with each of these d."""

    def one_row(d: Array) -> Filtered:
        weights, spectra = target.memory.weights(params, d, target.size), target.data.spectra
        transfer = spectrum(weights)
        return Filtered(
            from_spectrum(transfer * target.data.spectrum, target.size),
            jnp.pad(running_sum(weights), (target.size, 0)),
            None if spectra is None else from_spectrum(transfer * spectra, target.size),
        )

    return map_rows(one_row, d, target.n_regimes)


def apply_filter(target: Target, params: Params) -> Filtered:
    """`_filter_with` the parameters' own d. One outside its prior is put on the edge."""
    return _filter_with(target, params, jnp.clip(params.d, *target.prior.d))


class ChebyshevTable(NamedTuple):
    """The filtered series and step, end to end, at Chebyshev's nodes around one d."""

    centre: Array
    values: Array


def chebyshev_table(target: Target, params: Params) -> ChebyshevTable | None:
    """The exact filters around the chain's d, if d is all that its filter depends on."""
    ar, ma, truncation = target.memory.terms(params)
    plain = params.d.size + ar.size + ma.size == 1 and truncation is None
    if not plain or target.mean.shared:
        return None

    nodes, reach = _nodes_and_reach(target.size)

    def at(node: Array) -> Array:
        filtered = _filter_with(target, params, params.d + reach * node)
        return jnp.append(filtered.y, filtered.step)

    return ChebyshevTable(params.d[0], lax.map(at, nodes))


def filter_near(target: Target, params: Params, table: ChebyshevTable | None) -> Filtered:
    """`apply_filter`, by interpolation where that reaches."""
    if table is None:
        return apply_filter(target, params)
    nodes, reach = _nodes_and_reach(target.size)
    x, others = (params.d[0] - table.centre) / reach, ~np.eye(nodes.size, dtype=bool)

    def interpolate() -> Filtered:
        weights = jnp.where(others, x - nodes, 1.0).prod(axis=1)
        weights /= np.prod(nodes[:, None] - nodes, axis=1, where=others)
        y, step = jnp.split(weights @ table.values, 2)
        return Filtered(y[None], jnp.pad(step, (step.size, 0))[None])

    return lax.cond(jnp.abs(x) <= 1, interpolate, lambda: apply_filter(target, params))


def _nodes_and_reach(size: int) -> tuple[np.ndarray, float]:
    """Chebyshev's nodes on (-1, 1), and the distance in d that they cover on each side."""
    count, reach = (18, 2.4) if size < _SHORT_SERIES else (12, 0.75)
    return np.cos(np.pi * (np.arange(count) + 0.5) / count), reach / np.log(size)


def less_terms(target: Target, filtered: Filtered, params: Params) -> Filtered:
    """The filtered series, with its gaps filled and its shared terms taken off."""
    if filtered.columns is None:
        return filtered
    terms = flatten(target.mean.shared, params) @ filtered.columns
    return Filtered(filtered.y - terms, filtered.padded_step)


def jumps(mu: Array) -> Array:
    """The first mean, then the change at each break."""
    return jnp.diff(mu, prepend=0.0)


def step_response(filtered: Filtered, regime: Array, lag: Array) -> Array:
    """The effect of a unit jump in the mean on an error in ``regime``, ``lag`` steps later."""
    return from_own_row(filtered.padded_step, regime, lag + filtered.y.shape[1])


def delayed_step(filtered: Filtered, regime: Array, start: Array) -> Array:
    """The effect on every error of a unit jump in the mean at ``start``."""
    if len(filtered.y) == 1:
        return window(filtered.padded_step[0], regime.size - start, regime.size)
    return step_response(filtered, regime, jnp.arange(regime.size, dtype=jnp.int32) - start)


def errors(target: Target, filtered: Filtered, params: Params) -> Array:
    """The one-step prediction errors."""
    filtered, mu, breaks = less_terms(target, filtered, params), params.mu, params.breaks
    regime = regimes(target, breaks)
    remainder = from_own_row(filtered.y, regime) - mu[0] * from_own_row(filtered.step, regime)
    if mu.size > 1:
        changes = jnp.diff(mu)

        def take_off(k: Array, remainder: Array) -> Array:
            return remainder - row(changes, k) * delayed_step(filtered, regime, row(breaks, k))

        remainder = lax.fori_loop(0, target.n_breaks, take_off, remainder)
    return observed(target, remainder)


def deviations(target: Target, params: Params) -> Array:
    """The series less its mean."""
    mean = target.mean.path(params, regimes(target, params.breaks))
    return observed(target, target.mean.filled(params, target.data.y) - mean)


def direct_errors(target: Target, params: Params) -> Array:
    """`errors` for a single use, and for any d."""
    weights = target.memory.weights(params, params.d, target.size)
    rows = convolve(weights, deviations(target, params))
    return observed(target, from_own_row(rows, regimes(target, params.breaks)))


def state_at(target: Target, params: Params, filtered: Filtered | None = None) -> State:
    """A chain at these parameters. Give ``filtered`` if it is at hand."""
    filtered = apply_filter(target, params) if filtered is None else filtered
    return State(params, filtered, errors(target, filtered, params))


def precisions(target: Target, params: Params) -> Array:
    """1 / sigma2 at every observation."""
    return by_date(target, jnp.exp(-params.log_sigma2), params.breaks)


def over_sigma(target: Target, params: Params, x: Array) -> Array:
    """``x`` over each observation's sigma. Of the errors, this is the u of `Shocks`."""
    return x * by_date(target, jnp.exp(-params.log_sigma2 / 2), params.breaks)


def variance_factors(target: Target, params: Params, errors: Array) -> Array:
    """Each error's variance given the past, over its regime's sigma2."""
    u = over_sigma(target, params, errors)
    factors = target.shocks.variance_factors(u, target.shocks.values(params))
    return jnp.broadcast_to(factors, errors.shape)


def log_variances(target: Target, params: Params) -> Array:
    """The sum of log sigma2 over the observations."""
    return lengths(target, params.breaks, params.log_sigma2.size) @ params.log_sigma2


def log_terms(target: Target, params: Params, errors: Array) -> Array:
    """Each observation's term of the log-likelihood, apart from its `log_variances`."""
    u = over_sigma(target, params, errors)
    return observed(target, target.shocks.log_terms(u, target.shocks.values(params)))


def loglike(target: Target, params: Params, errors: Array) -> Array:
    """The log-likelihood of parameters whose errors these are."""
    return log_terms(target, params, errors).sum() - log_variances(target, params) / 2


def pointwise_loglike(target: Target, params: Params, errors: Array) -> Array:
    """The log density of each value, given the earlier ones."""
    return log_terms(target, params, errors) - by_date(target, params.log_sigma2, params.breaks) / 2


def observed_loglike(target: Target, params: Params, errors: Array) -> Array:
    """`loglike` without the terms of the missing values."""
    if target.mean.gaps is None:
        return loglike(target, params, errors)
    return pointwise_loglike(target, params, errors).at[target.mean.gaps].set(0.0).sum()


def error_score(target: Target, params: Params, errors: Array) -> tuple[Array, Array]:
    """The derivative of the log-likelihood in each error, and the information in each."""
    u, inside = over_sigma(target, params, errors), times(target) < target.n_obs
    score, information = target.shocks.error_score(u, target.shocks.values(params), inside)
    return over_sigma(target, params, score), information * precisions(target, params)


def log_prior(target: Target, params: Params, without: Collection[str] = ()) -> Array:
    """The log prior on the sampled scales, up to a constant, but for the names in ``without``.

    The stay probabilities are integrated out.
    """
    declared = target.model.parameters.values()
    block = [one for one in declared if one.prior is not None and one.name not in without]
    return component.log_prior(block, params, target.n_regimes)
