"""Send breaks to distant dates, when the errors follow GARCH.

Other dates call for other GARCH coefficients, and so for other variances in every regime. So each
set of dates gets a normal fit of the means and one of the variances, made from the atlas alone,
and the chain keeps its place in the standard units of those fits as it moves.
"""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.collapsing import log_mean_prior, mean_gaussian
from bayeslm.changepoint.kernels.garch import (
    at_variance_point,
    variance_conditional,
    variance_point,
)
from bayeslm.changepoint.kernels.relocate import move_rates, named_rates, with_new_regimes
from bayeslm.changepoint.proposals.dates import (
    atlas_fits,
    propose_from_atlas,
    propose_nearby,
    propose_one_from_atlas,
)
from bayeslm.changepoint.proposals.scoring import climb
from bayeslm.changepoint.state import (
    MOVES,
    Acceptance,
    Filtered,
    Parameters,
    State,
    Target,
    apply_filter,
    choose,
)
from bayeslm.core.linear import Gaussian
from bayeslm.core.random import metropolis, to_index, uniforms

_SHARES = {propose_from_atlas: 0.3, propose_one_from_atlas: 0.6, propose_nearby: 0.1}
_CLIMBS = 2


def relocate_with_garch(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Propose new dates for several breaks or for one, with all else in its standard place."""
    slots = state.params.breaks.size
    draws = uniforms(key, MOVES + 1, 6 * slots + 9)

    def move(k: Array, carry: tuple) -> tuple:
        (here, log_density, normals, rates), first = carry, k == 0
        (kind, test), for_dates, for_regimes = jnp.split(draws[k], [2, 2 * slots + 5])
        which = to_index(kind, jnp.array(list(_SHARES.values())))
        proposal = lax.switch(which, list(_SHARES), for_dates, here.params.breaks, target)
        moved, log_ratio = with_new_regimes(for_regimes, here.params, target, proposal, ["d"])
        moved = choose(first, here.params, moved)
        filtered = apply_filter(target, moved) if moved.d.size > 1 else here.filtered

        fits = _fit(target, filtered, moved)
        own = (fit.standardise(x) for fit, x in zip(fits, _points(moved), strict=True))
        normals = choose(first, tuple(own), normals)
        mu, variances = (fit.at(normal) for fit, normal in zip(fits, normals, strict=True))
        moved = at_variance_point(moved._replace(mu=mu), variances)
        there = density.moved_to(target, here, moved, filtered)
        new = _log_posterior(target, there) - sum(fit.log_det_root for fit in fits)

        accept, probability = metropolis(test, new - log_density + log_ratio)
        # A fit that failed at the start leaves NaN there, and then no move is accepted.
        log_density = jnp.where(accept | first, new, log_density)
        rates += ~first * move_rates(probability, here.params.breaks, moved.breaks)
        return choose(accept & ~first, there, here), log_density, normals, rates

    # The first round only fits the current dates, so that the fit is compiled once.
    start = state, jnp.zeros(()), _points(state.params), jnp.zeros(2)
    state, _, _, rates = lax.fori_loop(0, state.moves + (state.moves > 0), move, start)
    return state, named_rates(rates / state.moves)


def _points(params: Parameters) -> tuple[Array, Array]:
    return params.mu, variance_point(params)


def _fit(target: Target, filtered: Filtered, params: Parameters) -> tuple[Gaussian, Gaussian]:
    """Normals for the two `_points`, which read neither of them."""
    assert target.atlas is not None
    log_sigma2 = atlas_fits(target, params.breaks[None]).log_sigma2[0, : params.sigma2.size]
    used = density.in_use(target, log_sigma2.size)
    start = jnp.append(jnp.where(used, log_sigma2, 0.0), target.atlas.pilot_garch)
    rough = at_variance_point(params, start)
    means, _ = mean_gaussian(target, filtered, rough)
    errors = density.errors(target, filtered, means.at(0.0), params.breaks)
    return means, climb(start, variance_conditional(target, rough, errors)[1], _CLIMBS)


def _log_posterior(target: Target, state: State) -> Array:
    return (
        density.loglike(target, state.params, state.errors)
        + log_mean_prior(target, state.params.mu)
        + density.log_regime_prior(target, state.params)
        + density.log_shared_prior(target.prior, state.params)
    )
