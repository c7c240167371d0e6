"""Where chains run: in threads on the CPU's cores, or as one batch over some devices."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax

from bayeslm.errors import BayeslmWarning, warn
from bayeslm.mcmc.settings import Settings
from bayeslm.runtime.compiling import default_device
from bayeslm.runtime.machine import check_memory, stale_plugin

_NO_TPU = (
    "A TPU has no complex numbers of double precision, which the filters need. Give device='cpu' "
    "or 'gpu'."
)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def placed(settings: Settings) -> Settings:
    """With defaults for ``device`` and ``chain_method``: threads on a CPU, and one batch elsewhere.

    The result's ``device`` names each device that will be used.
    """
    devices, method = find_devices(settings.device), settings.chain_method
    several = isinstance(settings.device, tuple) and len(settings.device) > 1
    if method is None:
        method = "vectorized" if devices[0].platform != "cpu" or several else "parallel"
    if method == "vectorized":
        return replace(settings, chain_method=method, device=devices)
    if several:
        raise ValueError(
            f"chain_method={method!r} runs on one device. Give one, or use 'vectorized'."
        )
    return replace(settings, chain_method=method, device=devices[:1])


def count_threads(settings: Settings) -> int | None:
    """For settings that are `placed`: None for one thread a core, and else one a device."""
    return None if settings.chain_method == "parallel" else len(settings.device)


def on_its_device(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let the keyword ``device`` govern all the work of a call, and not its chains alone."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with computing_on(kwargs.get("device")):
            return function(*args, **kwargs)

    return call


def computing_on(device: Any) -> AbstractContextManager:
    """A block whose work goes to this device, or to the first of several."""
    return nullcontext() if device is None else jax.default_device(find_devices(device)[0])


def find_devices(device: Any) -> tuple[Any, ...]:
    """JAX's objects for the keyword ``device``."""
    _check_plugin()
    device = default_device() if device is None else device
    given = device if isinstance(device, list | tuple) else [device]
    devices = tuple(
        x for one in given for x in (_named(one) if isinstance(one, str | None) else [one])
    )
    if not devices or not all(isinstance(one, jax.Device) for one in devices):
        raise ValueError(
            f"device must be 'cpu', 'gpu', or one or more of jax.devices(); got {device!r}."
        )
    if len(set(devices)) < len(devices) or len({one.platform for one in devices}) > 1:
        raise ValueError(f"The devices must be distinct and of one kind; got {device!r}.")
    if devices[0].platform == "tpu":
        raise ValueError(_NO_TPU)
    return devices


def _named(name: str | None) -> list[Any]:
    kind, _, number = (name or "").partition(":")
    if kind == "tpu":
        raise ValueError(_NO_TPU)
    with suppress(RuntimeError):
        if found := [
            x for x in jax.local_devices(backend=kind or None) if number in ("", str(x.id))
        ]:
            return found
    raise ValueError(
        f"JAX finds no {name!r} device here, only {jax.default_backend()!r}. For an NVIDIA GPU "
        "install bayeslm with its [cuda] extra; or leave device=None."
    )


@cache
def _check_plugin() -> None:
    if problem := stale_plugin():
        warn(BayeslmWarning(problem))


def check_batch(settings: Settings, bytes_a_chain: int) -> None:
    """Refuse a batch of chains whose own arrays would not fit on its device."""
    if settings.chain_method == "vectorized":
        devices = find_devices(settings.device)
        count = math.ceil(settings.chains / len(devices))
        what = f"A batch of {count:,} chains"
        check_memory(count * bytes_a_chain, what, "Ask for fewer chains.", devices[0])
