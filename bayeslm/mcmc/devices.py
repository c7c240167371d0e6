"""Where chains run: in threads on the CPU's cores, or as one batch over some devices."""

from dataclasses import dataclass
from typing import Any

import jax

from bayeslm.data.arguments import check_choice

CHAIN_METHODS = ("parallel", "sequential", "vectorized")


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


def _devices(device: Any) -> tuple[Any, ...]:
    device = jax.config.jax_default_device if device is None else device  # type: ignore[attr-defined]
    if device is None or isinstance(device, str):
        try:
            return tuple(jax.local_devices(backend=device))
        except RuntimeError:
            raise ValueError(
                f"JAX finds no {device!r} device here, only {jax.default_backend()!r}. For an "
                "NVIDIA GPU install bayeslm with its [cuda] extra; or leave device=None."
            ) from None
    devices = tuple(device) if isinstance(device, list | tuple) else (device,)
    if not devices or not all(isinstance(one, jax.Device) for one in devices):
        raise ValueError(
            f"device must be 'cpu', 'gpu', 'tpu', or one or more of jax.devices(); got {device!r}."
        )
    if len(set(devices)) < len(devices) or len({one.platform for one in devices}) > 1:
        raise ValueError(f"The devices must be distinct and of one kind; got {device!r}.")
    return devices
