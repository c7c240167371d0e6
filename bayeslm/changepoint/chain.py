"""The model's samplers as lists of kernels, and a chain that tunes their proposals as it goes."""

from collections import deque
from typing import Any

import numpy as np
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.density import chebyshev_table
from bayeslm.changepoint.kernels.means import draw_means, update_means, walk_means
from bayeslm.changepoint.kernels.memory import (
    update_collapsed_memory,
    update_dynamics,
    update_memory,
    update_truncation,
)
from bayeslm.changepoint.kernels.regimes import draw_regimes, draw_stay, shift_breaks
from bayeslm.changepoint.kernels.relocate import relocate_breaks, relocate_jointly
from bayeslm.changepoint.kernels.shocks import draw_variances, update_shocks
from bayeslm.changepoint.proposals.partition import ProductPartition
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.starting import Proposals, make_proposals, random_start, warm_start
from bayeslm.changepoint.state import State, Target
from bayeslm.components.component import Params
from bayeslm.components.parameters import Draws
from bayeslm.mcmc import chain
from bayeslm.mcmc.chain import Kernel, Record, Sampler, Tuning
from bayeslm.mcmc.proposals import fit_normal
from bayeslm.mcmc.settings import Settings
from bayeslm.runtime.batches import rows_of

SAMPLERS = ("collapsed", "chib")
FIRST_STEPS = {"d": 2.3, "mu": 2.3, "truncation": 10.0}

# Relocation is the costliest kernel. A chain whose breaks never go far uses it less often.
_RELOCATION_RATES = ("relocate", "distant")  # of acceptance: of any move, and of a distant one
_GOOD_RATE = 0.3  # of relocation, above which the tables are not worth making again
_NEGLIGIBLE_RATE = 1e-5  # of distant moves
_LEAST_MOVES = 100  # that are proposed before that rate is believed
_RARE_RELOCATION = 4  # sweeps for one that relocates
_MOST_BLOCKS = 200  # of tuning, held for a review
_LONGEST_WALK = 2000  # draws of d, to which a normal is fitted


def make_sampler(name: str, target: Target) -> Sampler:
    """The kernels of one sweep, chosen by what the model's parts allow."""
    declared, conjugate = target.model.parameters, target.shocks.conjugate
    chib, has_breaks = name == "chib", declared["breaks"].size > 0
    kernels: list[Kernel] = []
    if has_breaks:
        relocate = relocate_breaks if conjugate else relocate_jointly
        kernels += [draw_regimes] if chib else [relocate, shift_breaks]

    if not conjugate:
        kernels += [update_means]
    elif chib or not has_breaks:  # else the relocation has drawn them
        kernels += [walk_means if chib and not target.mean.shared else draw_means]

    if target.memory.n_terms or (target.breaks_in("d") and not target.shocks.independent):
        kernels += [update_dynamics]
    elif target.breaks_in("d") and conjugate and not chib:
        kernels += [update_collapsed_memory]
    else:
        kernels += [update_memory]

    kernels += [draw_variances if conjugate else update_shocks]
    if "truncation" in declared:
        kernels += [update_truncation]
    if has_breaks and chib:  # the collapsed kernels have the stay probabilities integrated out
        kernels += [draw_stay]
    return Sampler(tuple(kernels), density.state_at, _record, _tabulate)


def _record(target: Target, state: State) -> tuple[Params, Array]:
    return state.params, density.observed_loglike(target, state.params, state.errors)


def _tabulate(target: Target, params: Params, tuning: Tuning) -> Tuning:
    proposals = tuning.proposals._replace(chebyshev=chebyshev_table(target, params))
    return tuning._replace(proposals=proposals)


