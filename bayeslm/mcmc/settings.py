"""The options of a run: its length, its seed, its algorithm, and where it is computed."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayeslm.data.arguments import check_choice, check_count, check_seed

CHAIN_METHODS = ("parallel", "sequential", "vectorized")


@dataclass
class Settings:
    """The checked arguments of a model's ``sample``, which documents them.

    The first five fix the draws. The rest say only how those are computed, so a saved fit leaves
    them out and a comparison ignores them. All can be sent to another process.
    """

    draws: int = 1000
    tune: int = 1000
    chains: int = 4
    seed: Any = 0  # None is replaced by a fresh one
    sampler: str = "collapsed"  # of the random-break model: its ``method``
    progress: bool | None = field(default=None, compare=False, repr=False)
    chain_method: str | None = field(default=None, compare=False, repr=False)
    device: Any = field(default=None, compare=False, repr=False)
    adaptive: bool = field(default=False, compare=False, repr=False)  # the run chooses ``draws``

    def __post_init__(self) -> None:
        self.draws = check_count("draws", self.draws, 1)
        self.tune = check_count("tune", self.tune, 0)
        self.chains = check_count("chains", self.chains, 1)
        self.seed = check_seed(self.seed)
        if self.chain_method is not None:
            check_choice("chain_method", self.chain_method, CHAIN_METHODS)
        self.device = _by_name(self.device)

    @property
    def sweeps(self) -> int:
        """Those of all the chains together."""
        return self.chains * (self.tune + self.draws)

    def for_window(self, length: int) -> "Settings":
        """Those of a fit to the first so many values: with a seed of its own, and no bar."""
        seed = np.random.SeedSequence([self.seed, length]).generate_state(1)[0]
        return replace(self, seed=int(seed), progress=False)


def _by_name(device: Any) -> Any:
    """With a name such as ``"gpu:1"`` for each of JAX's devices, which cannot be pickled."""
    if isinstance(device, list | tuple):
        return tuple(map(_by_name, device))
    return f"{device.platform}:{device.id}" if hasattr(device, "platform") else device


def sampler_keywords(
    draws: int | None, tune: int | None, chains: int | None, chain_method: str | None, device: Any
) -> dict[str, Any]:
    """Those that the user gave, by name. Any of them asks for the sampler."""
    keywords = {
        "draws": draws,
        "tune": tune,
        "chains": chains,
        "chain_method": chain_method,
        "device": device,
    }
    return {name: value for name, value in keywords.items() if value is not None}
