"""All that the kernels read to make their proposals: the ``proposals`` of a chain's tuning."""

from typing import Any, NamedTuple

from bayeslm.changepoint.interpolation import ChebyshevTable
from bayeslm.changepoint.proposals.partition import ProductPartition
from bayeslm.core.linear import Gaussian
from bayeslm.mcmc.random_walk import FittedNormal


class Proposals(NamedTuple):
    """What a sampler does not use is None."""

    partition: ProductPartition | None = None
    modes: Gaussian | None = None  # of d and the ARMA terms, and their ridges: a normal a row
    normal: FittedNormal | None = None  # of each d
    chebyshev: ChebyshevTable | None = None
    every: Any = 1  # so many sweeps relocate the breaks
