"""Run the chains of a random-break model, in stages between which they learn from each other."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

import jax
import numpy as np
from tqdm import tqdm

from bayeslm.components.parameters import Draws
from bayeslm.mcmc.chain import joined
from bayeslm.mcmc.devices import check_batch, computing_on, placed
from bayeslm.mcmc.runner import collect, progress_bar, run_chains
from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak.chain import (
    PARTS,
    WIDE_PARTS,
    Draw,
    ListFullError,
    Proposals,
    RandomBreakChain,
    make_proposals,
)
from bayeslm.randombreak.draws import Sample, recent_gaps, to_draws
from bayeslm.randombreak.kernels.shaped import seen_shapes
from bayeslm.randombreak.kinds import NO_EVENT, SLOPE, VARIANCE
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.problems import Agreement
from bayeslm.randombreak.standardised import Standardised
from bayeslm.randombreak.starting import (
    Points,
    approximate_points,
    expected_shapes,
    first_capacity,
)
from bayeslm.randombreak.state import Capacity, make_target
from bayeslm.runtime.batches import evenly_spaced
from bayeslm.runtime.compiling import float64
from bayeslm.runtime.machine import check_memory

_STAGES = (150, 200, 250, 300, 400, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000)  # at their ends
_LATER_STAGES = 2000  # draws apart
_RESTART = 300  # draws that become tuning, if the chains are then still far apart
_HARD = 900  # sweeps: a run that needs more gets more moves in each
_KEPT_PARTS = PARTS // 3  # of the proposals, which stay the approximation's
_SELDOM = 0.25  # of the draws: a variance that changes in fewer needs few moves
_BUDGET = 6000.0
_LEAST_DRAWS, _MOST_DRAWS = 50, 4000  # a chain, in a default run
_BYTES_A_DRAW = 8000  # in the copies that sampling and ArviZ hold at one time
_BYTES_A_VALUE = 4000  # of the series, in the kernels' work arrays


class HasChains(Protocol):
    """What the run reads of a fit."""

    @property
    def _agreement(self) -> Agreement: ...


Fit = TypeVar("Fit", bound=HasChains)
MakeFit = Callable[[Settings, Draws, Draws, Draws], Fit]


def check_run_size(problem: Standardised, settings: Settings) -> None:
    """Refuse a run that would not fit in memory."""
    needed = _BYTES_A_DRAW * settings.chains * settings.draws + _BYTES_A_VALUE * problem.size
    what = f"{settings.chains} chains of {settings.draws:,} draws"
    check_memory(needed, what, "Ask for fewer draws.")
    check_batch(placed(settings), _BYTES_A_VALUE * problem.size)


def sample_model(approximation: Approximation, settings: Settings, make_fit: MakeFit[Fit]) -> Fit:
    """The fit. An ``adaptive`` run chooses its own draws, and ends once its chains agree."""
    check_run_size(approximation.problem, settings)
    settings, capacity = placed(settings), first_capacity(approximation)
    if settings.adaptive:
        problem, events = approximation.problem, len(approximation.modes.modes[0].events)
        sweeps = int(_budget(problem) / _sweep_cost(problem, events))
        draws = int(np.clip(sweeps - settings.tune, _LEAST_DRAWS, _MOST_DRAWS))
        settings = replace(settings, draws=draws)
    with progress_bar(1, settings) as bar, computing_on(settings.device), float64():
        while True:
            try:
                run = _Run(approximation, capacity, settings, bar, make_fit)
                fit = run.until_chains_agree() if settings.adaptive else run.to_the_end()
            except ListFullError:
                # Starting again keeps the draws the same however the chains are run.
                capacity = capacity.doubled()
                bar.total = bar.n + settings.sweeps
            else:
                bar.total = bar.n
                return fit


def _sweep_cost(problem: Standardised, events: float) -> float:
    """About the milliseconds of one core. It is no clock, so that a seed fixes the draws."""
    columns = len(problem.columns) + (0 if problem.observed.all() else 12)
    return 1 + events**2 / 400 + problem.size / 1000 * (4 + columns / 4 + events / 2)


def _budget(problem: Standardised) -> float:
    """For each chain of a default run, in the units of `_sweep_cost`."""
    return _BUDGET * max(problem.size / 1024, 1) ** 1.5


class _Run(Generic[Fit]):
    """Some chains, which have finished the stage ``now``."""

    def __init__(
        self,
        approximation: Approximation,
        capacity: Capacity,
        settings: Settings,
        bar: tqdm,
        make_fit: MakeFit[Fit],
    ) -> None:
        self.problem, self.most, self.make_fit = approximation.problem, settings.draws, make_fit
        self.bar = bar
        self.now = replace(settings, draws=self.next_end(0))
        self.target, sample = make_target(self.problem, capacity), approximation.sample
        self.kept_points = approximate_points(approximation, self.target, capacity, _KEPT_PARTS)
        varies = (
            np.mean((sample.kind == VARIANCE).any(axis=1) | (sample.volatility_sd > 0)) > _SELDOM
        )
        points = approximate_points(approximation, self.target, capacity, PARTS)
        self.wide = evenly_spaced(approximation.sets.filters.points, WIDE_PARTS)
        self.shapes = expected_shapes(approximation, self.target)
        proposals = make_proposals(self.target, points, self.wide, self.shapes, varies, hard=False)
        shared = approximation, jax.device_put(self.target), capacity, proposals, self.now
        self.chains = [RandomBreakChain(*shared, k) for k in range(settings.chains)]

    def to_the_end(self) -> Fit:
        run_chains([self.chains], self.now, self.bar)
        while self.now.draws < self.most:
            self.prepare(replace(self.now, draws=self.next_end(self.now.draws)))
            run_chains([self.chains], self.now, self.bar)
        return self.fit()

    def until_chains_agree(self) -> Fit:
        may_restart = True
        while True:
            run_chains([self.chains], self.now, self.bar)
            now, fit = self.now, self.fit()
            # The chains may have found more events, and so dearer sweeps, than was expected.
            events = (
                np.mean([x.record.position.terms.count for x in self.chains])
                - self.target.first_event
            )
            sweeps = _budget(self.problem) / _sweep_cost(self.problem, events)
            self.most = min(self.most, max(int(sweeps) - now.tune, now.draws))
            if now.draws >= self.most or fit._agreement.is_close(now.draws):
                return fit
            if may_restart and now.draws == _RESTART <= self.most / 2 and fit._agreement.is_far:
                may_restart, self.most = False, self.most - now.draws
                self.prepare(replace(now, tune=now.tune + now.draws))
            else:
                self.prepare(replace(now, draws=self.next_end(now.draws)))

    def next_end(self, draws: int) -> int:
        later = (x for x in _STAGES if x > draws)
        return min(next(later, (draws // _LATER_STAGES + 1) * _LATER_STAGES), self.most)

    def prepare(self, stage: Settings) -> None:
        """Let the chains learn their proposals from the draws of all, and go on to this stage."""
        proposals = self.proposals(stage.tune + stage.draws > _HARD)
        for chain in self.chains:
            chain.tuning = chain.tuning._replace(proposals=proposals)
            if stage.tune == self.now.tune:
                chain.extend(stage)
            else:
                chain.forget(stage)
        self.now = stage

    def proposals(self, hard: bool) -> Proposals:
        every = joined([chain.record for chain in self.chains]).position
        draws, shapes = evenly_spaced(every, PARTS - _KEPT_PARTS), self.shapes
        if shapes is not None:
            # A chain can leave an event only as readily as that would be proposed again.
            shapes = (shapes + seen_shapes(self.target.catalogue, every.shaped)) / 2
        points: Any = jax.tree.map(
            lambda *x: np.concatenate(x), self.kept_points, Points(draws.filter, draws.terms)
        )
        varies = np.mean((draws.variance.count > 0) | (draws.variance.sd > 0)) > _SELDOM
        return make_proposals(self.target, points, self.wide, shapes, varies, hard)

    def fit(self) -> Fit:
        kept, stats = collect(self.chains, self.problem.log_jacobian)
        means = np.mean([chain.position.totals for chain in self.chains], axis=0) / self.now.draws
        draws, latent = to_draws(self.problem, self.as_sample(kept, means))
        return self.make_fit(self.now, draws, stats, latent)

    def as_sample(self, kept: Draw, means: np.ndarray) -> Sample:
        """``means`` are those of the chains' ``totals``."""
        problem, terms, variance = self.problem, kept.terms, kept.variance
        slot, recent = np.arange(terms.source.shape[-1]), recent_gaps(problem)
        used = (self.target.first_event <= slot) & (slot < terms.count[..., None])
        steps = np.arange(variance.dates.shape[-1]) < variance.count[..., None]
        lists = [
            (np.where(used, terms.source, NO_EVENT), terms.date, terms.coefficient, 0, 1),
            (np.where(steps, VARIANCE, NO_EVENT), variance.dates, np.diff(variance.levels), 0, 1),
        ]
        if kept.shaped is not None:
            catalogue = self.target.catalogue
            for k in range(kept.shaped.count.max()):
                shape, date, _, size = (x[:, :, k] for x in kept.shaped[:-1])
                used = (k < kept.shaped.count)[..., None] & (catalogue.scales[shape] > 0)
                kind = np.where(used, catalogue.kind[shape, None], NO_EVENT)
                term, duration = catalogue.terms[shape], catalogue.duration[shape, None]
                lists.append((kind, date[..., None], size, term, duration))
        kind, date, size, term, duration = map(
            np.dstack, zip(*(np.broadcast_arrays(*x) for x in lists), strict=True)
        )
        is_trend = (kind == SLOPE) & (date == 0)
        return Sample(
            kept.filter,
            np.where(is_trend, NO_EVENT, kind),
            date,
            size,
            term,
            duration,
            size.sum(axis=-1, where=is_trend),
            terms.coefficient[..., 1 : self.target.fixed.stop],
            kept.harmonics,
            variance.levels[..., 0],
            variance.tails,
            variance.sd,
            variance.root,
            variance.sd * kept.last_path,
            problem.y[recent] + kept.recent[..., kept.recent.shape[-1] - recent.size :],
            means[0, : problem.length],
            problem.y + means[1, : problem.length],
        )
