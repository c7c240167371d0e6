"""The length and the seed of a run, and the ways to run its chains."""

from dataclasses import dataclass

from bayeslm.data import arguments

CHAIN_METHODS = ("parallel", "sequential", "vectorized")


@dataclass
class Settings:
    """The checked arguments of a model's ``sample``, which documents them."""

    draws: int
    tune: int
    chains: int
    seed: int

    def __post_init__(self) -> None:
        self.draws = arguments.check_count("draws", self.draws, 1)
        self.tune = arguments.check_count("tune", self.tune, 0)
        self.chains = arguments.check_count("chains", self.chains, 1)
