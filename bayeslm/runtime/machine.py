"""This machine and this process: cores, memory, forks, and JAX's plugins for graphics cards.

Python reports the cores and memory of the whole host, even in a container that may use a part of
them. So the limits of Linux's control groups (cgroups) are read too. Nothing here imports JAX.
"""

import ctypes
import math
import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path, PurePosixPath
from typing import Any

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_MEMORY_IF_UNKNOWN = 64 * 2**30
# Windows' MEMORYSTATUSEX: its own size, the load, the physical memory, and six other sizes.
_MEMORY_STATUS = struct.Struct("<IIQ48x")

# A forked child has none of its parent's threads, so JAX would wait for them for ever.
_jax_threads = {"started": False, "inherited": False}


def usable_cores() -> int:
    """How many cores this process may use, by its affinity and by a container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    counts = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # with no limit, the quota is "max" or -1
                quota, period = map(int, b" ".join((group / x).read_bytes() for x in files).split())
                if quota > 0:
                    counts.append(math.ceil(quota / period))
    return min(counts)


def total_memory() -> int:
    """The bytes of memory of the machine, or of the container if it has a lower limit."""
    sizes = [_installed_memory()]
    for group in _control_groups("memory"):
        for file in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                sizes.append(int((group / file).read_bytes()))
    return min((size for size in sizes if size > 0), default=_MEMORY_IF_UNKNOWN)


def check_memory(needed: int, what: str, remedy: str, device: Any = None) -> None:
    """Raise a ``ValueError`` if ``what`` needs more bytes than the machine or ``device`` has."""
    limit = None if device is None else (device.memory_stats() or {}).get("bytes_limit")
    if needed > (total := limit or total_memory()):
        raise ValueError(
            f"{what} would need about {needed / 2**30:,.0f} GB of memory, and this "
            f"{'device' if limit else 'machine'} has {total / 2**30:,.0f} GB. {remedy}"
        )


def _installed_memory() -> int:
    """Not positive if the system does not say."""
    if windows := getattr(ctypes, "windll", None):
        status = ctypes.create_string_buffer(_MEMORY_STATUS.size)
        _MEMORY_STATUS.pack_into(status, 0, _MEMORY_STATUS.size, 0, 0)
        windows.kernel32.GlobalMemoryStatusEx(status)
        return _MEMORY_STATUS.unpack(status.raw)[2]
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return 0


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its parents, in either version of cgroups."""
    lines = ["0::/", f"1:{controller}:/"]
    with suppress(OSError):
        lines += os.fsdecode(_MEMBERSHIP.read_bytes()).splitlines()
    for line in lines:
        _, names, path = line.split(":", 2)
        if not names or controller in names.split(","):
            own = PurePosixPath(path.lstrip("/"))
            yield from (_GROUPS / names / group for group in (own, *own.parents))


def note_start() -> None:
    """Record that the package is using JAX."""
    _jax_threads["started"] = True


def would_hang() -> bool:
    """Whether this process was forked from one that had started JAX, and so cannot use it."""
    return _jax_threads["inherited"]


def _look_for_threads() -> None:
    """The user's own code may have started JAX. Linux shows its threads by their names."""
    for name in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # the thread has just ended
            _jax_threads["started"] |= name.read_bytes().startswith(b"tf_XLA")


def _note_fork() -> None:
    _jax_threads["inherited"] = _jax_threads["started"]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_look_for_threads, after_in_child=_note_fork)


def stale_plugin() -> str | None:
    """What is wrong and how to mend it, if an upgrade of JAX has left a plugin behind."""
    for cuda in ("cuda12", "cuda13"):
        with suppress(PackageNotFoundError):
            plugin, library = version(f"jax-{cuda}-plugin"), version("jaxlib")
            if plugin != library:
                return (
                    f"JAX's GPU plugin has version {plugin}, and jaxlib {library}, so the GPU may "
                    f'not be used. Run pip install "jax[{cuda}]=={version("jax")}", and restart '
                    "Python."
                )
    return None
