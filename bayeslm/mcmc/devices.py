"""Where chains run: in threads on the CPU's cores, or as one batch over some devices."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax

from bayeslm.data.arguments import check_choice
from bayeslm.errors import BayeslmWarning, warn
from bayeslm.mcmc.settings import CHAIN_METHODS
from bayeslm.runtime.machine import check_memory, stale_plugin

_NO_TPU = (
    "A TPU has no complex numbers of double precision, which the filters need. Give device='cpu' "
    "or 'gpu'."
)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Placement:
    """The checked ``chain_method`` and ``device`` of `ChangePointARFIMA.sample`."""

    method: str
    devices: tuple[Any, ...]

    @property
    def workers(self) -> int | None:
        """How many threads to use: None for one a core, and else one a device."""
        return None if self.method == "parallel" else len(self.devices)


def place(chain_method: str | None = None, device: Any = None) -> Placement:
    """Fill in the defaults: JAX's default devices, threads on a CPU and a batch elsewhere."""
    devices = _devices(device)
    if chain_method is None:
        batched = devices[0].platform != "cpu" or (
            isinstance(device, list | tuple) and len(device) > 1
        )
        chain_method = "vectorized" if batched else "parallel"
    if check_choice("chain_method", chain_method, CHAIN_METHODS) == "vectorized":
        return Placement(chain_method, devices)
    if isinstance(device, list | tuple) and len(device) > 1:
        raise ValueError(
            f"chain_method={chain_method!r} runs on one device. Give one, or use 'vectorized'."
        )
    return Placement(chain_method, devices[:1])


def on_its_device(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let the keyword ``device`` govern all the work of a call, and not its chains alone."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with computing_on(kwargs.get("device")):
            return function(*args, **kwargs)

    return call


def computing_on(device: Any) -> AbstractContextManager:
    """A block whose work goes to this device, or to the first of several."""
    return nullcontext() if device is None else jax.default_device(_devices(device)[0])


def by_name(device: Any) -> Any:
    """With a name such as ``"gpu:1"`` for each device object, which could not go to a worker."""
    if isinstance(device, list | tuple):
        return tuple(map(by_name, device))
    return f"{device.platform}:{device.id}" if isinstance(device, jax.Device) else device


def _devices(device: Any) -> tuple[Any, ...]:
    _check_plugin()
    device = jax.config.jax_default_device if device is None else device  # type: ignore[attr-defined]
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


def check_batch(placement: Placement, chains: int, bytes_each: int) -> None:
    """Refuse a batch of chains whose own arrays would not fit on its device."""
    if placement.method == "vectorized":
        count = -(-chains // len(placement.devices))
        what = f"A batch of {count:,} chains"
        check_memory(int(count * bytes_each), what, "Ask for fewer chains.", placement.devices[0])
