"""A sampler as a list of kernels, the compiled loop that runs them, and one chain's progress.

A kernel is a pure function ``(key, state, target, tuning) -> (state, acceptance)`` that leaves the
posterior invariant. ``target`` is the data and the prior, and ``tuning`` is all that only guides
proposals. ``acceptance`` maps the name of each Metropolis step to its acceptance probability, and
is empty for an exact draw.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain, pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core.arrays import put_row, zeros_for
from bayeslm.core.random import fold_in, make_key, split
from bayeslm.mcmc.settings import Settings
from bayeslm.runtime.batches import rows_of
from bayeslm.runtime.compiling import quick_jit

MAX_BLOCK = 250  # sweeps that one call of `run_block` can record
_TARGET_ACCEPTANCE = 0.3

Acceptance = dict[str, Array]
_BLOCK_WORK = 2_500_000  # sweeps times observations: a fraction of a second
_LEAST_BLOCK = 50  # sweeps, to pay for what a block sets up
_WINDOW_ENDS = (0.1, 0.25, 0.5, 0.75, 1.0)  # as shares of the tuning


class Tuning(NamedTuple):
    """What guides the proposals. No value of it changes the posterior."""

    log_step: Mapping[str, Any]  # of each random walk, by the name of its acceptance rate
    proposals: Any = None  # any tree that the model's kernels read
    sweep: Any = 0  # counted from the end of tuning


Kernel = Callable[[Array, Any, Any, Tuning], tuple[Any, Acceptance]]


class Sampler(NamedTuple):
    """The functions that make a Markov chain.

    A position is the tree of a chain's parameters. A state is a position and whatever the kernels
    keep beside it, to save work.
    """

    kernels: tuple[Kernel, ...]
    init: Callable[[Any, Any], Any]  # (target, position) -> state
    record: Callable[[Any, Any], tuple[Any, Array]]  # (target, state) -> position, log-likelihood
    # (target, position, tuning) -> tuning, once a block, for tables that only save time.
    tabulate: Callable[[Any, Any, Tuning], Tuning] | None = None
    # state -> position, for a sampler that records less than it needs to go on.
    position: Callable[[Any], Any] | None = None


class Record(NamedTuple):
    """What is kept of a sweep, or of a row of sweeps."""

    position: Any
    loglike: Any
    acceptance: Acceptance


def sweep(
    sampler: Sampler, key: Array, state: Any, target: Any, tuning: Tuning
) -> tuple[Any, Acceptance]:
    """Apply each kernel once."""
    keys = split(key, len(sampler.kernels))
    acceptance: Acceptance = {}
    for kernel, kernel_key in zip(sampler.kernels, keys, strict=True):
        state, rates = kernel(kernel_key, state, target, tuning)
        acceptance |= rates
    return state, acceptance


def sweep_block(
    sampler: Sampler,
    seed: Array,
    position: Any,
    tuning: Tuning,
    target: Any,
    first: int,
    count: int,
    tune: int,
) -> tuple[Any, Mapping[str, Array], Record]:
    """Run sweeps ``first`` to ``first + count - 1``: the last position, step sizes and records.

    A sweep's random numbers depend on the seed and its number alone. The counts are not compiled
    in, so one compilation serves runs of any length. During the first ``tune`` sweeps, the step
    sizes adapt by Robbins and Monro's recursion.
    """
    if sampler.tabulate is not None:
        tuning = sampler.tabulate(target, position, tuning)

    @jax.jit  # traced once, for its shapes and for the loop
    def advance(number: Array, state: Any, log_step: Mapping[str, Array]) -> tuple[tuple, Record]:
        key = fold_in(make_key(seed), number)
        now = tuning._replace(log_step=log_step, sweep=number - tune)
        state, acceptance = sweep(sampler, key, state, target, now)
        gain = jnp.where(number < tune, (number + 10.0) ** -0.6, 0.0)
        log_step = {
            name: value + gain * (acceptance.get(name, _TARGET_ACCEPTANCE) - _TARGET_ACCEPTANCE)
            for name, value in log_step.items()
        }
        return (state, log_step), Record(*sampler.record(target, state), acceptance)

    def step(row: Array, carry: tuple[tuple, Record]) -> tuple[tuple, Record]:
        chain, latest = advance(first + row, *carry[0])
        return chain, put_row(carry[1], row, latest)

    start = sampler.init(target, position), tuning.log_step
    _, empty = zeros_for(advance, first, *start, rows=MAX_BLOCK)
    (state, log_step), records = lax.fori_loop(0, count, step, (start, empty))
    last = sampler.position(state) if sampler.position else sampler.record(target, state)[0]
    return last, log_step, records


run_block = quick_jit(sweep_block, static=("sampler",), whole_loops=True)


class Chain:
    """Chain ``number`` of a run. It begins at the position that ``start`` draws.

    ``size`` is the length of the series, by which blocks are kept short enough for Ctrl-C. A model
    with proposals to tune, or draws to complete, extends `adapt` and `finish`.
    """

    record: Record  # of the sweeps after tuning, once the chain has finished

    def __init__(
        self,
        sampler: Sampler,
        target: Any,
        tuning: Tuning,
        start: Callable[[np.random.Generator], Any],
        settings: Settings,
        number: int,
        size: int,
    ) -> None:
        self.sampler, self.target, self.tuning = sampler, target, tuning
        self.size = size
        self.rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(number,)))
        self.restart(settings)
        self.position = start(self.rng)

    def restart(self, settings: Settings) -> None:
        """Begin to tune and to draw, from where the chain is and with new random numbers."""
        self.settings, self.seed = settings, self.rng.integers(2**32, size=2, dtype=np.uint32)
        self.window_ends = {int(share * settings.tune) for share in _WINDOW_ENDS}
        self.sweeps = 0  # done so far
        self._kept: list[Record] = []

    def blocks(self) -> Iterator[tuple[int, int]]:
        """The number of each remaining block's first sweep, and of the one after its last."""
        size = min(max(_BLOCK_WORK // self.size, _LEAST_BLOCK), MAX_BLOCK)
        ends = sorted({self.sweeps, *self.window_ends, self.settings.tune + self.settings.draws})
        ends = ends[ends.index(self.sweeps) :]
        firsts = (range(first, last, size) for first, last in pairwise(ends))
        return pairwise(chain(*firsts, ends[-1:]))

    def run_block(self, first: int, last: int) -> tuple:
        """What `sweep_block` gives for these sweeps, from where the chain is."""
        own = self.sampler, self.seed, self.position, self.tuning, self.target
        return jax.device_get(run_block(*own, first, last - first, self.settings.tune))

    def absorb(self, first: int, last: int, outcome: tuple) -> None:
        """Take in the outcome of these sweeps."""
        (self.position, log_step, record), self.sweeps = outcome, last
        self.tuning = self.tuning._replace(log_step=log_step)
        record = rows_of(record, np.arange(last - first))
        if last <= self.settings.tune:
            self.adapt(record, last)
            return
        self._kept.append(record)
        if last == self.settings.tune + self.settings.draws:
            self.record, self._kept = self.finish(joined(self._kept)), []

    def extend(self, settings: Settings) -> None:
        """Let a finished chain go on, to more draws. Its `finish` must have changed nothing."""
        self.settings, self._kept = settings, [self.record]

    def adapt(self, record: Record, sweeps: int) -> None:
        """Change ``tuning`` after a block of it, which ended after so many sweeps."""

    def finish(self, record: Record) -> Record:
        """What to keep of all the sweeps after tuning."""
        return record


def joined(blocks: list[Record]) -> Record:
    """The records of several blocks, end to end."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *blocks)
