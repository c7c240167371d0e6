"""Refuse early what this machine cannot hold."""

import os
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_IF_UNKNOWN = 64 * 2**30


def total_memory() -> int:
    """The bytes of memory of the machine, or of the container if it has a lower limit."""
    sizes = []
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(limit).read_text()))
    return min(sizes, default=_IF_UNKNOWN)


def check_memory(needed: int, what: str, remedy: str) -> None:
    """Raise a ``ValueError`` if ``what`` needs more bytes than there are."""
    if needed > (total := total_memory()):
        raise ValueError(
            f"{what} would need about {needed / 2**30:,.0f} GB of memory, and this machine has "
            f"{total / 2**30:,.0f} GB. {remedy}"
        )
