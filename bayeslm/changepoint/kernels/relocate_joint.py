"""Send breaks to distant dates, when the shocks are not conjugate and no mean integrates out.

Other dates call for other means and other parameters of the shocks. So each set of dates gets a
normal fit of each, made from the tables alone, and the chain keeps its place in the standard units
of those fits as it moves.
"""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.collapsing import mean_gaussian, means_of, with_means
from bayeslm.changepoint.kernels import relocate
from bayeslm.changepoint.kernels.shocks import shocks_conditional
from bayeslm.changepoint.proposals import dates
from bayeslm.changepoint.proposals.partition import ProductPartition
from bayeslm.changepoint.state import Filtered, State, Target
from bayeslm.components.values import Params, flatten, unflatten
from bayeslm.core.linear import Gaussian
from bayeslm.core.random import metropolis, to_index
from bayeslm.core.trees import select
from bayeslm.mcmc.modes import fisher_scoring
from bayeslm.mcmc.sweep import Acceptance, Tuning

_SHARES = {
    dates.propose_from_partition: 0.3,
    dates.propose_one_from_partition: 0.6,
    dates.propose_nearby: 0.1,
}
_SCORING_STEPS = 2


def relocate_jointly(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Propose new dates with all else in its standard place, as Green's (2003) generic jump does.

    Invariant: the dates, the means, the shocks' parameters and d, given the rest.
    """
    slots, partition = state.params.breaks.size, tuning.proposals.partition
    block, (draws, _, moves) = target.shocks.parameters, relocate.plan(key, slots, 0, tuning)

    def points(params: Params) -> tuple[Array, Array]:
        return means_of(target, params), flatten(block, params)

    def move(k: Array, carry: tuple) -> tuple:
        (here, log_density, normals, rates), first = carry, k == 0
        (kind, test), for_dates, for_regimes = jnp.split(draws[k], [2, 2 * slots + 5])
        which = to_index(kind, jnp.array(list(_SHARES.values())))
        proposal = lax.switch(
            which, list(_SHARES), for_dates, here.params.breaks, target, partition
        )
        moved, log_ratio = relocate.with_new_regimes(
            for_regimes, here.params, target, partition, proposal, ["d"]
        )
        moved = select(first, here.params, moved)
        filtered = (
            density.apply_filter(target, moved) if partition.moves_d(moved) else here.filtered
        )

        fits = _normal_fits(target, partition, filtered, moved)
        normals = select(first, tuple(map(Gaussian.standardise, fits, points(moved))), normals)
        means, of_shocks = map(Gaussian.at, fits, normals)
        moved = with_means(target, moved.replace(**unflatten(block, of_shocks)), means)
        there = density.state_at(target, moved, filtered)
        new = density.loglike(target, moved, there.errors) + density.log_prior(target, moved)
        new -= sum(fit.log_det_root for fit in fits)

        accept, probability = metropolis(test, new - log_density + log_ratio)
        # A fit that failed at the start leaves NaN there, and then no move is accepted.
        log_density = jnp.where(accept | first, new, log_density)
        rates += ~first * relocate.move_rates(probability, here.params.breaks, moved.breaks)
        return select(accept & ~first, there, here), log_density, normals, rates

    # The first round only fits the current dates, so that the fit is compiled once.
    start = state, jnp.zeros(()), points(state.params), jnp.zeros(2)
    state, _, _, rates = lax.fori_loop(0, moves + (moves > 0), move, start)
    return state, relocate.named_rates(rates / moves)


def _normal_fits(
    target: Target, partition: ProductPartition, filtered: Filtered, params: Params
) -> tuple[Gaussian, Gaussian]:
    """Of the means, and of the shocks' parameters. They read the values of neither."""
    block, size = target.shocks.parameters, params.log_sigma2.size
    log_sigma2 = partition.segment_fits(params.breaks[None], target.n_obs).log_sigma2[0, :size]
    log_sigma2 = jnp.where(density.in_use(target, size), log_sigma2, 0.0)
    start = flatten(block, partition.pilot.replace(log_sigma2=log_sigma2))
    rough = params.replace(**unflatten(block, start))
    means, _ = mean_gaussian(target, filtered, rough)
    errors = density.errors(target, filtered, with_means(target, params, means.at(0.0)))
    _, evaluate = shocks_conditional(target, rough, errors)
    return means, fisher_scoring(start, evaluate, _SCORING_STEPS)
