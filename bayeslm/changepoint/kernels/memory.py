"""Updates of the filter: d alone, d with the ARMA terms, and the truncation lag."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import sigmoid
from jax.scipy.special import logit

from bayeslm.changepoint import collapsing, density
from bayeslm.changepoint.state import Filtered, State, Target
from bayeslm.components.component import Params, expand_prior, flatten, unflatten
from bayeslm.components.priors import LogitBeta
from bayeslm.core.arrays import by_regime, put, row, select
from bayeslm.core.filters import autoregress, lagged, log_difference
from bayeslm.core.linear import Gaussian
from bayeslm.core.random import metropolis, to_normal, uniforms
from bayeslm.mcmc.chain import Acceptance, Tuning
from bayeslm.mcmc.proposals import (
    Expansion,
    expansion,
    fisher_scoring,
    manifold_mala,
    population_monte_carlo,
    propose,
)
from bayeslm.runtime.compiling import quick_jit

_LANGEVIN_PASSES = 4
_SCORING_STEPS = 30  # of the search for a mode


def update_memory(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Move every d at once, each by its own test (Nonejad, 2013, section 3, step 2).

    Invariant: each d given all else. It affects only its own regime's errors. Dependent shocks
    carry those into the next regime, so with them this kernel serves only a shared d.
    """
    params, proposals = state.params, tuning.proposals
    draws = uniforms(key, 4, params.d.size)
    d, log_ratio = propose(
        draws[1:], params.d, _step_sizes(target, params, tuning), proposals.normal
    )
    moved = params.replace(d=d)
    proposed = density.state_at(
        target, moved, density.filter_near(target, moved, proposals.chebyshev)
    )

    new, old = (density.log_terms(target, params, x.errors) for x in (proposed, state))
    gain = density.regime_sums(target, new - old, params.breaks, d.size)
    accept, probability = metropolis(draws[0], gain + log_ratio + target.prior.d.log_density(d))
    if d.size == 1:
        return select(accept[0], proposed, state), {"d": probability[0]}

    used = density.in_use(target, d.size)
    filtered = _by_row(accept, proposed.filtered, state.filtered)
    taken = by_regime(accept, density.regimes(target, params.breaks))
    errors = jnp.where(taken, proposed.errors, state.errors)
    params = params.replace(d=jnp.where(accept, d, params.d))
    return State(params, filtered, errors), {"d": probability.mean(where=used)}


