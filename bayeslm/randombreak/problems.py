"""What may be wrong with a random-break fit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.components.parameters import Draws
from bayeslm.errors import BayeslmWarning, BoundaryWarning, ConvergenceWarning, DataWarning
from bayeslm.mcmc.diagnostics import (
    MIN_ESS,
    convergence_table,
    convergence_trouble,
    piled_against,
)
from bayeslm.randombreak.kinds import KINDS
from bayeslm.randombreak.prior import precision_limit
from bayeslm.randombreak.specification import MANY_EVENTS, Specification
from bayeslm.randombreak.verdict import APART, imitates_memory

_WATCHED = ("d", *(f"n_{kind}" for kind in KINDS), "beta")
_CLOSE = 0.09  # the probabilities that chains give one break
_GOOD_ESS, _GOOD_R_HAT = 400, 1.04
_FAR_R_HAT = 1.08
_LONG_RUN = 1000


class Agreement(NamedTuple):
    """How well the chains agree on what matters."""

    table: pd.DataFrame  # the ESS and R-hat of d, the numbers of breaks and the regression
    by_chain: dict[str, np.ndarray]  # each chain's probability of each break, by the break's name

    @classmethod
    def of(cls, draws: Draws, by_chain: dict[str, np.ndarray]) -> "Agreement":
        return cls(convergence_table({x: draws[x] for x in _WATCHED if x in draws}), by_chain)

    @property
    def apart(self) -> float:
        """The most by which two chains differ in the probability of a break."""
        return max(map(np.ptp, self.by_chain.values()), default=0)

    def problems(self) -> list[BayeslmWarning]:
        """A warning, unless the chains tell one story."""
        trouble, by_chain = convergence_trouble(self.table), self.by_chain
        if not trouble and self.apart > APART:
            worst = max(by_chain, key=lambda name: np.ptp(by_chain[name]))
            trouble = (
                f"the chains disagree: they give the change of {worst} probabilities from "
                f"{by_chain[worst].min():.2f} to {by_chain[worst].max():.2f}"
            )
        if not trouble:
            return []
        return [
            ConvergenceWarning(
                f"{trouble[0].upper()}{trouble[1:]}.", "Run longer, with more draws and tune."
            )
        ]

    @property
    def is_far(self) -> bool:
        """Whether some chain may have spent much of its run on its way from its start."""
        return bool(self.table["r_hat"].max() > _FAR_R_HAT)

    def is_close(self, draws: int) -> bool:
        """Whether more than so many draws a chain would change too little to wait for."""
        ess = self.table["ess"]
        enough = ess.min() >= MIN_ESS and (ess.get("d", np.inf) >= _GOOD_ESS or draws >= _LONG_RUN)
        return bool(enough and self.table["r_hat"].max() < _GOOD_R_HAT and self.apart < _CLOSE)


def count_events(draws: Draws) -> float:
    """The mean number of outliers and of changes of level or slope."""
    return float(np.mean(draws["n_outlier"] + draws["n_level"] + draws["n_slope"]))


def find_problems(model: Specification, draws: Draws) -> Iterator[BayeslmWarning]:
    """The warnings that a fit deserves, whatever its method."""
    prior: Any = model.prior
    ar = draws["ar"].sum(axis=-1)
    d = draws.get("d", np.zeros_like(ar))
    # The verdict explains a d that imitates long memory: the series is not over-differenced.
    plain = d[~imitates_memory(d, ar)]
    is_free = 2 * np.sum((plain != 0) & (plain != 1)) > d.size
    if is_free and (bound := piled_against(plain, *prior.d)) is not None:
        cause = "The series is very smooth: difference it"
        if bound == prior.d[0]:
            cause = "Check whether the series is over-differenced"
        yield BoundaryWarning(
            f"d piles against the bound of its prior, {bound:g}.",
            f"{cause}, or widen the range with RandomBreakPrior(d=(low, high)).",
        )
    if (events := count_events(draws)) > max(MANY_EVENTS, model.n_obs / 10):
        yield DataWarning(
            f"The series moves in jumps: about {events:.0f} of its {model.n_obs:,} dates have a "
            "break or an outlier, so breaks are its usual shocks and not rare events.",
            "Take a lower frequency, at which it changes at every date.",
        )
    seen = model._terms.y.dropna().to_numpy()
    if precision_limit(seen) > prior.scale / 3:
        yield DataWarning(
            f"The series spans {np.ptp(seen) / prior.scale:.0e} times its typical "
            "change, so its noise is lost in rounding, and small breaks and d with it.",
            "Look for a missing-value code or a change of units, or take logs.",
        )
