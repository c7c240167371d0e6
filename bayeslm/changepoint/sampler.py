"""Run the chains of some models side by side, and collect their draws."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import jax
import numpy as np
from tqdm import tqdm

from bayeslm.changepoint.specification import Specification
from bayeslm.changepoint.standardised import Draws, Standardised
from bayeslm.changepoint.starting import prepare
from bayeslm.changepoint.state import Target
from bayeslm.mcmc.chain import Chain, Settings
from bayeslm.mcmc.devices import Placement, place
from bayeslm.mcmc.sweep import run_block
from bayeslm.mcmc.vectorized import run_vectorized
from bayeslm.runtime.compiling import blank_results
from bayeslm.runtime.resources import check_memory
from bayeslm.runtime.threads import checkpoint, run_in_threads

__all__ = ["Settings", "sample_models"]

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
    problems = [Standardised(model, size, settings.sampler == "collapsed") for model in models]
    earlier: Sequence[Draws | None] = starts or [None] * len(models)
    finished: list[int] = []
    total = len(models) * settings.chains * (settings.tune + settings.draws)
    with (
        tqdm(total=total, desc="Sampling", unit="sweep", disable=not progress) as bar,
        jax.default_device(placement.devices[0]),
    ):
        targets = _prepare_all(problems, earlier, settings, placement)
        groups = [
            [Chain(problem, target, settings, number, start) for number in range(settings.chains)]
            for problem, target, start in zip(problems, targets, earlier, strict=True)
        ]
        if placement.method == "vectorized":
            devices = placement.devices[: settings.chains]
            tasks = [
                partial(run_vectorized, group[k :: len(devices)], device, finished.append)
                for group in groups
                for k, device in enumerate(devices)
            ]
        else:
            # The models with the most breaks first, so that no core is left alone with one.
            costly_first = sorted(groups, key=lambda group: -group[0].problem.model.n_breaks)
            tasks = [partial(_run, one, finished.append) for group in costly_first for one in group]
        run_in_threads(tasks, lambda: bar.update(sum(finished) - bar.n), placement.workers)
    return [_collect(group) for group in groups]


def check_room(numbers_of_breaks: Sequence[int], n_obs: int, settings: Settings) -> None:
    """Refuse a run of these models if its draws would not fit in memory."""
    values = (
        sum(5 * n_breaks + 12 for n_breaks in numbers_of_breaks) * settings.chains * settings.draws
    )
    what = f"{settings.chains} chains of {settings.draws:,} draws"
    what += f" for each of {len(numbers_of_breaks)} models" * (len(numbers_of_breaks) > 1)
    check_memory(8 * _COPIES * values + _BYTES_A_VALUE * n_obs, what, "Ask for fewer draws.")


def _prepare_all(
    problems: list[Standardised],
    earlier: Sequence[Draws | None],
    settings: Settings,
    placement: Placement,
) -> list[Target]:
    """Each model's target. Meanwhile other cores compile the sweeps."""
    keys = [k if start else _tables_key(problems[k]) for k, start in enumerate(earlier)]
    tables = {
        key: partial(
            prepare, problem, settings.sampler, problem.from_draws(start) if start else None
        )
        for key, problem, start in zip(keys, problems, earlier, strict=True)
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
    return [
        made[key]._replace(n_breaks=jax.device_put(np.int32(problem.model.n_breaks)))
        for key, problem in zip(keys, problems, strict=True)
    ]


def _tables_key(problem: Standardised) -> Hashable:
    """Equal for models that differ only in the number of breaks, which no atlas reads."""
    model = problem.model
    counted = model.n_breaks if any(model.order) else None
    return (
        problem.y.tobytes(),
        problem.shape,
        model.min_duration,
        model.truncation,
        model.prior,
        counted,
    )


def _compile(problem: Standardised, settings: Settings) -> None:
    with blank_results():
        target = prepare(problem, settings.sampler)
    _advance(Chain(problem, target, settings, 0, None), 0, 0)


def _advance(chain: Chain, first: int, count: int) -> tuple:
    settings, own = chain.settings, (chain.seed, chain.params, chain.log_step, chain.target)
    counts = first, count, settings.tune, chain.every
    return jax.device_get(run_block(settings.sampler, *own, *counts, settled=chain.settled))


def _run(chain: Chain, report: Callable[[int], None]) -> None:
    for first, last in chain.blocks():
        checkpoint()
        chain.absorb(last, last - first, _advance(chain, first, last - first))
        report(last - first)
    chain.target = chain.target._replace(atlas=None)  # its own may take 10 MB


def _collect(chains: list[Chain]) -> tuple[Draws, Draws]:
    record = jax.tree.map(lambda *arrays: np.stack(arrays), *(chain.result() for chain in chains))
    if not np.isfinite(record.loglike).all():
        raise ValueError(
            "The likelihood overflowed while sampling. That happens when the prior is on a very "
            "different scale from the data: rescale it, or leave prior=None."
        )
    problem = chains[0].problem
    stats = {f"acceptance_{name}": rate for name, rate in record.acceptance.items()}
    stats["loglike"] = record.loglike + problem.log_jacobian
    return problem.to_draws(record.params), stats
