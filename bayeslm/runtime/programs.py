"""Compiled programs, kept in memory while there is room and in the cache between runs.

JAX's own cache is a setting of the whole process, and saves only the compiling. This one leaves
the user's JAX code alone, and saves the tracing too.
"""

import functools
import gc
import pickle
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from bayeslm.runtime import cache

_MOST_PROGRAMS = 200
_CPU_OPTIONS: dict[str, Any] = {
    # Where XLA still has its older emitters, they compile the sampler in half the time.
    "xla_cpu_use_fusion_emitters": False,
    # Each of our threads has a core, and the operations are too small to share out further.
    "xla_cpu_multi_thread_eigen": False,
}

_programs: OrderedDict[Hashable, "Program"] = OrderedDict()
_lock = threading.Lock()
_of_jax: list[str | None] = [None]


class Program:
    """A function of arrays of fixed shapes on one device, under a ``name`` if it may be cached.

    Threads share each stage. One that asks for the shapes does not wait for another's compiling.
    """

    def __init__(self, function: Callable, name: str | None, device: Any) -> None:
        self._function = jax.jit(function)
        self._name, self._device = name, device
        self._tracing, self._compiling = threading.Lock(), threading.Lock()
        self._traced: Any = None
        self._compiled: Any = None

    def shapes(self, arguments: Sequence) -> Any:
        """Those of the results."""
        return self._stage(arguments).out_info

    def __call__(self, arguments: Sequence) -> Any:
        if self._compiled is None:
            with self._compiling:
                if (stage := self._stage(arguments)) is not self._compiled:
                    compiled = stage.lower().compile(_options(self._device.platform))
                    # Before any thread runs it, as XLA cannot serialise a sort that has run.
                    self._save(compiled)
                    self._compiled, self._traced = compiled, None
        return self._compiled(*arguments)

    def _stage(self, arguments: Sequence) -> Any:
        with self._tracing:
            if found := self._traced or self._compiled:
                return found
            _make_room()
            self._compiled = self._load()
            self._traced = None if self._compiled else self._function.trace(*arguments)
            return self._compiled or self._traced

    def _load(self) -> Any:
        if not self._name or (entry := cache.read(self._name)) is None:
            return None
        with suppress(Exception):  # whatever is wrong with it, compiling will do
            code, inputs, outputs = pickle.loads(zlib.decompress(entry))
            return deserialize_and_load(code, inputs, outputs, self._device.client, [self._device])
        return None

    def _save(self, compiled: Any) -> None:
        # What came out of JAX's own cache is serialised without its machine code.
        if self._name and not cache_of_jax():
            with suppress(Exception):  # not every back end can serialise every program
                cache.write(self._name, zlib.compress(pickle.dumps(serialize(compiled)), 1))


def program_for(key: Hashable, make: Callable[[], Program]) -> Program:
    """The one that this process has, or else a new one."""
    with _lock:
        if (found := _programs.get(key)) is None:
            found = _programs[key] = make()
        _programs.move_to_end(key)
        return found


def cache_of_jax() -> str | None:
    """The folder of JAX's own cache, if the user has ever turned that on. It then serves us too."""
    _of_jax[0] = jax.config.jax_compilation_cache_dir or _of_jax[0]  # type: ignore[attr-defined]
    return _of_jax[0]


@functools.cache
def _options(platform: str) -> dict[str, Any]:
    """Those of the options that this XLA knows: they come and go between releases."""
    known = {}
    for name, value in _CPU_OPTIONS.items() if platform == "cpu" else ():
        try:
            jax.jit(lambda: 0).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def _make_room() -> None:
    """Forget the half that was used longest ago, if there are too many."""
    if len(_programs) > _MOST_PROGRAMS or _short_of_mappings():
        with _lock:
            for key in list(_programs)[: len(_programs) // 2]:
                del _programs[key]
        gc.collect()


def _short_of_mappings() -> bool:
    """A sampler takes thousands of memory mappings, and XLA ends a process that has none left."""
    with suppress(OSError, ValueError):
        most = int(Path("/proc/sys/vm/max_map_count").read_text("ascii"))
        return Path("/proc/self/maps").read_bytes().count(b"\n") > min(most, 2**16) / 2
    return False
