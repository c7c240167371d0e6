"""Send breaks to distant dates, which the product partition proposes.

With conjugate shocks, `relocate_breaks` judges new dates with the means integrated out.

With other shocks no mean integrates out, and other dates call for other means and other parameters
of the shocks. So in `relocate_jointly` each set of dates gets a normal fit of both, made from the
tables alone, and the chain keeps its place in the standard units of those fits as it moves.
"""

from collections.abc import Collection

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import collapsing, density
from bayeslm.changepoint.collapsing import collapse, means_of, with_means
from bayeslm.changepoint.kernels.shocks import shocks_conditional
from bayeslm.changepoint.proposals import dates
from bayeslm.changepoint.proposals.partition import ProductPartition
from bayeslm.changepoint.state import Filtered, State, Target
from bayeslm.components.component import Params, flatten, unflatten
from bayeslm.core.arrays import bounds, select, zeros_for
from bayeslm.core.linear import Gaussian
from bayeslm.core.random import metropolis, normal_density, to_index, to_normal, uniforms
from bayeslm.mcmc.chain import Acceptance, Tuning
from bayeslm.mcmc.proposals import fisher_scoring

_MOVES = 2  # in a sweep that relocates
_SINGLE_SHARE = 0.3  # of the proposals move one break
_CAUCHY_SHARE = 0.05  # keeps the way back open where an approximate fit is far off
_FAR = 72  # dates: further than two steps of the shift kernel reach

_JOINT_PROPOSALS = {  # with the share of the moves that each makes
    dates.propose_from_partition: 0.3,
    dates.propose_one_from_partition: 0.6,
    dates.propose_nearby: 0.1,
}
_SCORING_STEPS = 2  # of the fit of the shocks' parameters


