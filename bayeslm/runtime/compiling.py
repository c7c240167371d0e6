"""``jax.jit`` for large loops of small operations, where XLA's defaults compile slowly on a CPU."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

_CPU_OPTIONS: dict[str, Any] = {
    # Where XLA still has its older emitters, they compile the sampler in half the time.
    "xla_cpu_use_fusion_emitters": False,
    # Each of our threads has a core, and the operations are too small to share out further.
    "xla_cpu_multi_thread_eigen": False,
}
_BLANK = ContextVar("blank", default=False)


@cache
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


def _platform() -> str:
    """That of the device on which this thread computes."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(device, "platform", device) or jax.default_backend()


def quick_jit(function: Callable, static: tuple[str, ...] = ()) -> Callable:
    """Jit a function that is called from Python, not from other jitted code.

    Threads share one compilation. Importing starts no JAX back end, as nothing runs before the
    first call.
    """
    lock = threading.Lock()

    @cache
    def jitted(platform: str) -> Any:
        return jax.jit(function, static_argnames=static, compiler_options=_options(platform))

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        with lock:
            compiled = jitted(_platform())
        if _BLANK.get():
            shapes = compiled.trace(*args, **kwargs).out_info
            return jax.tree.map(lambda one: np.zeros(one.shape, one.dtype), shapes)
        return compiled(*args, **kwargs)

    return call


@contextmanager
def blank_results() -> Iterator[None]:
    """In this block, `quick_jit` functions compile nothing, and give zeros of the right shapes."""
    token = _BLANK.set(True)
    try:
        yield
    finally:
        _BLANK.reset(token)
