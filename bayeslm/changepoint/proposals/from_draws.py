"""Fit the tables of a product partition to draws, as an adaptive independence sampler does.

The first tables take the regimes as independent. With long memory or GARCH they are not, and after
an outlier the tables can slight a mode by many powers of ten. Draws show where the modes are.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslm.changepoint.proposals.partition import ProductPartition
from bayeslm.components.values import Params

_NEIGHBOURS = 0.02  # of the draws: a cell with fewer is smoothed over so many breaks
_ANYWHERE = 0.01  # of each break's weight is spread over all cells
_SCALINGS = 12
_PRIOR_DRAWS = 10.0  # that the former tables count for
_EXPLAINED = 0.3  # of the variance of a shared d, above which it moves with the dates
_WIDER = 1.15  # than the draws' spread


def fit_partition(former: ProductPartition, samples: Sequence[Params]) -> ProductPartition:
    """One table for each sample of unpadded draws. Where there are none, ``former`` stands."""
    allowed, slots = np.isfinite(former.log_within[0]), former.log_reach.shape[1]
    possible = np.isfinite(former.log_weight[0])
    regimes = [_Regimes(x.breaks, allowed) for x in samples]
    weights = [_proportional_fit(x.smoothed() * possible, x.n_breaks) for x in regimes]
    with np.errstate(divide="ignore"):
        tables: dict[str, Any] = {
            "log_within": np.log([_within_cells(x.breaks, allowed) for x in samples]),
            "log_weight": np.log(weights),
            "log_reach": np.log([_reach(x, slots) for x in weights]),
        }
    fits = former.fits._asdict()
    for name in ("d", "log_sigma2"):
        values = [x[name] for x in samples]
        if values[0].shape[1] > 1:
            before = fits[name], fits[f"{name}_spread"]
            fits[name], fits[f"{name}_spread"] = _moments(regimes, values, *before)
    if former.links is not None:  # the fitted weights hold what they did
        tables["links"] = former.links._replace(weight=former.links.weight**0)
    tables["d_effect"] = _effect_on_d(samples[-1], *allowed.shape)
    return former._replace(**tables, fits=type(former.fits)(**fits))


class _Regimes:
    """The cells in which the draws' regimes start and end. The last stands for the series' ends."""

    def __init__(self, breaks: np.ndarray, allowed: np.ndarray) -> None:
        (n_cells, width), self.n_breaks = allowed.shape, breaks.shape[1]
        cells = np.pad(breaks // width, ((0, 0), (1, 1)), constant_values=n_cells)
        self.starts, self.ends, self.usable = cells[:, :-1], cells[:, 1:], allowed.any(axis=1)
        # A nearest-neighbour kernel leaves a sure date alone, and spreads a vague one.
        counts = np.bincount(cells[:, 1:-1].ravel(), minlength=n_cells)
        distance = np.abs(np.arange(n_cells) - np.arange(n_cells)[:, None])
        order = np.argsort(distance, axis=1)
        enough = np.argmax(counts[order].cumsum(axis=1) >= _NEIGHBOURS * len(breaks), axis=1)
        radius = np.sort(distance, axis=1)[np.arange(n_cells), enough]
        self.near = np.exp(-((distance / (radius[:, None] + 0.1)) ** 2) / 2) * self.usable

    def smoothed(self, values: np.ndarray | float = 1.0, anywhere: float = _ANYWHERE) -> np.ndarray:
        """The sums of ``values`` by the cells of a regime's start and end."""
        kernel, sums = np.eye(len(self.near) + 1), np.zeros((len(self.near) + 1,) * 2)
        kernel[:-1, :-1] = self.near / (self.near.sum(axis=1, keepdims=True) + 1e-300)
        kernel[:-1, :-1] += anywhere * self.usable / self.usable.sum()
        np.add.at(sums, (self.starts, self.ends), values)
        return kernel.T @ sums @ kernel


def _proportional_fit(counts: np.ndarray, n_breaks: int) -> np.ndarray:
    """Weights under which the regimes are about as frequent as in ``counts``.

    By iterative proportional fitting (Deming and Stephan, 1940), in half steps.
    """
    weights = counts / (counts.sum(axis=0) + 1e-300)
    for _ in range(_SCALINGS):
        forward, backward = _reach(weights, n_breaks), _reach(weights.T, n_breaks)[::-1]
        around = np.zeros_like(weights)
        around[:-1, :-1] = forward[:-1].T @ backward[1:]
        around[-1, :-1], around[:-1, -1] = backward[0], forward[-1]
        expected = weights * around
        ratio = counts / counts.sum() / (expected / expected.sum() + 1e-300)
        weights = weights * np.sqrt(ratio.clip(0.5, 2))
    return weights


def _reach(weights: np.ndarray, count: int) -> np.ndarray:
    """For each break and cell, the weight of all paths up to it."""
    reach = [weights[-1, :-1]]
    while len(reach) < count:
        reach.append(reach[-1] @ weights[:-1, :-1])
    return np.array(reach)


def _within_cells(breaks: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    counts = np.bincount(breaks.ravel(), minlength=allowed.size).reshape(allowed.shape)
    spare = _PRIOR_DRAWS + _NEIGHBOURS * counts.sum(axis=1, keepdims=True)
    return allowed * (counts + spare / allowed.shape[1])


def _moments(
    regimes: list[_Regimes], values: list[np.ndarray], centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and spread of a parameter in each regime, shrunk to the former ones."""
    count, total, squares = (
        sum(one.smoothed(x**power, anywhere=0.0) for one, x in zip(regimes, values, strict=True))
        for power in range(3)
    )
    # Smoothing thins a vague regime's draws over many cells, and yet they inform each.
    share = count / (count + 1 / _PRIOR_DRAWS)
    mean = total / (count + 1e-300)
    variance = np.maximum(squares / (count + 1e-300) - mean**2, 0)
    variance = _WIDER**2 * variance + spread**2 / (1 + count)
    return centre + share * (mean - centre), np.sqrt(spread**2 + share * (variance - spread**2))


def _effect_on_d(draws: Params, n_cells: int, width: int) -> np.ndarray | None:
    """The ridge regression of a shared d on the cells of the breaks, if they bear on it."""
    if draws.d.shape[1] > 1:
        return None
    design = np.zeros((len(draws.d), n_cells + 1))
    np.put_along_axis(design, draws.breaks // width, 1.0, axis=1)
    design, d = design - design.mean(axis=0), draws.d[:, 0] - draws.d.mean()
    effect = np.linalg.solve(design.T @ design + _PRIOR_DRAWS * np.eye(n_cells + 1), design.T @ d)
    return effect if np.var(design @ effect) > _EXPLAINED * d.var() else None