def update_collapsed_memory(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Move each regime's d in turn with the means integrated out, then draw the means.

    Invariant: d and the means given the rest, for conjugate shocks (Liu, 1994). After a spell of
    long memory, a regime's d and the means lie on a narrow ridge.
    """
    params, shared = state.params, collapsing.count_shared(target)
    for_terms, draws = jnp.split(uniforms(key, shared + 6 * params.d.size), [shared])
    draws = draws.reshape(6, -1)
    # The values before a regime can pin its d down far more than its length suggests, though the
    # partition's fit overrates that. So the step size is drawn between the two scales.
    longest = _step_sizes(target, params, tuning)
    fits = tuning.proposals.partition.segment_fits(params.breaks[None], target.n_obs)
    shortest = jnp.exp(tuning.log_step["d"]) * fits.d_spread[0]
    step = longest * jnp.minimum(shortest / longest, 1) ** draws[2]
    d, log_ratio = propose(draws[3:], params.d, step, tuning.proposals.normal)
    log_ratio += target.prior.d.log_density(d)
    proposed = density.apply_filter(target, params.replace(d=d))
    both = jax.tree.map(lambda *rows: jnp.stack(rows), proposed, state.filtered)
    new, old = lax.map(lambda one: collapsing.regime_moments(target, one, params), both)

    @jax.jit
    def integrate(accepted: Array) -> tuple[Gaussian, Array]:
        return collapsing.from_moments(target, jnp.where(accepted[:, None, None], new, old).sum(0))

    def move(k: Array, carry: tuple) -> tuple:
        (accepted, current), total = carry
        tried = put(accepted, k, True)
        fit = integrate(tried)
        accept, probability = metropolis(row(draws[0], k), fit[1] - current[1] + row(log_ratio, k))
        return select(accept, (tried, fit), carry[0]), total + probability

    none, count = jnp.zeros(d.size, bool), target.n_regimes
    start = (none, integrate(none)), jnp.zeros(())
    (accepted, (means, _)), total = lax.fori_loop(0, count, move, start)
    drawn = means.at(to_normal(jnp.append(draws[1, : params.mu.size], for_terms)))
    moved = collapsing.with_means(target, params.replace(d=jnp.where(accepted, d, params.d)), drawn)
    filtered = _by_row(accepted, proposed, state.filtered)
    return density.state_at(target, moved, filtered), {"d": total / count}


def _by_row(accept: Array, proposed: Filtered, current: Filtered) -> Filtered:
    """Each regime's proposed filter where its d was accepted, and else its current one."""
    return jax.vmap(select)(accept, proposed, current)


def _step_sizes(target: Target, params: Params, tuning: Tuning) -> Array:
    """For each d. Scaled to the regime's length, one tuned size suits it wherever its breaks go."""
    counts = density.lengths(target, params.breaks, params.d.size)
    spread = (counts * jnp.pi**2 / 6 + 12 / target.prior.d.width**2) ** -0.5
    return jnp.exp(tuning.log_step["d"]) * spread


def update_dynamics(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Manifold MALA steps (Girolami and Calderhead, 2011), and jumps to the tabulated modes.

    Invariant: d and the ARMA terms, given all else.
    """
    point, free, evaluate = _dynamics_conditional(target, state.params)
    _, moved, rate = manifold_mala(
        key, point, free, evaluate, _LANGEVIN_PASSES, tuning.proposals.modes
    )
    return moved, {target.memory.name: rate}


@quick_jit
def find_modes(target: Target, params: Params, starts: Array) -> Gaussian:
    """Normals at the modes that the starts lead to, and along their ridges, given all else.

    A row of ``starts`` has one logit for all the d, and then those of the ARMA terms.
    """
    _, free, evaluate = _dynamics_conditional(target, params)
    starts = jnp.hstack([starts[:, :1].repeat(params.d.size, axis=1), starts[:, 1:]])
    expand = jax.jit(lambda point: evaluate(point)[0])
    modes = lax.map(lambda start: fisher_scoring(start, expand, _SCORING_STEPS), starts)
    return population_monte_carlo(modes, free, expand)


def _dynamics_conditional(
    target: Target, params: Params
) -> tuple[Array, Array, Callable[[Array], tuple[Expansion, State]]]:
    """The logits of d and the ARMA terms, which of them are in use, and their log density."""
    prior, memory = target.prior.d, target.memory
    # Here d stands for the logit of its place in its range.
    block = [replace(target.model.parameters["d"], prior=LogitBeta(1.0, 1.0)), *memory.shared]
    free = jnp.concatenate([one.in_use(target.n_regimes) for one in block])

    def at(point: Array) -> Params:
        moved = params.replace(**unflatten(block, point))
        return moved.replace(d=prior.low + prior.width * sigmoid(moved.d))

    def coefficients(point: Array) -> Array:
        moved = at(point)
        return jnp.concatenate([moved.d, *memory.terms(moved)[:2]])

    def evaluate(point: Array) -> tuple[Expansion, State]:
        moved, _, errors = state = density.state_at(target, at(point))
        ar, ma, _ = memory.terms(moved)
        # The errors' derivatives. They are exact for one d and no truncation, and only guide.
        rows = [density.membership(target, params.breaks, params.d.size) * log_difference(errors)]
        for polynomial in (ar, -ma):
            undone = autoregress(polynomial, errors)
            rows += [-lagged(undone, lag + 1)[None] for lag in range(polynomial.size)]
        jacobian, chain = jnp.vstack(rows), jax.jacfwd(coefficients)(point)
        score, weights = density.error_score(target, moved, errors)
        likelihood = (
            density.loglike(target, moved, errors),
            jacobian @ score @ chain,
            chain.T @ ((jacobian * weights) @ jacobian.T) @ chain,
        )
        return expansion(likelihood, expand_prior(block, point, target.n_regimes), free=free), state

    shares = jnp.where(free[: params.d.size], (params.d - prior.low) / prior.width, 0.5)
    return flatten(block, params.replace(d=logit(shares))), free, evaluate


def update_truncation(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Propose M from a discrete Laplace distribution (Nonejad, 2013, section 3, step 3).

    Invariant: M given all else.
    """
    params, prior = state.params, target.prior.truncation
    size, side, test = uniforms(key, 3)
    # Never very small: the posterior of M is ragged, with modes several lags apart.
    scale = jnp.maximum(jnp.exp(tuning.log_step["truncation"]), (prior.high - prior.low) / 10)
    distance = jnp.ceil(-scale * jnp.log(size)).astype(params.truncation.dtype)
    lags = params.truncation + jnp.where(side < 0.5, -distance, distance)

    moved = params.replace(truncation=jnp.clip(lags, *prior))
    proposed = density.state_at(target, moved)
    gain = density.loglike(target, params, proposed.errors)
    gain -= density.loglike(target, params, state.errors)
    log_prior = prior.log_density(jnp.stack([lags, params.truncation]))
    accept, probability = metropolis(test, gain + log_prior[0] - log_prior[1])
    return select(accept, proposed, state), {"truncation": probability}
