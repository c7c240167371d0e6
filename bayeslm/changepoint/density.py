"""The model's errors, likelihood and prior, from a filtered series.

The errors are linear in the means: a jump at time b takes ``jump * step[t - b]`` off the error at
t. So a change of the means or of the dates needs no further FFT.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_sigmoid
from jax.scipy.special import gammaln

from bayeslm.changepoint.short_run import garch_coefficients
from bayeslm.changepoint.state import Filtered, Parameters, PriorArrays, State, Target, apply_filter
from bayeslm.core.banded import from_own_row, regime_of
from bayeslm.core.garch import through_later_factors, variance_factors
from bayeslm.core.indexing import row, window


def times(target: Target) -> Array:
    """The position of every value, those past the end of the series included."""
    return jnp.arange(target.y.size, dtype=jnp.int32)


def observed(target: Target, x: Array) -> Array:
    """``x``, with zeros past the end of the series."""
    return jnp.where(times(target) < target.n_obs, x, 0.0)


def in_use(target: Target, n_values: int) -> Array:
    """Which values of a parameter belong to a regime of the model."""
    return jnp.arange(n_values) <= target.n_breaks


def bounds(breaks: Array, n_obs: Array) -> tuple[Array, Array]:
    """Where each regime starts, and where the next one does. Breaks run along the last axis."""
    zero = jnp.zeros((*breaks.shape[:-1], 1), breaks.dtype)
    return jnp.concatenate([zero, breaks], -1), jnp.concatenate([breaks, zero + n_obs], -1)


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


def errors(target: Target, filtered: Filtered, mu: Array, breaks: Array) -> Array:
    """The one-step prediction errors."""
    regime = regimes(target, breaks)
    remainder = from_own_row(filtered.y, regime) - mu[0] * from_own_row(filtered.step, regime)
    if mu.size > 1:
        changes = jnp.diff(mu)

        def take_off(k: Array, remainder: Array) -> Array:
            return remainder - row(changes, k) * delayed_step(filtered, regime, row(breaks, k))

        remainder = lax.fori_loop(0, target.n_breaks, take_off, remainder)
    return observed(target, remainder)


def state_at(target: Target, params: Parameters, log_step: dict[str, Array]) -> State:
    """A chain at these parameters."""
    filtered = apply_filter(target, params)
    return State(params, filtered, errors(target, filtered, params.mu, params.breaks), log_step)


def moved_to(
    target: Target, state: State, params: Parameters, filtered: Filtered | None = None
) -> State:
    """The chain at other parameters. Give ``filtered`` if it is at hand."""
    filtered = apply_filter(target, params) if filtered is None else filtered
    new_errors = errors(target, filtered, params.mu, params.breaks)
    return state._replace(params=params, filtered=filtered, errors=new_errors)


def regime_precisions(target: Target, params: Parameters) -> Array:
    """1 / sigma2 at every observation, and zero past the series."""
    # Not by_regime: this runs many times a sweep, and need not count the regimes first.
    dates, inverse = jnp.arange(target.y.size, dtype=float), 1 / params.sigma2
    precisions = jnp.broadcast_to(inverse[0], dates.shape)
    for k in range(1, inverse.size):
        precisions = jnp.where(dates >= params.breaks[k - 1], inverse[k], precisions)
    return jnp.where(dates < target.n_obs, precisions, 0.0)


def garch_factors(target: Target, params: Parameters, errors: Array) -> Array:
    """Each error's variance given the past, over its regime's sigma2. Without GARCH that is 1."""
    if params.garch is None:
        return jnp.ones(())
    squares = errors**2 * regime_precisions(target, params)
    return variance_factors(squares, *garch_coefficients(params.garch))


def log_variances(target: Target, params: Parameters) -> Array:
    """The sum of log(2 pi sigma2) over the observations."""
    counts = lengths(target, params.breaks, params.sigma2.size)
    return counts @ jnp.log(2 * jnp.pi * params.sigma2)


def loglike(target: Target, params: Parameters, errors: Array) -> Array:
    """The log-likelihood of parameters whose errors these are."""
    terms = errors**2 * regime_precisions(target, params)
    if params.garch is not None:
        factors = garch_factors(target, params, errors)
        terms = terms / factors + observed(target, jnp.log(factors))
    return -0.5 * (terms.sum() + log_variances(target, params))


def error_slopes(target: Target, params: Parameters, errors: Array) -> tuple[Array, Array]:
    """The derivative of the log-likelihood in each error, and each error's precision."""
    precisions, factors = regime_precisions(target, params), garch_factors(target, params, errors)
    slopes = -errors * precisions / factors
    if params.garch is not None:
        by_factor = observed(target, (errors**2 * precisions / factors - 1) / (2 * factors))
        later = through_later_factors(by_factor, *garch_coefficients(params.garch))
        slopes += 2 * later * errors * precisions
    return slopes, precisions / factors


def log_duration_prior(target: Target, starts: Array, ends: Array) -> Array:
    """The unnormalised log prior weight of regimes, with the stay probability integrated out."""
    prior, length = target.prior, ends - starts
    weight = jnp.where(ends == target.n_obs, 0.0, prior.log_duration.at[length].get(mode="clip"))
    return jnp.where((length >= prior.min_duration) & (ends <= target.n_obs), weight, -jnp.inf)


def log_memory_prior(prior: PriorArrays, d: Array) -> Array:
    """The unnormalised log prior density of each d."""
    return jnp.where((prior.d[0] < d) & (d < prior.d[1]), 0.0, -jnp.inf)


def log_variance_prior(prior: PriorArrays, sigma2: Array) -> Array:
    """The unnormalised log prior density of each log sigma2."""
    return -prior.sigma2[0] * jnp.log(sigma2) - prior.sigma2[1] / sigma2


def log_logit_prior(pairs: Array, logits: Array) -> Array:
    """The unnormalised log density of the logits of Beta variables."""
    return pairs[:, 0] @ log_sigmoid(logits) + pairs[:, 1] @ log_sigmoid(-logits)


def log_truncation_prior(prior: PriorArrays, truncation: Array) -> Array:
    """The unnormalised log prior weight of a sampled M: a Poisson cut to its range."""
    assert prior.truncation is not None
    low, high = prior.truncation
    weight = truncation * jnp.log((low + high) / 2) - gammaln(truncation + 1.0)
    return jnp.where((low <= truncation) & (truncation <= high), weight, -jnp.inf)


def log_regime_prior(target: Target, params: Parameters) -> Array:
    """The unnormalised log prior of the breaks, d and log sigma2."""
    parts = (
        log_duration_prior(target, *bounds(params.breaks, target.n_obs)),
        log_memory_prior(target.prior, params.d),
        log_variance_prior(target.prior, params.sigma2),
    )
    return sum(jnp.where(in_use(target, part.size), part, 0.0).sum() for part in parts)  # type: ignore[return-value]


def log_shared_prior(prior: PriorArrays, params: Parameters) -> Array:
    """The unnormalised log prior of the ARMA and GARCH logits, and of a sampled M."""
    total = log_logit_prior(prior.arma, jnp.append(params.ar, params.ma))
    if params.garch is not None:
        total += log_logit_prior(prior.garch, params.garch)
    if prior.truncation is not None:
        total += log_truncation_prior(prior, params.truncation)
    return total
