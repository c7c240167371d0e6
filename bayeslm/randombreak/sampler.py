"""Run the chains of a random-break model, in stages between which they learn from each other."""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle
from typing import Generic, Protocol, TypeVar

import jax
import numpy as np
from tqdm import tqdm

from bayeslm.components.parameters import Draws
from bayeslm.mcmc.chain import Settings, joined
from bayeslm.mcmc.devices import Placement, check_batch
from bayeslm.mcmc.running import collect, progress_bar, run_chains
from bayeslm.randombreak.chain import RandomBreakChain, first_proposals
from bayeslm.randombreak.draws import to_draws
from bayeslm.randombreak.problems import Agreement, count_events
from bayeslm.randombreak.specification import Specification
from bayeslm.randombreak.standardised import MANY_EVENTS, Room, Standardised
from bayeslm.randombreak.starting import NoRoomError
from bayeslm.runtime.precision import float64
from bayeslm.runtime.resources import check_memory

_STAGES = (150, 200, 250, 300, 400, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000)  # at their ends
_LATER_STAGES = 2000  # draws apart
_RESTARTS = (300, 500)  # draws that become tuning, if the chains are then still far apart
_HARD = 900  # sweeps: a run that needs more gets more moves in each
_BYTES_A_DRAW = 8000  # in the copies that sampling and ArviZ hold at one time
_BYTES_A_VALUE = 4000  # of the series, in the kernels' work arrays


class Judged(Protocol):
    """What the run reads of a fit."""

    _draws: Draws

    @property
    def _agreement(self) -> Agreement: ...


Fit = TypeVar("Fit", bound=Judged)
MakeFit = Callable[[Settings, Draws, Draws, Draws], Fit]


def sample_model(
    model: Specification,
    settings: Settings,
    progress: bool,
    placement: Placement,
    make_fit: MakeFit[Fit],
    adaptive: bool,
) -> Fit:
    """The fit. An ``adaptive`` run ends before ``settings.draws`` if its chains agree."""
    problem, room = Standardised(model), Room()
    needed = _BYTES_A_DRAW * settings.chains * settings.draws + _BYTES_A_VALUE * problem.size
    what = f"{settings.chains} chains of {settings.draws:,} draws"
    check_memory(needed, what, "Ask for fewer draws.")
    check_batch(placement, settings.chains, _BYTES_A_VALUE * problem.size)
    with (
        progress_bar(1, settings, progress) as bar,
        jax.default_device(placement.devices[0]),
        float64(),
    ):
        while True:
            try:
                run = _Run(problem, room, settings, placement, bar, make_fit)
                return run.until_chains_agree() if adaptive else run.to_the_end()
            except NoRoomError as error:
                # Starting again keeps the draws the same however the chains are run.
                room = error.room
                bar.reset()


class _Run(Generic[Fit]):
    """Some chains, which have finished the stage ``now``."""

    def __init__(
        self,
        problem: Standardised,
        room: Room,
        settings: Settings,
        placement: Placement,
        bar: tqdm,
        make_fit: MakeFit[Fit],
    ) -> None:
        self.problem, self.most, self.make_fit = problem, settings.draws, make_fit
        self.placement, self.bar = placement, bar
        self.now = replace(settings, draws=self.next_end(0))
        self.target = jax.device_put(problem.target(room))
        shared = problem, self.target, room, first_proposals(problem, self.target), self.now
        self.chains = [RandomBreakChain(*shared, k) for k in range(settings.chains)]

    def to_the_end(self) -> Fit:
        run_chains([self.chains], self.placement, self.bar)
        while self.now.draws < self.most:
            self.prepare(replace(self.now, draws=self.next_end(self.now.draws)))
            run_chains([self.chains], self.placement, self.bar)
        return self.fit()

    def until_chains_agree(self) -> Fit:
        restarts = list(_RESTARTS)
        while True:
            now = self.now
            self.bar.total = now.chains * (now.tune + now.draws)
            run_chains([self.chains], self.placement, self.bar)
            fit = self.fit()
            affordable = self.most * min(MANY_EVENTS / max(count_events(fit._draws), 1), 1) ** 3
            if now.draws >= affordable or fit._agreement.is_close(now.draws):
                return fit
            if now.draws in restarts and fit._agreement.is_far:
                restarts = [x for x in restarts if x > now.draws]
                self.prepare(replace(now, tune=now.tune + now.draws, draws=_RESTARTS[0]))
            else:
                self.prepare(replace(now, draws=self.next_end(now.draws)))

    def next_end(self, draws: int) -> int:
        later = (x for x in _STAGES if x > draws)
        return min(next(later, (draws // _LATER_STAGES + 1) * _LATER_STAGES), self.most)

    def prepare(self, stage: Settings) -> None:
        """Let the chains learn their proposals from the draws of all, and go on to this stage."""
        pooled = joined([chain.record for chain in self.chains]).position
        hard = stage.tune + stage.draws > _HARD
        # Chains in different modes have different errors, which is worth the time if it is hard.
        learnt = [x.proposals_from(pooled, hard) for x in self.chains[: None if hard else 1]]
        for chain, proposals in zip(self.chains, cycle(learnt)):
            chain.use(proposals)
            (chain.extend if stage.tune == self.now.tune else chain.forget)(stage)
        self.now = stage

    def fit(self) -> Fit:
        kept, stats = collect(self.chains, self.problem.log_jacobian)
        means = np.mean([chain.position.totals for chain in self.chains], axis=0) / self.now.draws
        draws, latent = to_draws(self.problem, kept, self.target.first_event, means)
        return self.make_fit(self.now, draws, stats, latent)
