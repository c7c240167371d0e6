"""The two samplers as lists of kernels, and the compiled loop that runs them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint.density import pointwise_loglike
from bayeslm.changepoint.kernels.means import draw_means, walk_means
from bayeslm.changepoint.kernels.memory import update_memory
from bayeslm.changepoint.kernels.regimes import draw_regimes
from bayeslm.changepoint.kernels.relocate import relocate_breaks
from bayeslm.changepoint.kernels.shift import shift_breaks
from bayeslm.changepoint.kernels.stay import draw_stay
from bayeslm.changepoint.kernels.truncation import update_truncation
from bayeslm.changepoint.kernels.variance import draw_variances
from bayeslm.changepoint.state import Acceptance, Parameters, State, Target, apply_filter
from bayeslm.core.compiling import quick_jit
from bayeslm.core.random import make_key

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


def kernels(sampler: str, has_breaks: bool, samples_truncation: bool) -> list[Kernel]:
    """The kernels of one sweep, in order."""
    rest: list[Kernel] = [update_memory, draw_variances]
    if samples_truncation:
        rest.append(update_truncation)
    if not has_breaks:
        return [walk_means if sampler == "chib" else draw_means, *rest]
    if sampler == "chib":
        return [draw_regimes, walk_means, *rest, draw_stay]
    # The moves of the dates integrate the stay probabilities out, so those are drawn after them.
    return [relocate_breaks, shift_breaks, *rest, draw_stay]


def sweep(sampler: str, key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Apply each kernel once."""
    steps = kernels(sampler, state.params.breaks.size > 0, target.prior.truncation is not None)
    acceptance: Acceptance = {}
    for kernel, kernel_key in zip(steps, jax.random.split(key, len(steps)), strict=True):
        state, rates = kernel(kernel_key, state, target)
        acceptance |= rates
    return state, acceptance


@partial(quick_jit, static=("sampler",))
def run_block(
    sampler: str,
    seed: Array,
    params: Parameters,
    log_step: dict[str, Array],
    target: Target,
    first: int,
    count: int,
    tune: int,
) -> tuple[Parameters, dict[str, Array], Record]:
    """Run sweeps ``first`` to ``first + count - 1`` of a chain, and record them in ``count`` rows.

    A sweep's random numbers depend on the seed and its number alone. The counts are not compiled
    in, so one compilation serves runs of any length.
    """

    def advance(number: Array, state: State) -> tuple[State, Record]:
        key = jax.random.fold_in(make_key(seed), number)
        state, acceptance = sweep(sampler, key, state, target)
        gain = jnp.where(number < tune, (number + 10.0) ** -0.6, 0.0)
        log_step = {
            name: value + gain * (acceptance.get(name, _TARGET_ACCEPTANCE) - _TARGET_ACCEPTANCE)
            for name, value in state.log_step.items()
        }
        loglike = pointwise_loglike(state.filtered, state.params).sum()
        return state._replace(log_step=log_step), Record(state.params, loglike, acceptance)

    def record(row: Array, carry: tuple[State, Record]) -> tuple[State, Record]:
        state, latest = advance(first + row, carry[0])
        return state, jax.tree.map(lambda rows, new: rows.at[row].set(new), carry[1], latest)

    advance = jax.jit(advance)  # traced once, for its shapes and for the loop
    state = State(params, apply_filter(target, params.d, params.truncation), log_step)
    _, shapes = jax.eval_shape(advance, first, state)
    empty = jax.tree.map(lambda one: jnp.zeros((MAX_BLOCK, *one.shape), one.dtype), shapes)
    state, records = lax.fori_loop(0, count, record, (state, empty))
    return state.params, state.log_step, records
