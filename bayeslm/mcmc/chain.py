"""One chain's progress on the host: its blocks of sweeps, its adaptation, and what it keeps."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import jax
import numpy as np

from bayeslm.changepoint.kernels.memory import settle
from bayeslm.changepoint.standardised import Draws, Standardised
from bayeslm.changepoint.starting import prepare, random_start, warm_start
from bayeslm.changepoint.state import Target
from bayeslm.data import arguments
from bayeslm.mcmc.sweep import FIRST_STEPS, MAX_BLOCK, SAMPLERS, Record
from bayeslm.runtime.batches import rows_of

_BLOCK_WORK = 2_500_000  # sweeps times observations: a fraction of a second
_LEAST_BLOCK = 50  # sweeps, to pay for what a block sets up
_REVIEWS = (0.1, 0.25, 0.5, 0.75, 1.0)  # how far into its tuning a chain looks at its rates
_GOOD_ATLAS = 0.3  # the acceptance above which the tables are not worth making again
_LEAST_MOVES = 100  # proposed to no avail, before relocation slows down
_NO_AVAIL = 1e-5
_SLOW = 4  # sweeps for one that relocates
_MOST_BLOCKS = 200  # of tuning, held for a review
_LONGEST_WALK = 2000  # draws of d, to which a normal is fitted


@dataclass
class Settings:
    """The checked arguments of `ChangePointARFIMA.sample`, which documents them."""

    draws: int
    tune: int
    chains: int
    seed: int
    sampler: str

    def __post_init__(self) -> None:
        self.draws = arguments.check_count("draws", self.draws, 1)
        self.tune = arguments.check_count("tune", self.tune, 0)
        self.chains = arguments.check_count("chains", self.chains, 1)
        self.sampler = arguments.check_choice("sampler", self.sampler, SAMPLERS)


class Chain:
    """Chain ``number`` of a model. It starts at random, or where it ended in ``earlier``."""

    def __init__(
        self,
        problem: Standardised,
        target: Target,
        settings: Settings,
        number: int,
        earlier: Draws | None,
    ) -> None:
        self.problem, self.target, self.settings = problem, target, settings
        self.warm = earlier is not None
        self.rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(number,)))
        self.seed = self.rng.integers(2**32, size=2, dtype=np.uint32)
        self.params = (
            warm_start(problem, earlier, number) if earlier else random_start(problem, self.rng)
        )
        self.log_step = {name: np.log(step) for name, step in FIRST_STEPS.items()}
        self.every, self.roams = 1, False
        # One draw settles nothing, but has the shapes that the compiled sweep takes.
        self.settled = settle(self.params.d[None]) if settings.sampler == "collapsed" else None
        self.walk: deque[np.ndarray] = deque(maxlen=min(settings.tune // 2, _LONGEST_WALK))
        self.reviews = {int(share * settings.tune) for share in _REVIEWS}
        self.unreviewed: list[Record] = []
        self.kept: list[Record] = []

    def blocks(self) -> Iterator[tuple[int, int]]:
        """The number of each block's first sweep, and of the one after its last."""
        size = min(max(_BLOCK_WORK // self.problem.size, _LEAST_BLOCK), MAX_BLOCK)
        ends = sorted({0, *self.reviews, self.settings.tune + self.settings.draws})
        return pairwise(chain([0], *(_ends(first, last, size) for first, last in pairwise(ends))))

    def absorb(self, last: int, count: int, outcome: tuple) -> None:
        """Take in what `run_block` gave for the ``count`` sweeps before sweep ``last``."""
        self.params, self.log_step, record = outcome
        record = rows_of(record, np.arange(count))
        if last > self.settings.tune:
            self.kept.append(record._replace(params=self.problem.trim(record.params)))
            return
        self.walk.extend(record.params.d)
        if last == self.settings.tune and self.settled and self.walk:
            self.settled = settle(np.array(self.walk))
        if self.target.atlas is not None or self.target.modes is not None:
            self.unreviewed = [*self.unreviewed[-_MOST_BLOCKS:], record]
            if last in self.reviews:
                self._review(_joined(self.unreviewed), last)
                self.unreviewed = []

    def result(self) -> Record:
        """The sweeps after tuning."""
        record, (a, b) = _joined(self.kept), self.problem.prior.stay
        if self.settings.sampler == "collapsed":
            # No collapsed kernel reads the stay probabilities, so they are drawn here, all at once.
            lengths = np.diff(record.params.breaks, prepend=0)
            stay = self.rng.beta(a + lengths - 1, b + 1)
            record = record._replace(params=record.params._replace(stay=stay))
        # A sweep that did not relocate repeats the rates of the last one that did.
        latest = np.arange(len(record.loglike)) // self.every * self.every
        slowed = {
            name: x[latest]
            for name, x in record.acceptance.items()
            if name in ("relocate", "distant")
        }
        return record._replace(acceptance=record.acceptance | slowed)

    def _review(self, record: Record, sweeps: int) -> None:
        """Make the tables again if they serve badly, and relocate less if that leads nowhere."""
        model, count = self.problem.model, len(record.loglike)
        rates = {name: x[~np.isnan(x)] for name, x in record.acceptance.items()}
        near, distant = (rates.get(name, np.ones(1)) for name in ("relocate", "distant"))
        poor = not near.size or near[near.size // 2 :].mean() < _GOOD_ATLAS
        # Only these models have tables that a better guess changes much.
        guessed = model.garch or any(model.order) or (poor and model.breaking != ("sigma2",))
        if guessed and not self.warm and sweeps < self.settings.tune:
            recent = rows_of(record.params, slice(max(count // 2, count - 100), None))
            self.target = prepare(self.problem, self.settings.sampler, self.problem.trim(recent))
        # Until the first review the chain is still on its way to the posterior.
        first = sweeps == min(self.reviews - {0})
        distant = distant[distant.size // 2 :] if first else distant
        busy = distant.size > 0 and bool(distant.mean() > _NO_AVAIL)
        self.roams |= busy and not first
        enough = self.every > 1 or 2 * distant.size >= _LEAST_MOVES
        self.every = _SLOW if enough and not (self.roams or busy or poor) else 1


def _ends(first: int, last: int, size: int) -> Iterator[int]:
    return (min(start + size, last) for start in range(first, last, size))


def _joined(blocks: list[Record]) -> Record:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *blocks)
