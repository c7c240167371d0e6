"""From what the chains keep to what users see, in the units of the series.

Besides the parameters, a fit has latent variables. Their dates count the full calendar.
"""

import numpy as np

from bayeslm.components.parameters import Draws
from bayeslm.randombreak.standardised import Standardised
from bayeslm.randombreak.state import SLOPE
from bayeslm.randombreak.sweep import Draw

EVENT_KINDS = ("outlier", "level", "slope", "variance")
VARIANCE, NO_EVENT = 3, -1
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


def to_draws(
    problem: Standardised, kept: Draw, first_event: int, means: np.ndarray
) -> tuple[Draws, Draws]:
    """The parameters and the latent variables. ``means`` are those of the chains' ``totals``."""
    terms, variance, parts, scale = kept.terms, kept.variance, problem.parts, problem.scale
    slot = np.arange(terms.source.shape[-1])
    used = (first_event <= slot) & (slot < terms.count[..., None])
    is_trend = used & (terms.source == SLOPE) & (terms.date == 0)
    steps = np.arange(variance.dates.shape[-1]) < variance.count[..., None]
    kind = np.dstack(
        [np.where(used & ~is_trend, terms.source, NO_EVENT), np.where(steps, VARIANCE, NO_EVENT)]
    )
    date = np.dstack([terms.date, variance.dates])
    size = np.dstack([scale * terms.coefficient, np.diff(variance.levels)])
    order = np.lexsort((date, kind == NO_EVENT))[
        ..., : max((kind != NO_EVENT).sum(axis=-1).max(), 1)
    ]
    kind, date, size = (np.take_along_axis(x, order, -1) for x in (kind, date, size))

    n_seasonal = 2 * parts.seasons.most.sum()
    season, beta = np.split(terms.coefficient[..., 2:], [n_seasonal], axis=-1)
    values = parts.memory.coefficients(kept.filter) | {
        "intercept": terms.coefficient[..., 1],
        "trend": terms.coefficient.sum(axis=-1, where=is_trend),
        "beta": beta[..., : parts.regression.scale.size] / parts.regression.scale,
        "harmonics": kept.harmonics,
        "sigma": np.exp(variance.levels[..., 0] / 2),
        "nu": parts.shocks.prior.nu.values[variance.tails],
        "volatility_sd": variance.sd,
        "volatility_root": variance.root,
        **{f"n_{name}": (kind == k).sum(axis=-1) for k, name in enumerate(EVENT_KINDS)},
    }
    draws = {}
    for name, one in problem.model._parameters.items():
        offset, factor = one.affine(problem.centre, scale)
        draws[name] = (
            values[name].astype(np.int64) if one.discrete else offset + factor * values[name]
        )

    missing = np.flatnonzero(~problem.observed)
    recent = missing[missing.size - min(missing.size, kept.recent.shape[-1]) :]
    latent = {
        "kind": kind.astype(np.int8),
        "date": np.where(kind == NO_EVENT, 0, date),
        "size": np.where(kind == NO_EVENT, 0.0, size),
        "season": scale * season,
        "filter": kept.filter,
        "last_volatility": variance.sd * kept.last_path,
        "recent": problem.centre
        + scale * (problem.y[recent] + kept.recent[..., kept.recent.shape[-1] - recent.size :]),
        "scale": scale * means[0, : problem.length],
        "imputed": problem.centre + scale * (problem.y[missing] + means[1, missing]),
    }
    return draws, latent
