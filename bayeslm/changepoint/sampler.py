"""Sample several change-point models side by side."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import jax

from bayeslm.changepoint.chain import ChangePointChain, Settings
from bayeslm.changepoint.pooling import Group, reconcile
from bayeslm.changepoint.proposals.partition import table_bytes
from bayeslm.changepoint.proposals.tables import Proposals
from bayeslm.changepoint.specification import Specification
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.starting import make_proposals
from bayeslm.components.parameters import Draws
from bayeslm.mcmc.devices import Placement, check_batch, place
from bayeslm.mcmc.running import collect, progress_bar, run_chains
from bayeslm.runtime.compiling import blank_results
from bayeslm.runtime.precision import float64
from bayeslm.runtime.resources import check_memory
from bayeslm.runtime.threads import run_in_threads

__all__ = ["Settings", "check_room", "sample_models"]

_BYTES_A_VALUE = 2000  # of the series, in the kernels' work arrays
_COPIES = 8  # of the draws that sampling, ArviZ and the evidence hold at one time


def sample_models(
    models: Sequence[Specification],
    settings: Settings,
    progress: bool,
    starts: Sequence[Draws] | None = None,
    size: int | None = None,
    placement: Placement | None = None,
) -> list[tuple[Draws, Draws]]:
    """The draws of each model, and the statistics of each draw, by chain.

    A model's chains go on from the last of its ``starts``, the draws of a fit to an earlier part
    of the series. ``size`` is a length that the compiled code must serve too.
    """
    placement = placement or place()
    check_room([x.n_breaks for x in models], max((x.n_obs for x in models), default=0), settings)
    _check_tables(models, settings, placement)
    problems = [Standardised(model, size, settings.sampler == "collapsed") for model in models]
    earlier: Sequence[Draws | None] = starts or [None] * len(models)
    with (
        progress_bar(len(models), settings, progress) as bar,
        jax.default_device(placement.devices[0]),
        float64(),
    ):
        groups = []
        tables = _all_proposals(problems, earlier, settings, placement)
        for problem, proposals, start in zip(problems, tables, earlier, strict=True):
            shared = problem, jax.device_put(problem.target()), proposals, settings
            groups.append([ChangePointChain(*shared, k, start) for k in range(settings.chains)])
        # The models with the most breaks first, so that no core is left alone with one.
        run_chains(sorted(groups, key=lambda x: -x[0].problem.model.n_breaks), placement, bar)

        def run_more(more: Sequence[Group]) -> None:
            bar.total += sum(x.settings.tune + x.settings.draws for group in more for x in group)
            run_chains(more, placement, bar)

        for group, proposals in zip(groups, tables, strict=True):
            reconcile(group, proposals, run_more)
    results = [collect(group, group[0].problem.log_jacobian) for group in groups]
    return [
        (x.to_draws(params), stats) for x, (params, stats) in zip(problems, results, strict=True)
    ]


def check_room(numbers_of_breaks: Sequence[int], n_obs: int, settings: Settings) -> None:
    """Refuse a run of these models if its draws would not fit in memory."""
    values = (
        sum(5 * n_breaks + 12 for n_breaks in numbers_of_breaks) * settings.chains * settings.draws
    )
    what = f"{settings.chains} chains of {settings.draws:,} draws"
    what += f" for each of {len(numbers_of_breaks)} models" * (len(numbers_of_breaks) > 1)
    check_memory(8 * _COPIES * values + _BYTES_A_VALUE * n_obs, what, "Ask for fewer draws.")


def _check_tables(
    models: Sequence[Specification], settings: Settings, placement: Placement
) -> None:
    """In a batch, each chain has its own tables and work arrays on the device."""
    if not models:
        return
    size = max(x.n_obs for x in models)
    tabled = settings.sampler == "collapsed" and any(x.n_breaks for x in models)
    check_batch(placement, settings.chains, tabled * table_bytes(size) + _BYTES_A_VALUE * size)


def _all_proposals(
    problems: list[Standardised],
    earlier: Sequence[Draws | None],
    settings: Settings,
    placement: Placement,
) -> list[Proposals]:
    """Each model's tables. Meanwhile other cores compile the sweeps."""
    collapsed = settings.sampler == "collapsed"
    keys = [k if start else _tables_key(problems[k]) for k, start in enumerate(earlier)]
    tables = {
        key: partial(make_proposals, x, collapsed, x.from_draws(start) if start else None)
        for key, x, start in zip(keys, problems, earlier, strict=True)
    }
    shapes = {x.shape: x for x in problems if placement.method == "parallel" and not any(earlier)}
    # A sweep with breaks compiles for longest, so it starts first.
    slow, quick = (
        [partial(_compile, x, settings) for x in shapes.values() if bool(x.slots) is has_breaks]
        for has_breaks in (True, False)
    )
    tasks: list[Callable] = [*slow, *tables.values(), *quick]
    done = run_in_threads(tasks, workers=placement.workers)
    made = dict(zip(tables, done[len(slow) :], strict=False))
    return [made[key] for key in keys]


def _tables_key(problem: Standardised) -> Hashable:
    """Equal for models that differ only in the number of breaks, which only the modes read."""
    model = problem.model
    read = model.keywords | {"n_breaks": model.n_breaks * bool(problem.padded.memory.n_terms)}
    series = problem.y.tobytes(), problem.padded.mean.all_columns(problem.size).tobytes()
    return *series, problem.shape, model.prior, *read.values()


def _compile(problem: Standardised, settings: Settings) -> None:
    with blank_results():
        proposals = make_proposals(problem, settings.sampler == "collapsed")
    target = jax.device_put(problem.target())
    ChangePointChain(problem, target, proposals, settings, 0).run_block(0, 0)