class ChangePointChain(chain.Chain):
    """Chain ``number`` of a model. It starts at random, or where it ended in ``earlier``."""

    def __init__(
        self,
        problem: Standardised,
        target: Target,
        proposals: Proposals,
        settings: Settings,
        number: int,
        earlier: Draws | None = None,
    ) -> None:
        def start(rng: np.random.Generator) -> Params:
            return warm_start(problem, earlier, number) if earlier else random_start(problem, rng)

        tuning = Tuning({name: np.log(step) for name, step in FIRST_STEPS.items()}, proposals)
        sampler = make_sampler(settings.sampler, target)
        super().__init__(sampler, target, tuning, start, settings, number, problem.size)
        self.problem, self.warm = problem, earlier is not None
        self.collapsed, self.moves_far = settings.sampler == "collapsed", False
        self.walk: deque[np.ndarray] = deque(maxlen=min(settings.tune // 2, _LONGEST_WALK))
        self.unreviewed: list[Record] = []
        self._forget_d()

    def hold(self, partition: ProductPartition | None) -> None:
        """Relocate by these tables in every sweep, never make others, and learn d afresh."""
        self.warm = self.moves_far = True
        self._propose_with(partition=partition, every=1)
        # The normal may be that of another mode, and its many acceptances would inflate the step.
        self._forget_d()

    def adapt(self, record: Record, sweeps: int) -> None:
        self.walk.extend(record.position.d)
        if sweeps == self.settings.tune and self.collapsed and self.walk:
            self._propose_with(normal=fit_normal(np.array(self.walk)))
        proposals = self.tuning.proposals
        if proposals.partition is not None or proposals.modes is not None:
            self.unreviewed = [*self.unreviewed[-_MOST_BLOCKS:], record]
            if sweeps in self.window_ends:
                self._review(chain.joined(self.unreviewed), sweeps)
                self.unreviewed = []

    def finish(self, record: Record) -> Record:
        self._propose_with(partition=None)  # its own may take 10 MB
        params, (a, b) = self.problem.trim(record.position), self.problem.model.prior.stay  # type: ignore[misc]
        if self.collapsed:
            # No collapsed kernel reads the stay probabilities, so they are drawn here, all at once.
            lengths = np.diff(params.breaks, prepend=0)
            params = params.replace(stay=self.rng.beta(a + lengths - 1, b + 1))
        # A sweep that did not relocate repeats the rates of the last one that did.
        every = self.tuning.proposals.every
        latest = np.arange(len(record.loglike)) // every * every
        rates = {
            k: x[latest] if k in _RELOCATION_RATES else x for k, x in record.acceptance.items()
        }
        return Record(params, record.loglike, rates)

    def _forget_d(self) -> None:
        self.walk.clear()
        if self.collapsed:  # one draw gives no usable normal, but the shapes that the sweep takes
            self._propose_with(normal=fit_normal(self.position.d[None]))

    def _propose_with(self, **changes: Any) -> None:
        self.tuning = self.tuning._replace(proposals=self.tuning.proposals._replace(**changes))

    def _review(self, record: Record, sweeps: int) -> None:
        """Make the tables again if they serve badly, and relocate less if that leads nowhere."""
        count, proposals = len(record.loglike), self.tuning.proposals
        rates = {name: x[~np.isnan(x)] for name, x in record.acceptance.items()}
        near, distant = (rates.get(name, np.ones(1)) for name in _RELOCATION_RATES)
        poor = not near.size or bool(near[near.size // 2 :].mean() < _GOOD_RATE)
        # Only these models have tables that a better pilot estimate changes much.
        rebuild = proposals.modes is not None or not self.target.shocks.independent
        rebuild |= poor and (
            self.problem.model.breaking != ("sigma2",) or bool(self.target.mean.terms)
        )
        if rebuild and not self.warm and sweeps < self.settings.tune:
            recent = rows_of(record.position, slice(max(count // 2, count - 100), None))
            new = make_proposals(self.problem, self.collapsed, self.problem.trim(recent))
            self._propose_with(partition=new.partition, modes=new.modes)
        # Until the first review the chain is still on its way to the posterior.
        first = sweeps == min(self.window_ends - {0})
        distant = distant[distant.size // 2 :] if first else distant
        moved_far = distant.size > 0 and bool(distant.mean() > _NEGLIGIBLE_RATE)
        self.moves_far |= moved_far and not first
        enough = proposals.every > 1 or 2 * distant.size >= _LEAST_MOVES
        settled = enough and not (self.moves_far or moved_far or poor)
        self._propose_with(every=_RARE_RELOCATION if settled else 1)
