"""The cores and the memory that this process may use, and an early refusal of what cannot fit."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_IF_UNKNOWN = 64 * 2**30


def usable_cores() -> int:
    """Those of the machine that this process is allowed, or fewer under a container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    counts = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # with no limit, the quota is "max" or -1
                quota, period = map(int, " ".join((group / x).read_text() for x in files).split())
                counts += [math.ceil(quota / period)] * (quota > 0)
    return min(counts)


def total_memory() -> int:
    """The bytes of memory of the machine, or of the container if it has a lower limit."""
    sizes = []
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _control_groups("memory"):
        for file in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                sizes.append(int((group / file).read_text()))
    return min(sizes, default=_IF_UNKNOWN)


def check_memory(needed: int, what: str, remedy: str, device: Any = None) -> None:
    """Raise a ``ValueError`` if ``what`` needs more bytes than the machine or ``device`` has."""
    limit = None if device is None else (device.memory_stats() or {}).get("bytes_limit")
    if needed > (total := limit or total_memory()):
        raise ValueError(
            f"{what} would need about {needed / 2**30:,.0f} GB of memory, and this "
            f"{'device' if limit else 'machine'} has {total / 2**30:,.0f} GB. {remedy}"
        )


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its parents, in either version of cgroups."""
    lines = ["0::/", f"1:{controller}:/"]
    with suppress(OSError):
        lines += _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, names, path = line.split(":", 2)
        if not names or controller in names.split(","):
            own = PurePosixPath(path.lstrip("/"))
            yield from (_GROUPS / names / group for group in (own, *own.parents))
