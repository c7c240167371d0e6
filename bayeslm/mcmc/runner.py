"""Run the chains of some models side by side, and collect their draws."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from bayeslm.data.display import shows_progress
from bayeslm.mcmc.batched import run_vectorized
from bayeslm.mcmc.chain import Chain
from bayeslm.mcmc.devices import count_threads, find_devices
from bayeslm.mcmc.settings import Settings
from bayeslm.runtime.batches import checkpoint, run_in_threads


def progress_bar(n_models: int, settings: Settings) -> tqdm:
    """A bar over all the sweeps of a run. Open it before compiling, so that the user sees life."""
    hidden = not shows_progress(settings.progress)
    return tqdm(total=n_models * settings.sweeps, desc="Sampling", unit="sweep", disable=hidden)


def run_chains(groups: Sequence[Sequence[Chain]], settings: Settings, bar: tqdm) -> None:
    """Run every chain to its end, as these `placed` settings say.

    A group is the chains of one model. Put the costliest first.
    """
    finished = [bar.n]
    if settings.chain_method == "vectorized":
        devices = find_devices(settings.device)
        tasks = [
            partial(run_vectorized, group[k :: len(devices)], device, finished.append)
            for group in groups
            for k, device in enumerate(devices[: len(group)])
        ]
    else:
        tasks = [partial(run_chain, one, finished.append) for group in groups for one in group]
    run_in_threads(tasks, lambda: bar.update(sum(finished) - bar.n), count_threads(settings))


def run_chain(chain: Chain, report: Callable[[int], None]) -> None:
    """Run one chain in this thread, and report the number of sweeps in each block."""
    for first, last in chain.blocks():
        checkpoint()
        chain.absorb(first, last, chain.run_block(first, last))
        report(last - first)


def collect(chains: Sequence[Chain], log_jacobian: float) -> tuple[Any, dict[str, np.ndarray]]:
    """The positions of finished chains, and the statistics of each draw, by chain and draw.

    ``log_jacobian`` takes the log-likelihood back to the units of the series.
    """
    record = jax.tree.map(lambda *arrays: np.stack(arrays), *(chain.record for chain in chains))
    if not np.isfinite(record.loglike).all():
        raise ValueError(
            "The likelihood overflowed while sampling. That happens when the prior is on a very "
            "different scale from the data: rescale it, or leave prior=None."
        )
    stats = {f"acceptance_{name}": rate for name, rate in record.acceptance.items()}
    return record.position, stats | {"loglike": record.loglike + log_jacobian}
