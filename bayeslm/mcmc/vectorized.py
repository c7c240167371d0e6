"""Run chains as one batch on one device.

Chains share nothing, so several devices each take a batch of their own and never wait for another.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bayeslm.mcmc.chain import Chain
from bayeslm.mcmc.sweep import sweep_block
from bayeslm.runtime.batches import rows_of
from bayeslm.runtime.compiling import quick_jit
from bayeslm.runtime.threads import checkpoint


def run_vectorized(chains: list[Chain], device: Any, report: Callable[[int], None]) -> None:
    """Advance these chains of one model together."""
    settings = chains[0].settings
    shared = jax.device_put(chains[0].target._replace(atlas=None, modes=None), device)

    def stacked(part: Callable[[Chain], Any]) -> Any:
        return jax.device_put(
            jax.tree.map(lambda *rows: np.stack(rows), *map(part, chains)), device
        )

    targets: list[Any] = [None] * len(chains)
    for first, last in chains[0].blocks():
        checkpoint()
        if any(chain.target is not old for chain, old in zip(chains, targets, strict=True)):
            targets = [chain.target for chain in chains]
            tables = stacked(lambda chain: (chain.target.atlas, chain.target.modes))
        own = stacked(lambda x: (x.seed, x.params, x.log_step, x.every, x.settled))
        counts = first, last - first, settings.tune
        outcomes = jax.device_get(run_batch(settings.sampler, own, tables, shared, counts))
        with jax.default_device(device):
            for row, chain in enumerate(chains):
                chain.absorb(last, last - first, rows_of(outcomes, row))
        report((last - first) * len(chains))


def batched_block(sampler: str, own: tuple, tables: tuple, shared: Any, counts: tuple) -> Any:
    """`sweep_block` for each row of ``own`` and ``tables``."""

    def one(own: tuple, tables: tuple) -> Any:
        target = shared._replace(atlas=tables[0], modes=tables[1])
        (seed, params, log_step, every, settled), (first, count, tune) = own, counts
        # A batch takes both branches of a condition, so interpolation would save it nothing.
        return sweep_block(
            sampler, seed, params, log_step, target, first, count, tune, every, False, settled
        )

    return jax.vmap(one)(own, tables)


run_batch = quick_jit(batched_block, static=("sampler",))
