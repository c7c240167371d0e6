"""Start chains apart, run them block by block, and collect their draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import jax
import numpy as np
from tqdm import tqdm

from bayeslm.changepoint.dates import mean_path
from bayeslm.changepoint.proposals.atlas import make_atlas
from bayeslm.changepoint.specification import Specification
from bayeslm.changepoint.standardised import Draws, Standardised
from bayeslm.changepoint.state import Parameters, Target
from bayeslm.changepoint.sweep import FIRST_STEPS, MAX_BLOCK, SAMPLERS, Record, run_block
from bayeslm.core.threads import checkpoint, run_in_threads
from bayeslm.data import arguments

_BLOCK_WORK = 250_000  # sweeps times observations: a small fraction of a second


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


def sample_models(
    models: Sequence[Specification], settings: Settings, progress: bool
) -> list[tuple[Draws, Draws]]:
    """The draws of each model, and the statistics of each draw, by chain."""
    problems = [Standardised(model) for model in models]
    finished: list[int] = []
    total = len(models) * settings.chains * (settings.tune + settings.draws)
    with tqdm(total=total, desc="Sampling", unit="sweep", disable=not progress) as bar:
        targets = run_in_threads([partial(prepare, one, settings.sampler) for one in problems])
        # Chain by chain, not model by model, so that the models compile side by side.
        tasks = [
            partial(_run_chain, problem, target, settings, chain, finished.append)
            for chain in range(settings.chains)
            for problem, target in zip(problems, targets, strict=True)
        ]
        chains = run_in_threads(tasks, lambda: bar.update(sum(finished) - bar.n))
    return [_collect(problem, chains[k :: len(models)]) for k, problem in enumerate(problems)]


def prepare(problem: Standardised, sampler: str, level: np.ndarray | None = None) -> Target:
    """The target, with the tables that this sampler's proposals need, given a guess of the mean."""
    model = problem.model
    level = np.zeros(model.n_obs) if level is None else level
    target = problem.target(level)
    if sampler == "collapsed" and model.n_breaks:
        return target._replace(atlas=make_atlas(target, level, model.n_breaks, model.breaking))
    return target


def random_start(problem: Standardised, rng: np.random.Generator) -> Parameters:
    """Dates uniform over the admissible sets, and parameters spread widely around the data."""
    model, prior, n_breaks = problem.model, problem.prior, problem.model.n_breaks
    slack = model.n_obs - (n_breaks + 1) * model.min_duration
    offsets = np.sort(rng.choice(slack + n_breaks, n_breaks, replace=False)) - np.arange(n_breaks)
    breaks = offsets + model.min_duration * np.arange(1, n_breaks + 1)
    pieces = np.split(problem.y, breaks) if model.n_values("mu") > 1 else [problem.y]
    lags = model.truncation
    if isinstance(lags, tuple):
        lags = int(rng.integers(*lags, endpoint=True))
    return Parameters(
        mu=np.array([piece.mean() + piece.std() * rng.normal(0, 0.5) for piece in pieces]),
        d=prior.d[0] + np.ptp(prior.d) * rng.uniform(0.1, 0.9, model.n_values("d")),
        sigma2=np.mean(np.diff(problem.y) ** 2) * rng.lognormal(0, 0.5, model.n_values("sigma2")),
        breaks=breaks.astype(np.int32),
        stay=np.full(n_breaks, 1 - 1 / model.n_obs),
        truncation=None if lags is None else np.int64(lags),
    )


def _run_chain(
    problem: Standardised,
    target: Target,
    settings: Settings,
    chain: int,
    report: Callable[[int], None],
) -> Record:
    rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(chain,)))
    seed = rng.integers(2**32, size=2, dtype=np.uint32)
    params = random_start(problem, rng)
    log_step = {name: np.log(step) for name, step in FIRST_STEPS.items()}
    block = min(max(_BLOCK_WORK // problem.model.n_obs, 1), MAX_BLOCK)
    total, kept = settings.tune + settings.draws, []
    for first in range(0, total, block):
        checkpoint()
        count = min(block, total - first)
        params, log_step, record = jax.device_get(
            run_block(settings.sampler, seed, params, log_step, target, first, count, settings.tune)
        )
        halfway = first < settings.tune // 2 <= first + count <= settings.tune
        if halfway and target.atlas is not None and params.mu.size > 1:
            # Shifts in the mean mislead a pilot fit that has none, and the chain has found them.
            recent = record.params.mu[count // 2 : count], record.params.breaks[count // 2 : count]
            target = prepare(problem, settings.sampler, mean_path(*recent, problem.model.n_obs))
        rows = np.arange(max(settings.tune - first, 0), count)
        kept.append(jax.tree.map(itemgetter(rows), record))
        report(count)
    return jax.tree.map(lambda *blocks: np.concatenate(blocks), *kept)


def _collect(problem: Standardised, chains: list[Record]) -> tuple[Draws, Draws]:
    record = jax.tree.map(lambda *arrays: np.stack(arrays), *chains)
    if not np.isfinite(record.loglike).all():
        raise ValueError(
            "The likelihood overflowed while sampling. That happens when the prior is on a very "
            "different scale from the data: rescale it, or leave prior=None."
        )
    stats = {f"acceptance_{name}": rate for name, rate in record.acceptance.items()}
    stats["loglike"] = record.loglike + problem.log_jacobian
    return problem.to_draws(record.params), stats
