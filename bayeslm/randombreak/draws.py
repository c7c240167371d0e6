"""From the draws of either method to what users see, in the units of the series.

Besides the parameters, a fit has latent variables. Their dates count the full calendar.
"""

from typing import Any, NamedTuple

import numpy as np

from bayeslm.components.parameters import Draws
from bayeslm.randombreak.specification import EVENT_KINDS, NO_EVENT, VARIANCE
from bayeslm.randombreak.standardised import Standardised

RECENT = 32  # missing values that every draw keeps, for forecasts
LATENT_DIMS = {
    "kind": ("chain", "draw", "event"),
    "date": ("chain", "draw", "event"),
    "size": ("chain", "draw", "event"),  # for a variance, the step in its log
    "season": ("chain", "draw", "season_column"),
    "filter": ("chain", "draw", "filter_term"),
    "last_volatility": ("chain", "draw"),  # the AR(1) in the log variance, at the last date
    "recent": ("chain", "draw", "recent_gap"),  # the last missing values
    "scale": ("time",),  # of the shocks, as a posterior mean
    "imputed": ("gap",),  # every missing value, as a posterior mean
}


class Sample(NamedTuple):
    """Draws in standard units, in rows or by chain. The last two fields are posterior means."""

    filter: np.ndarray
    kind: np.ndarray  # of each event, in no order
    date: np.ndarray
    size: np.ndarray
    trend: np.ndarray
    fixed: np.ndarray  # the coefficients of the intercept, the seasons and the regressors
    harmonics: np.ndarray
    log_variance: np.ndarray  # before any step
    tails: np.ndarray  # which of the degrees of freedom
    volatility_sd: np.ndarray
    volatility_root: np.ndarray
    last_volatility: np.ndarray
    recent: np.ndarray  # the last missing values
    scale: np.ndarray
    y: np.ndarray

    def rows(self, index: Any) -> "Sample":
        """Some of the draws."""
        return Sample._make([*(x[index] for x in self[:-2]), *self[-2:]])


def recent_gaps(problem: Standardised) -> np.ndarray:
    """The dates of a `Sample`'s ``recent``."""
    return np.flatnonzero(~problem.observed)[-RECENT:]


def to_draws(problem: Standardised, sample: Sample) -> tuple[Draws, Draws]:
    """The parameters and the latent variables."""
    parts, centre, scale = problem.parts, problem.centre, problem.scale
    absent = sample.kind == NO_EVENT
    order = np.lexsort((sample.date, absent))[..., : max((~absent).sum(axis=-1).max(), 1)]
    kind, date, size = (np.take_along_axis(x, order, -1) for x in sample[1:4])
    season, beta = np.split(sample.fixed[..., 1:], [2 * parts.seasons.most.sum()], axis=-1)
    values = parts.memory.coefficients(sample.filter) | {
        "intercept": sample.fixed[..., 0],
        "trend": sample.trend,
        "beta": beta / parts.regression.scale,
        "harmonics": sample.harmonics,
        "sigma": np.exp(sample.log_variance / 2),
        "nu": parts.shocks.degrees[sample.tails],
        "volatility_sd": sample.volatility_sd,
        "volatility_root": sample.volatility_root,
        **{f"n_{name}": (kind == k).sum(axis=-1) for k, name in enumerate(EVENT_KINDS)},
    }
    draws = {}
    for name, one in problem.model._parameters.items():
        offset, factor = one.affine(centre, scale)
        draws[name] = (
            values[name].astype(np.int64) if one.discrete else offset + factor * values[name]
        )
    latent = {
        "kind": kind.astype(np.int8),
        "date": np.where(kind == NO_EVENT, 0, date).astype(np.int32),
        "size": size * np.select([kind == NO_EVENT, kind == VARIANCE], [0, 1], scale),
        "season": scale * season,
        "filter": sample.filter,
        "last_volatility": sample.last_volatility,
        "recent": centre + scale * sample.recent,
        "scale": scale * sample.scale,
        "imputed": centre + scale * sample.y[~problem.observed],
    }
    return draws, latent


def take(draws: Draws, rows: np.ndarray | slice) -> Draws:
    """The same rows of every array."""
    return {name: x[rows] for name, x in draws.items()}


def thinned(draws: Draws, most: int) -> Draws:
    """At most so many rows, evenly spaced."""
    count = len(draws["d"])
    return take(draws, np.linspace(0, count - 1, np.clip(most, 1, count)).astype(int))