def relocate_breaks(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Propose new dates for several breaks or one, then draw the means: a collapsed Gibbs step.

    Invariant: the dates, the means, d and any sigma2 that breaks, given the rest (Liu, 1994).
    """
    slots, partition = state.params.breaks.size, tuning.proposals.partition
    own_filter = partition.moves_d(state.params)
    draws, for_terms, moves = _draws_and_moves(key, slots, collapsing.count_shared(target), tuning)

    def propose(row: Array, params: Params) -> tuple[Params, Array]:
        kind, for_dates, for_regimes = jnp.split(row, [1, 2 * slots + 4])
        ways = dates.propose_one_from_partition, dates.propose_from_partition
        given = for_dates, params.breaks, target, partition
        proposal = lax.cond(kind[0] < _SINGLE_SHARE, *ways, *given)
        return _with_new_regimes(for_regimes, params, target, partition, proposal)

    def move(k: Array, carry: tuple) -> tuple:
        (params, filtered, old), rates = carry
        moved, log_ratio = lax.cond(
            k > 0, propose, lambda _, x: (x, jnp.zeros(())), draws[k, 1:], params
        )
        if own_filter:
            filtered = lax.cond(
                k > 0, lambda: density.apply_filter(target, moved), lambda: filtered
            )
        new = collapse(target, filtered if own_filter else state.filtered, moved)
        accept, probability = metropolis(draws[k, 0], new.log_density - old.log_density + log_ratio)
        rates += (k > 0) * _move_rates(probability, params.breaks, moved.breaks)
        return select(accept | (k == 0), (moved, filtered, new), carry[0]), rates

    # The first round only collapses the current point, so that this is compiled once.
    nothing = zeros_for(collapse, target, state.filtered, state.params)
    start = (state.params, state.filtered if own_filter else None, nothing), jnp.zeros(2)
    (params, filtered, collapsed), rates = lax.fori_loop(0, moves + 1, move, start)
    normal = to_normal(jnp.append(draws[0, : params.mu.size], for_terms))
    params = with_means(target, params, collapsed.means.at(normal))
    state = density.state_at(target, params, filtered if own_filter else state.filtered)
    return state, _named_rates(rates / moves)


def relocate_jointly(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Propose new dates with all else in its standard place, as Green's (2003) generic jump does.

    Invariant: the dates, the means, the shocks' parameters and d, given the rest.
    """
    slots, partition = state.params.breaks.size, tuning.proposals.partition
    block, (draws, _, moves) = target.shocks.parameters, _draws_and_moves(key, slots, 0, tuning)

    def points(params: Params) -> tuple[Array, Array]:
        return means_of(target, params), flatten(block, params)

    def move(k: Array, carry: tuple) -> tuple:
        (here, log_density, normals, rates), first = carry, k == 0
        (kind, test), for_dates, for_regimes = jnp.split(draws[k], [2, 2 * slots + 5])
        which = to_index(kind, jnp.array(list(_JOINT_PROPOSALS.values())))
        given = for_dates, here.params.breaks, target, partition
        proposal = lax.switch(which, list(_JOINT_PROPOSALS), *given)
        moved, log_ratio = _with_new_regimes(
            for_regimes, here.params, target, partition, proposal, ["d"]
        )
        moved = select(first, here.params, moved)
        filtered = here.filtered
        if partition.moves_d(moved):
            filtered = density.apply_filter(target, moved)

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
        rates += ~first * _move_rates(probability, here.params.breaks, moved.breaks)
        return select(accept & ~first, there, here), log_density, normals, rates

    # The first round only fits the current dates, so that the fit is compiled once.
    start = state, jnp.zeros(()), points(state.params), jnp.zeros(2)
    state, _, _, rates = lax.fori_loop(0, moves + (moves > 0), move, start)
    return state, _named_rates(rates / moves)


def _normal_fits(
    target: Target, partition: ProductPartition, filtered: Filtered, params: Params
) -> tuple[Gaussian, Gaussian]:
    """Normal fits of the means and of the shocks' parameters, which read the values of neither."""
    block, size = target.shocks.parameters, params.log_sigma2.size
    log_sigma2 = partition.segment_fits(params.breaks[None], target.n_obs).log_sigma2[0, :size]
    log_sigma2 = jnp.where(density.in_use(target, size), log_sigma2, 0.0)
    start = flatten(block, partition.pilot.replace(log_sigma2=log_sigma2))
    rough = params.replace(**unflatten(block, start))
    means, _ = collapsing.mean_gaussian(target, filtered, rough)
    errors = density.errors(target, filtered, with_means(target, params, means.at(0.0)))
    _, evaluate = shocks_conditional(target, rough, errors)
    return means, fisher_scoring(start, evaluate, _SCORING_STEPS)


def _draws_and_moves(
    key: Array, slots: int, spare: int, tuning: Tuning
) -> tuple[Array, Array, Array]:
    """A row of uniforms for each round, some ``spare`` ones, and this sweep's number of moves."""
    moves = jnp.where(tuning.sweep % tuning.proposals.every == 0, _MOVES, 0)
    draws = uniforms(key, spare + (_MOVES + 1) * (6 * slots + 9))
    return draws[spare:].reshape(_MOVES + 1, -1), draws[:spare], moves


def _with_new_regimes(
    draws: Array,
    params: Params,
    target: Target,
    partition: ProductPartition,
    proposal: dates.Proposal,
    names: Collection[str] = ("log_sigma2", "d"),
) -> tuple[Params, Array]:
    """The parameters under the proposed dates, and the log Hastings ratio of the whole move.

    A regime that both sets of dates have keeps its d and sigma2. A new one draws those of them that
    are in ``names`` near the partition's fit.
    """
    breaks, log_ratio = proposal
    fits = partition.segment_fits(jnp.stack([params.breaks, breaks]), target.n_obs)
    draws, used = draws.reshape(4, -1), density.in_use(target, breaks.size + 1)
    starts, ends = bounds(params.breaks, target.n_obs)
    new_starts, new_ends = bounds(breaks, target.n_obs)
    same = (new_starts[:, None] == starts) & (new_ends[:, None] == ends)
    same = jnp.where(used[:, None] & used, same, jnp.eye(used.size, dtype=bool))

    def redraw(values: Array, centre: Array, spread: Array, pair: Array) -> tuple[Array, Array]:
        fresh = centre[1] + spread[1] * _to_heavy_tailed(*pair)
        log_q = _log_heavy_tailed((jnp.stack([values, fresh]) - centre) / spread) - jnp.log(spread)
        back = jnp.where(same.any(axis=0), 0.0, log_q[0]).sum()
        forth = jnp.where(same.any(axis=1), 0.0, log_q[1]).sum()
        return jnp.where(same.any(axis=1), same @ values, fresh), back - forth

    moved = params.replace(breaks=breaks)
    for name, centre, spread, pair in (
        ("log_sigma2", fits.log_sigma2, fits.log_sigma2_spread, draws[:2]),
        ("d", fits.d, fits.d_spread, draws[2:]),
    ):
        if name in names and params[name].size > 1:
            values, correction = redraw(params[name], centre, spread, pair)
            moved, log_ratio = moved.replace(**{name: values}), log_ratio + correction
    if partition.d_effect is not None:  # the way back takes it off again
        cells = partition.cells(jnp.stack([params.breaks, breaks]), target.n_obs)
        moved = moved.replace(d=params.d + jnp.diff(partition.d_effect[cells].sum(axis=1)))
    return moved, log_ratio


def _to_heavy_tailed(uniform: Array, kind: Array) -> Array:
    return jnp.where(kind < _CAUCHY_SHARE, jnp.tan(jnp.pi * (uniform - 0.5)), to_normal(uniform))


def _log_heavy_tailed(z: Array) -> Array:
    normal = normal_density(z, 1.0)
    return jnp.log((1 - _CAUCHY_SHARE) * normal + _CAUCHY_SHARE / (jnp.pi * (1 + z**2)))


def _move_rates(probability: Array, old: Array, new: Array) -> Array:
    """A move's probability of acceptance, and the same if it goes far and else zero."""
    return probability * jnp.array([1.0, jnp.abs(new - old).max() > _FAR])


def _named_rates(rates: Array) -> Acceptance:
    """The mean `_move_rates` of a sweep. One that made no move has NaN."""
    return {"relocate": rates[0], "distant": rates[1]}
