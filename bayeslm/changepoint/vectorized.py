"""Run all of a model's chains as one batch, split over some devices."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bayeslm.changepoint.chain import Chain
from bayeslm.changepoint.sweep import sweep_block
from bayeslm.core.batches import rows_of
from bayeslm.core.compiling import quick_jit
from bayeslm.core.threads import checkpoint

_BY_CHAIN, _SHARED = PartitionSpec("chain"), PartitionSpec()


def run_vectorized(chains: list[Chain], devices: tuple, report: Callable[[int], None]) -> None:
    """Advance the chains together. Copies of the last one even out the devices' shares."""
    devices = devices[: len(chains)]
    batch = chains + chains[-1:] * (-len(chains) % len(devices))
    settings, mesh = chains[0].settings, Mesh(np.array(devices), ("chain",))
    run = _compiled(settings.sampler, mesh)
    shared = jax.device_put(
        chains[0].target._replace(atlas=None, modes=None), NamedSharding(mesh, _SHARED)
    )

    def stacked(part: Callable[[Chain], Any]) -> Any:
        arrays = jax.tree.map(lambda *rows: np.stack(rows), *map(part, batch))
        return jax.device_put(arrays, NamedSharding(mesh, _BY_CHAIN))

    targets: list[Any] = [None] * len(chains)
    for first, last in chains[0].blocks():
        checkpoint()
        if any(chain.target is not old for chain, old in zip(chains, targets, strict=True)):
            targets = [chain.target for chain in chains]
            tables = stacked(lambda chain: (chain.target.atlas, chain.target.modes))
        own = stacked(lambda chain: (chain.seed, chain.params, chain.log_step, chain.every))
        outcomes = jax.device_get(run(own, tables, shared, (first, last - first, settings.tune)))
        for row, chain in enumerate(chains):
            chain.absorb(last, last - first, rows_of(outcomes, row))
        report((last - first) * len(chains))


def batched_block(sampler: str, own: tuple, tables: tuple, shared: Any, counts: tuple) -> Any:
    """`sweep_block` for each row of ``own`` and ``tables``."""

    def one(own: tuple, tables: tuple) -> Any:
        target = shared._replace(atlas=tables[0], modes=tables[1])
        # A batch takes both branches of a condition, so interpolation would save it nothing.
        (seed, params, log_step, every), (first, count, tune) = own, counts
        return sweep_block(
            sampler, seed, params, log_step, target, first, count, tune, every, False
        )

    return jax.vmap(one)(own, tables)


@cache
def _compiled(sampler: str, mesh: Mesh) -> Callable:
    # Each device runs its own loops: chains share nothing, so none waits for another device.
    specs = _BY_CHAIN, _BY_CHAIN, _SHARED, _SHARED
    split = jax.shard_map(
        partial(batched_block, sampler),
        mesh=mesh,
        in_specs=specs,
        out_specs=_BY_CHAIN,
        check_vma=False,
    )
    return quick_jit(split)
