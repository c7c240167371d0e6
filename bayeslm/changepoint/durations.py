"""The break dates as a part of the model, and their prior.

In Chib's (1998) Markov chain a regime goes on with its stay probability, which has a beta prior.
With those integrated out, a set of dates weighs the product of one term for each ended regime.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from bayeslm.components.component import Component
from bayeslm.components.parameters import Integer, Parameter
from bayeslm.core.arrays import bounds
from bayeslm.core.host import host_convolve


class DurationPrior(NamedTuple):
    """The prior of ``n_breaks`` dates. Any more are unused, and lie at ``n_obs``."""

    n_breaks: Any
    n_obs: Any
    min_duration: Any
    stay: Any  # the beta's two numbers
    log_weight: Any  # see `log_duration_weights`

    @property
    def high(self) -> Any:
        """The latest position that a date can have."""
        return self.n_obs - 1

    def log_regime(self, starts: Array, ends: Array) -> Array:
        """The log weight of each regime. The last has none, and one too short is impossible."""
        length = ends - starts
        weight = jnp.where(ends == self.n_obs, 0.0, self.log_weight.at[length].get(mode="clip"))
        return jnp.where((length >= self.min_duration) & (ends <= self.n_obs), weight, -jnp.inf)

    def log_density(self, breaks: Array) -> Array:
        terms = self.log_regime(*bounds(breaks, self.n_obs))
        return terms.sum(where=jnp.arange(terms.size) <= self.n_breaks)

    def log_normaliser(self) -> float:
        """The log of the summed weight of all admissible sets of dates."""
        weights = self.log_weight[: self.n_obs + 1]
        return log_total_weight(weights, int(self.n_breaks), int(self.min_duration))

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """A row of dates a draw. Each regime takes some of the slack that the others leave."""
        least, (count, n_breaks) = self.min_duration, shape
        slack = self.n_obs - (n_breaks + 1) * least
        weights = special.softmax(self.log_weight[least : least + slack + 1])
        later = [np.ones(slack + 1)]  # by the slack that is left: the weight of the later regimes
        for _ in range(n_breaks - 1):
            later.append(host_convolve(weights, later[-1] / later[-1].max()))
        taken = np.zeros(shape, np.int32)
        for row, k in np.ndindex(count, n_breaks):
            left = slack - taken[row].sum()
            chances = weights[: left + 1] * later[-1 - k][left::-1].clip(1e-300)
            taken[row, k] = rng.choice(left + 1, p=chances / chances.sum())
        return np.cumsum(least + taken, axis=1, dtype=np.int32)


class Breaks(Component):
    """Room for ``slots`` dates, and for the stay probability of the regime before each."""

    name = "breaks"

    def __init__(self, prior: DurationPrior, slots: int) -> None:
        self.parameters = [
            Parameter("breaks", prior, Integer(), slots, "change"),
            Parameter("stay", size=slots, dim="change"),
        ]


@lru_cache(maxsize=4)
def log_duration_weights(stay: tuple[float, float], n_obs: int) -> np.ndarray:
    """By length, 0 to ``n_obs``: the log weight B(a + length - 1, b + 1) of an ended regime."""
    return special.betaln(stay[0] + np.maximum(np.arange(n_obs + 1) - 1, 0), stay[1] + 1)


def log_total_weight(log_duration: np.ndarray, n_breaks: int, min_duration: int) -> float:
    """The log of the summed weight of all admissible sets of breaks: their prior's normaliser."""
    slack = log_duration.size - 1 - (n_breaks + 1) * min_duration
    # Convolve the weights of the lengths in excess of the minimum, once for each break.
    shortest = log_duration[min_duration]
    one_more = np.exp(log_duration[min_duration:][: slack + 1] - shortest)
    weights, log_total = np.eye(1, slack + 1)[0], n_breaks * shortest
    for _ in range(n_breaks):
        weights = host_convolve(one_more, weights)
        log_total += np.log(weights.sum())
        weights /= weights.sum()
    return float(log_total)
