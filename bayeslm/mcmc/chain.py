"""One chain's progress on the host: its blocks of sweeps, and what it keeps of them."""

from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from typing import Any

import jax
import numpy as np

from bayeslm.mcmc.settings import Settings
from bayeslm.mcmc.sweep import MAX_BLOCK, Record, Sampler, Tuning, run_block
from bayeslm.runtime.batches import rows_of

_BLOCK_WORK = 2_500_000  # sweeps times observations: a fraction of a second
_LEAST_BLOCK = 50  # sweeps, to pay for what a block sets up
_WINDOW_ENDS = (0.1, 0.25, 0.5, 0.75, 1.0)  # as shares of the tuning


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
        """What `sweep.run_block` gives for these sweeps, from where the chain is."""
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
