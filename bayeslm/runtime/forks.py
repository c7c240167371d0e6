"""Tell whether this process was forked from one in which JAX had started: it would hang here."""

import os
from contextlib import suppress
from pathlib import Path

_state = {"started": False, "inherited": False}


def note_start() -> None:
    """Record that the package is using JAX."""
    _state["started"] = True


def would_hang() -> bool:
    """Whether JAX's threads were left behind in the parent."""
    return _state["inherited"]


def _look_for_threads() -> None:
    """The user's own code may have started JAX. Linux shows its threads by their names."""
    for name in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # the thread has just ended
            _state["started"] |= name.read_bytes().startswith(b"tf_XLA")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_look_for_threads, after_in_child=lambda: _state.update(inherited=_state["started"])
    )
