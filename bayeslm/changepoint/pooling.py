"""Run chains again that disagree on the dates, with proposals fitted to all that they found.

Short chains from more random starts add modes that none of them reached. Only proposals are
shared, and those are fixed before the kept draws, so the chains still show whether they agree.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain as flattened
from typing import Any

import jax
import numpy as np

from bayeslm.changepoint.chain import ChangePointChain
from bayeslm.changepoint.proposals.from_draws import fit_partition
from bayeslm.changepoint.proposals.tables import Proposals
from bayeslm.changepoint.starting import make_proposals
from bayeslm.components.values import Params
from bayeslm.mcmc.chain import joined
from bayeslm.mcmc.convergence import r_hat
from bayeslm.mcmc.diagnostics import MAX_R_HAT
from bayeslm.runtime.batches import evenly_spaced, rows_of

Group = list[ChangePointChain]  # of one model
Runner = Callable[[Sequence[Group]], None]

_LEAST_SWEEPS = 400  # of tuning and of draws: shorter chains may differ by chance
_THINNING = (1, 3, 6)  # of each attempt: the sweeps for one kept draw
_NEARLY = 1.2  # an R-hat that more sweeps would mend
_MORE_STARTS = 12
_SHORT = 0.04  # of the tuning: the length of each part of a short run
_PILOT_DRAWS = 25  # of each chain


def reconcile(chains: Group, first: Proposals, run: Runner) -> None:
    """If these finished chains disagree, replace their draws. They began with ``first``."""
    settings, before = chains[0].settings, np.inf
    if first.partition is None or min(settings.tune, settings.draws) < _LEAST_SWEEPS:
        return
    for attempt in range(len(_THINNING)):
        if not MAX_R_HAT < (now := _largest_r_hat(chains)) < max(before, _NEARLY):
            break
        _run_again(chains, settings, first, run, attempt)
        before = now


def _run_again(chains: Group, settings: Any, first: Proposals, run: Runner, attempt: int) -> None:
    """Explore, let all the chains settle among the modes, and then draw."""
    lead, length, thinning = chains[0], round(_SHORT * settings.tune), _THINNING[attempt]
    short = replace(settings, tune=length, draws=length)
    # In groups like the first, so that a batch is not compiled again.
    numbers = np.arange(len(chains) * -(-_MORE_STARTS // len(chains))).reshape(-1, len(chains))
    others = [
        [ChangePointChain(lead.problem, lead.target, first, short, k) for k in row]
        for row in (len(chains) + attempt * numbers.size + numbers).tolist()
    ]
    for one in flattened(*others):
        one.hold(first.partition)
    run(others)
    found = _draws([chains, *others], 4 * length)
    pilot = _draws([chains], _PILOT_DRAWS)
    former = jax.device_get(make_proposals(lead.problem, True, pilot).partition)

    def go_on(groups: Sequence[Group], settings: Any, *samples: Params) -> None:
        partition = jax.device_put(fit_partition(former, samples))
        for one in flattened(*groups):
            one.restart(settings)
            one.hold(partition)
        run(groups)

    go_on([chains, *others], short, found, found)
    # The second table keeps proposing the modes that seem rare, so that no chain sticks in one.
    settled = _draws([chains, *others], length)
    last = replace(settings, tune=4 * length, draws=thinning * settings.draws)
    go_on([chains], last, settled, found)
    for one in chains:
        one.record = rows_of(one.record, slice(None, None, thinning))


def _largest_r_hat(chains: Group) -> float:
    """Of the dates, and of the parameters that follow them."""
    names = "breaks", "mu", "d", "log_sigma2"
    draws = [np.hstack([one.record.position[name] for name in names]) for one in chains]
    return max(map(r_hat, np.stack(draws).transpose(2, 0, 1)))


def _draws(groups: Sequence[Group], most: int) -> Params:
    """At most so many of each chain's."""
    records = [one.record for one in flattened(*groups)]
    return joined([evenly_spaced(x, min(most, len(x.loglike))) for x in records]).position
