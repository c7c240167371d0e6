"""The two samplers as lists of kernels, and the compiled loop that runs them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.interpolation import tabulate_nearby
from bayeslm.changepoint.kernels.dynamics import update_dynamics
from bayeslm.changepoint.kernels.garch import update_garch
from bayeslm.changepoint.kernels.means import draw_means, score_means, walk_means
from bayeslm.changepoint.kernels.memory import update_collapsed_memory, update_memory
from bayeslm.changepoint.kernels.regimes import draw_regimes
from bayeslm.changepoint.kernels.relocate import relocate_breaks
from bayeslm.changepoint.kernels.relocate_garch import relocate_with_garch
from bayeslm.changepoint.kernels.shift import shift_breaks
from bayeslm.changepoint.kernels.stay import draw_stay
from bayeslm.changepoint.kernels.truncation import update_truncation
from bayeslm.changepoint.kernels.variance import draw_variances
from bayeslm.changepoint.state import MOVES, Acceptance, Parameters, Settled, State, Target, blank
from bayeslm.core.indexing import put
from bayeslm.core.random import make_key
from bayeslm.runtime.compiling import quick_jit

Kernel = Callable[[Array, State, Target], tuple[State, Acceptance]]

SAMPLERS = ("collapsed", "chib")
MAX_BLOCK = 250  # sweeps that one call of `run_block` can record
FIRST_STEPS = {"d": 2.3, "mu": 2.3, "truncation": 10.0}
_TARGET_ACCEPTANCE = 0.3


class Record(NamedTuple):
    """What is kept of a sweep."""

    params: Parameters
    loglike: Array
    acceptance: Acceptance


def kernels(sampler: str, params: Parameters, target: Target) -> list[Kernel]:
    """The kernels of one sweep, in order."""
    garch, has_breaks = params.garch is not None, params.breaks.size > 0
    jointly = params.ar.size or params.ma.size or (garch and params.d.size > 1)
    steps: list[Kernel] = []
    if has_breaks:
        relocate = relocate_with_garch if garch else relocate_breaks
        steps += [draw_regimes] if sampler == "chib" else [relocate, shift_breaks]
    if garch or sampler == "chib" or not has_breaks:  # else the relocation has drawn the means
        steps += [score_means if garch else walk_means if sampler == "chib" else draw_means]
    if jointly:
        steps += [update_dynamics]
    else:
        ridged = sampler == "collapsed" and params.d.size > 1
        steps += [update_collapsed_memory if ridged else update_memory]
    steps += [update_garch if garch else draw_variances]
    if target.prior.truncation is not None:
        steps += [update_truncation]
    # The collapsed moves integrate the stay probabilities out: see `Chain.result`.
    return steps + [draw_stay] * (has_breaks and sampler == "chib")


def sweep(sampler: str, key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Apply each kernel once."""
    steps = kernels(sampler, state.params, target)
    acceptance: Acceptance = {}
    for kernel, kernel_key in zip(steps, jax.random.split(key, len(steps)), strict=True):
        state, rates = kernel(kernel_key, state, target)
        acceptance |= rates
    return state, acceptance


def sweep_block(
    sampler: str,
    seed: Array,
    params: Parameters,
    log_step: dict[str, Array],
    target: Target,
    first: int,
    count: int,
    tune: int,
    every: int = 1,
    interpolate: bool = True,
    settled: Settled | None = None,
) -> tuple[Parameters, dict[str, Array], Record]:
    """Run sweeps ``first`` to ``first + count - 1`` of a chain, and record them in ``count`` rows.

    A sweep's random numbers depend on the seed and its number alone. The counts are not compiled
    in, so one compilation serves runs of any length. Only ``every`` so many sweeps relocate breaks.
    """
    target = target._replace(settled=settled)
    if interpolate:
        target = target._replace(nearby=tabulate_nearby(target, params))

    def advance(number: Array, state: State) -> tuple[State, Record]:
        key = jax.random.fold_in(make_key(seed), number)
        moves = jnp.where((number - tune) % every == 0, MOVES, 0)
        state, acceptance = sweep(sampler, key, state._replace(moves=moves), target)
        gain = jnp.where(number < tune, (number + 10.0) ** -0.6, 0.0)
        log_step = {
            name: value + gain * (acceptance.get(name, _TARGET_ACCEPTANCE) - _TARGET_ACCEPTANCE)
            for name, value in state.log_step.items()
        }
        loglike = density.loglike(target, state.params, state.errors)
        return state._replace(log_step=log_step), Record(state.params, loglike, acceptance)

    def record(row: Array, carry: tuple[State, Record]) -> tuple[State, Record]:
        state, latest = advance(first + row, carry[0])
        return state, jax.tree.map(lambda rows, new: put(rows, row, new), carry[1], latest)

    advance = jax.jit(advance)  # traced once, for its shapes and for the loop
    state = density.state_at(target, params, log_step)._replace(moves=jnp.zeros((), int))
    _, empty = blank(advance, first, state, rows=MAX_BLOCK)
    state, records = lax.fori_loop(0, count, record, (state, empty))
    return state.params, state.log_step, records


run_block = quick_jit(sweep_block, static=("sampler",))
