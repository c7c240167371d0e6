"""``bayeslm doctor``."""

import argparse
import platform
import time
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from typing import NamedTuple

import bayeslm
from bayeslm.cli.output import print_result, to_json
from bayeslm.errors import held_warnings
from bayeslm.runtime.cache import VARIABLE, cache_folder
from bayeslm.runtime.files import check_writable
from bayeslm.runtime.machine import stale_plugin, total_memory, usable_cores

DESCRIPTION = "Check this installation and this machine, and try a short fit."
EXAMPLES = ["doctor"]
READS_A_FILE = False

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "xarray", "arviz", "h5py")
_EXTRAS = {
    "formats": ("cftime", "python-calamine", "rdata"),
    "adf": ("arch",),
    "dask": ("distributed",),
    "sparse": ("scikit-sparse",),
    "cuda": ("jax-cuda12-plugin",),
}
_LEAST_MEMORY = 2 * 2**30
_TRUE_D = 0.3


class Finding(NamedTuple):
    found: str
    remedy: str | None = None


def add_flags(_add: Callable) -> None:
    """It has none of its own."""


def run(args: argparse.Namespace) -> None:
    findings = {name: _attempt(check) for name, check in _CHECKS.items()}
    lines = [
        f"{name}: {found}\n  To mend: {remedy}" if remedy else f"{name}: {found}"
        for name, (found, remedy) in findings.items()
    ]
    as_json = {name: finding._asdict() for name, finding in findings.items()}
    print_result(to_json(as_json) if args.json else "\n".join(lines))
    if wrong := [name for name, finding in findings.items() if finding.remedy]:
        raise ValueError(f"Something is wrong with: {', '.join(wrong)}.")


def _attempt(check: Callable[[], Finding]) -> Finding:
    try:
        return check()
    except Exception as error:  # a broken installation can raise anything
        remedy = stale_plugin() or "Install bayeslm in a new virtual environment."
        return Finding(f"failed: {error!r}", remedy)


def _installed(name: str) -> str | None:
    try:
        return version(name)
    except PackageNotFoundError:
        return None


def _versions() -> Finding:
    own = f"bayeslm {bayeslm.__version__}, Python {platform.python_version()}"
    return Finding(", ".join([own, *(f"{name} {version(name)}" for name in _LIBRARIES)]))


def _machine() -> Finding:
    memory = total_memory()
    found = f"{platform.system()} {platform.machine()}, {usable_cores()} usable cores"
    remedy = "Allow at least 2 GB of memory." if memory < _LEAST_MEMORY else None
    return Finding(f"{found}, {memory / 2**30:.1f} GB of memory", remedy)


def _devices() -> Finding:
    import jax

    found = ", ".join(f"{x.platform}:{x.id} ({x.device_kind})" for x in jax.local_devices())
    return Finding(found, stale_plugin())


def _cache() -> Finding:
    from bayeslm.runtime.compiling import cache_of_jax

    if chosen := cache_of_jax():
        return Finding(f"JAX's own, in {chosen}")
    try:
        if (folder := cache_folder()) is None:
            return Finding("turned off, so every run compiles")
        check_writable(folder / "programs")
    except OSError as error:
        return Finding(
            f"none, so every run compiles. {error}",
            f"Mend the folder, or set {VARIABLE} to one of your own.",
        )
    size = sum(entry.stat().st_size for entry in folder.glob("*-cache"))
    return Finding(f"{folder}, {size / 2**20:.0f} MB")


def _extras() -> Finding:
    have = {extra: all(map(_installed, names)) for extra, names in _EXTRAS.items()}
    return Finding(", ".join(f"{extra} {'yes' if x else 'no'}" for extra, x in have.items()))


def _fit() -> Finding:
    start, y = time.perf_counter(), bayeslm.simulate_random_breaks(500, d=_TRUE_D)
    with held_warnings():
        d = bayeslm.ChangePointARFIMA(y, 0).sample(progress=False).summary().loc["d"]
    found = (
        f"d is {d['mean']:.2f} where the truth is {_TRUE_D}, in {time.perf_counter() - start:.0f} s"
    )
    right = abs(d["mean"] - _TRUE_D) < 4 * d["sd"] and d["r_hat"] < 1.05
    return Finding(found, None if right else "Report this as a bug, with all these lines.")


_CHECKS = {
    "versions": _versions,
    "machine": _machine,
    "devices": _devices,
    "cache": _cache,
    "extras": _extras,
    "fit": _fit,
}
