"""Double precision for the length of a call, leaving the user's JAX settings alone."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from bayeslm.runtime.forks import note_start


@contextmanager
def float64() -> Iterator[None]:
    """Compute in float64, with NumPy's promotion rules. Works as a decorator too.

    The settings are per thread, so a worker thread enters this itself. Arrays that leave the
    block fall back to float32 at their next use: convert them to NumPy first.
    """
    note_start()
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield
