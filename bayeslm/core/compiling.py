"""``jax.jit`` for large loops of small operations, where XLA's defaults compile slowly on a CPU."""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

# Where XLA still has its older emitters, they compile the sampler in half the time.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}


@cache
def _options() -> dict[str, Any]:
    """Those of the options that this XLA knows: they come and go between releases."""
    known = {}
    for name, value in _CPU_OPTIONS.items() if jax.default_backend() == "cpu" else ():
        try:
            jax.jit(lambda: 0).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def quick_jit(function: Callable, static: tuple[str, ...] = ()) -> Callable:
    """Jit a function that is called from Python, not from other jitted code.

    Threads share one compilation. Importing starts no JAX back end, as nothing runs before the
    first call.
    """
    lock = threading.Lock()

    @cache
    def jitted() -> Any:
        return jax.jit(function, static_argnames=static, compiler_options=_options())

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        with lock:
            compiled = jitted()
        return compiled(*args, **kwargs)

    return call
