"""Run the chains of one series, or of many, as one batch on a device.

Chains share nothing, so several devices each take a batch of their own and never wait for another.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from operator import is_
from typing import Any, NamedTuple

import jax
import numpy as np

from bayeslm.mcmc.chain import Chain, Sampler, sweep_block
from bayeslm.runtime.batches import checkpoint, rows_of
from bayeslm.runtime.compiling import float64, quick_jit

_JOINED: ContextVar["SharedBatch | None"] = ContextVar("batch", default=None)


class _Request(NamedTuple):
    rows: list[tuple]  # a chain's arguments of `sweep_block`, after the sampler
    outcomes: Future


class SharedBatch:
    """One batch for the chains of many series. Spare rows are filled, so it is compiled once.

    Each series is fitted in a thread of its own, as if alone, and so stops when its own chains
    agree. Where it would run a block of sweeps, it waits until all the others do. One call then
    serves all the series whose arrays have the same shapes.
    """

    def __init__(self, width: int) -> None:
        self.width, self._members, self._lock = width, 0, threading.Lock()
        self._waiting: dict[Hashable, list[_Request]] = defaultdict(list)

    @contextmanager
    def joined(self) -> Iterator[None]:
        """In this block, vectorized chains are part of the batch."""
        token = _JOINED.set(self)
        with self._lock:
            self._members += 1
        try:
            yield
        finally:
            _JOINED.reset(token)
            with self._lock:
                self._members -= 1
            self._run_if_all_wait()

    def run_block(self, chains: Sequence[Chain], device: Any, first: int, last: int) -> Any:
        """The outcomes of these sweeps, stacked by chain."""
        counts = first, last - first, chains[0].settings.tune
        rows = jax.device_get([(x.seed, x.position, x.tuning, x.target, *counts) for x in chains])
        leaves, tree = jax.tree.flatten(rows[0])
        kind = chains[0].sampler, device, tree, tuple(map(np.shape, leaves))
        request = _Request(rows, Future())
        with self._lock:
            self._waiting[kind].append(request)
        self._run_if_all_wait()
        return request.outcomes.result()

    def _run_if_all_wait(self) -> None:
        with self._lock:
            if sum(map(len, self._waiting.values())) < self._members:
                return
            waiting: dict[Any, list[_Request]] = self._waiting
            self._waiting = defaultdict(list)
        for (sampler, device, *_), requests in waiting.items():
            try:
                self._run(sampler, device, requests)
            except BaseException as error:  # each series reports it, and none waits for ever
                for request in requests:
                    request.outcomes.set_exception(error)

    def _run(self, sampler: Sampler, device: Any, requests: list[_Request]) -> None:
        rows = [row for request in requests for row in request.rows]
        rows += rows[-1:] * (self.width - len(rows))
        with float64():
            stacked = jax.device_put(jax.tree.map(lambda *x: np.stack(x), *rows), device)
            outcomes = jax.device_get(_run_rows(sampler, stacked))
        ends = np.cumsum([len(request.rows) for request in requests])
        for request, end in zip(requests, ends, strict=True):
            request.outcomes.set_result(rows_of(outcomes, np.arange(end - len(request.rows), end)))


@partial(quick_jit, static=("sampler",))
def _run_rows(sampler: Sampler, rows: tuple) -> Any:
    return jax.vmap(partial(sweep_block, sampler))(*rows)


def run_vectorized(chains: Sequence[Chain], device: Any, report: Callable[[int], None]) -> None:
    """Advance these chains of one model together."""
    lead, stack = chains[0], _Stacker(device)
    target, shared = jax.device_put(lead.target, device), _JOINED.get()
    for first, last in lead.blocks():
        checkpoint()
        if shared:
            outcomes = shared.run_block(chains, device, first, last)
        else:
            own = stack([(chain.seed, chain.position, chain.tuning) for chain in chains])
            counts = first, last - first, lead.settings.tune
            outcomes = jax.device_get(run_batch(lead.sampler, own, target, counts))
        with jax.default_device(device):
            for row, chain in enumerate(chains):
                chain.absorb(first, last, rows_of(outcomes, row))
        report((last - first) * len(chains))


def batched_block(sampler: Sampler, own: tuple, target: Any, counts: tuple) -> Any:
    """`sweep_block` for each row of seeds, positions and tunings."""
    # A batch takes both branches of a condition, so a table that offers a short cut saves nothing.
    sampler = sampler._replace(tabulate=None)
    return jax.vmap(lambda *row: sweep_block(sampler, *row, target, *counts))(*own)  # type: ignore[call-arg]


run_batch = quick_jit(batched_block, static=("sampler",))


class _Stacker:
    """Stacks trees on a device. Large tables seldom change, so only new arrays are sent again."""

    def __init__(self, device: Any) -> None:
        self.device = device
        self.sent: dict[tuple, tuple[tuple, Any]] = {}

    def __call__(self, trees: list) -> Any:
        return jax.tree.map_with_path(self._stack, *trees)

    def _stack(self, path: tuple, *rows: Any) -> Any:
        if path not in self.sent or not all(map(is_, rows, self.sent[path][0])):
            self.sent[path] = rows, jax.device_put(np.stack(rows), self.device)
        return self.sent[path][1]
