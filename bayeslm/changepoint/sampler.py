"""Sample several change-point models side by side, and run again the chains that disagree.

Chains that disagree on the dates run again with proposals fitted to all that they found. Short
chains from more random starts add modes that none of them reached. Only proposals are shared, and
those are fixed before the kept draws, so the chains still show whether they agree.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain as flattened
from typing import Any

import jax
import numpy as np

from bayeslm.changepoint.chain import SAMPLERS, ChangePointChain
from bayeslm.changepoint.proposals.partition import fit_partition, table_bytes
from bayeslm.changepoint.specification import Specification
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.starting import Proposals, make_proposals
from bayeslm.components.component import Params
from bayeslm.components.parameters import Draws
from bayeslm.data.arguments import check_choice
from bayeslm.mcmc.chain import joined
from bayeslm.mcmc.devices import check_batch, computing_on, count_threads, placed
from bayeslm.mcmc.diagnostics import MAX_R_HAT, r_hat
from bayeslm.mcmc.runner import collect, progress_bar, run_chains
from bayeslm.mcmc.settings import Settings
from bayeslm.runtime.batches import evenly_spaced, rows_of, run_in_threads
from bayeslm.runtime.compiling import blank_results, float64
from bayeslm.runtime.machine import check_memory

Group = list[ChangePointChain]  # of one model
Runner = Callable[[Sequence[Group]], None]

_LEAST_SWEEPS = 400  # of tuning and of draws: shorter chains may differ by chance
_THINNING = (1, 3, 6)  # of each attempt: the sweeps for one kept draw
_NEARLY = 1.2  # an R-hat that more sweeps would mend
_MORE_STARTS = 12
_SHORT = 0.04  # of the tuning: the length of each part of a short run
_PILOT_DRAWS = 25  # of each chain
_BYTES_A_VALUE = 2000  # of the series, in the kernels' work arrays
_COPIES = 8  # of the draws that sampling, ArviZ and the evidence hold at one time


def sample_models(
    models: Sequence[Specification],
    settings: Settings,
    starts: Sequence[Draws] | None = None,
    size: int | None = None,
) -> list[tuple[Draws, Draws]]:
    """The draws of each model, and the statistics of each draw, by chain.

    A model's chains go on from the last of its ``starts``, the draws of a fit to an earlier part
    of the series. ``size`` is a length that the compiled code must serve too.
    """
    check_choice("sampler", settings.sampler, SAMPLERS)
    settings = placed(settings)
    check_run_size(
        [x.n_breaks for x in models], max((x.n_obs for x in models), default=0), settings
    )
    _check_tables(models, settings)
    problems = [Standardised(model, size, settings.sampler == "collapsed") for model in models]
    earlier: Sequence[Draws | None] = starts or [None] * len(models)
    with progress_bar(len(models), settings) as bar, computing_on(settings.device), float64():
        groups = []
        tables = _all_proposals(problems, earlier, settings)
        for problem, proposals, start in zip(problems, tables, earlier, strict=True):
            shared = problem, jax.device_put(problem.target()), proposals, settings
            groups.append([ChangePointChain(*shared, k, start) for k in range(settings.chains)])
        # The models with the most breaks first, so that no core is left alone with one.
        run_chains(sorted(groups, key=lambda x: -x[0].problem.model.n_breaks), settings, bar)

        def run_more(more: Sequence[Group]) -> None:
            bar.total += sum(x.settings.tune + x.settings.draws for group in more for x in group)
            run_chains(more, settings, bar)

        for group, proposals in zip(groups, tables, strict=True):
            reconcile(group, proposals, run_more)
    results = [collect(group, group[0].problem.log_jacobian) for group in groups]
    return [
        (x.to_draws(params), stats) for x, (params, stats) in zip(problems, results, strict=True)
    ]


def check_run_size(numbers_of_breaks: Sequence[int], n_obs: int, settings: Settings) -> None:
    """Refuse a run of these models if its draws would not fit in memory."""
    values = (
        sum(5 * n_breaks + 12 for n_breaks in numbers_of_breaks) * settings.chains * settings.draws
    )
    what = f"{settings.chains} chains of {settings.draws:,} draws"
    if len(numbers_of_breaks) > 1:
        what += f" for each of {len(numbers_of_breaks)} models"
    check_memory(8 * _COPIES * values + _BYTES_A_VALUE * n_obs, what, "Ask for fewer draws.")


def _check_tables(models: Sequence[Specification], settings: Settings) -> None:
    """In a batch, each chain has its own tables and work arrays on the device."""
    if not models:
        return
    size = max(x.n_obs for x in models)
    needed = _BYTES_A_VALUE * size
    if settings.sampler == "collapsed" and any(x.n_breaks for x in models):
        needed += int(table_bytes(size))
    check_batch(settings, needed)


def _all_proposals(
    problems: list[Standardised],
    earlier: Sequence[Draws | None],
    settings: Settings,
) -> list[Proposals]:
    """Each model's tables. Meanwhile other cores compile the sweeps."""
    collapsed = settings.sampler == "collapsed"
    keys = [k if start else _tables_key(problems[k]) for k, start in enumerate(earlier)]
    tables = {
        key: partial(make_proposals, x, collapsed, x.from_draws(start) if start else None)
        for key, x, start in zip(keys, problems, earlier, strict=True)
    }
    shapes = {
        x.shape: x for x in problems if settings.chain_method == "parallel" and not any(earlier)
    }
    # A sweep with breaks compiles for longest, so it starts first.
    slow, quick = (
        [partial(_compile, x, settings) for x in shapes.values() if bool(x.slots) is has_breaks]
        for has_breaks in (True, False)
    )
    tasks: list[Callable] = [*slow, *tables.values(), *quick]
    done = run_in_threads(tasks, workers=count_threads(settings))
    made = dict(zip(tables, done[len(slow) :], strict=False))
    return [made[key] for key in keys]


def _tables_key(problem: Standardised) -> Hashable:
    """Equal for models that differ only in the number of breaks, which only the modes read."""
    model = problem.model
    read = model.keywords | {"n_breaks": model.n_breaks if problem.padded.memory.n_terms else 0}
    series = problem.y.tobytes(), problem.padded.mean.all_columns(problem.size).tobytes()
    return *series, problem.shape, model.prior, *read.values()


def _compile(problem: Standardised, settings: Settings) -> None:
    with blank_results():
        proposals = make_proposals(problem, settings.sampler == "collapsed")
    target = jax.device_put(problem.target())
    ChangePointChain(problem, target, proposals, settings, 0).run_block(0, 0)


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
