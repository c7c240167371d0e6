"""From several searches to one estimate: modes, bounds, standard errors and orders."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.core.optimiser import Minimum
from bayeslm.errors import BoundaryWarning, ConvergenceWarning, noted, warn
from bayeslm.mle.result import criteria
from bayeslm.runtime.batches import run
from bayeslm.runtime.threads import run_in_threads

LARGEST_STATIONARY_D = 0.4999
# A stationary likelihood falls to zero at d = 0.5, so other series end just short of it.
NEAR_HALF = 0.49

_ON_BOUND = 1e-6
_SAME_MODE = 1e-3  # in log-likelihood
_STEP = 0.02  # of a standard error, for the second differences
_FLAT = 1e-6  # the eigenvalue of the information, scaled to a unit diagonal, that counts as none


def search_from(
    search: Callable, starts: np.ndarray, *arrays: Any, **settings: Any
) -> list[Minimum]:
    """``search(start, *arrays)`` from each start, on every core. The best comes first."""
    found = run_in_threads([partial(run, search, start, *arrays, **settings) for start in starts])
    return ranked(found)


def ranked(found: Sequence[Minimum]) -> list[Minimum]:
    """The searches that found a likelihood, best first. In a tie, a converged one leads."""
    found = sorted(
        (x for x in found if np.isfinite(x.value)), key=lambda x: x.value - 1e-9 * x.converged
    )
    if not found:
        raise ValueError(
            "The likelihood is not finite at any start, as happens when the model fits the series "
            "exactly. Check that you passed observed data."
        )
    return found


def table_of_modes(modes: Sequence[tuple[float, pd.Series]]) -> pd.DataFrame:
    """A row for each distinct log-likelihood, with its parameters; the input is best first."""
    rows: list[dict] = []
    for loglike, params in modes:
        if not rows or loglike < rows[-1]["loglike"] - _SAME_MODE:
            rows.append({"loglike": loglike, **params.rename({"loglike": "loglike (regressor)"})})
    return pd.DataFrame(rows).rename_axis("mode")


def on_bound(point: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Which coordinates ended on a bound."""
    return np.minimum(point - low, high - point) < _ON_BOUND


def covariance(
    loglike: Callable[[np.ndarray], float],
    to_params: Callable[[np.ndarray], pd.Series],
    point: np.ndarray,
    room: np.ndarray,
) -> pd.DataFrame:
    """The inverse observed information, carried from the search's coordinates to the parameters.

    A coordinate may move by ``room`` at most; one with none is held. A parameter that only held
    coordinates move, or that moves along a flat direction, gets an infinite variance.
    """
    names, axes = to_params(point).index, np.eye(point.size)[room >= _ON_BOUND]
    room, peak = axes @ np.minimum(room, 1.0) / 2, loglike(point)

    def fall(move: np.ndarray) -> float:
        return 2 * peak - loglike(point + move) - loglike(point - move)

    trial = np.minimum(1e-4, room)
    curvature = np.array([fall(move) for move in trial[:, None] * axes]) / trial**2
    steps = np.minimum(_STEP / np.sqrt(np.maximum(curvature, 1.0)), room)[:, None] * axes
    information = np.diag([fall(step) for step in steps])
    for i, j in zip(*np.tril_indices(len(steps), -1), strict=True):
        both = fall(steps[i] + steps[j]) - information[i, i] - information[j, j]
        information[i, j] = information[j, i] = both / 2
    small = 1e-3 * steps
    jacobian = np.array([to_params(point + x) - to_params(point - x) for x in small]) / 2e-3

    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-9))
    values, vectors = np.linalg.eigh(np.nan_to_num(information / np.outer(scale, scale)))
    loadings, curved = vectors.T @ (jacobian / scale[:, None]), values > _FLAT
    cov = loadings[curved].T @ (loadings[curved] / values[curved, None])
    flat = np.abs(loadings[~curved]).max(0, initial=0) >= 0.1 * np.abs(loadings).max(0)
    cov[flat, flat] = np.inf
    return pd.DataFrame(cov, names, names)


def convergence_notes(best: Minimum, cov: pd.DataFrame, explained: bool) -> list[str]:
    """Warn of a search that stopped early, and of infinite errors unless ``explained``."""
    if not best.converged:
        text = (
            "The optimiser did not converge, so these are not maximum-likelihood estimates. "
            "Raise max_evaluations, or fit a smaller model."
        )
        return [noted(ConvergenceWarning(text))]
    flat = cov.index[np.isinf(np.diag(cov))]
    if flat.empty or explained:
        return []
    text = (
        f"The likelihood is flat in {', '.join(flat)}: the data do not determine them, and their "
        "standard errors are infinite. Fit a smaller model."
    )
    return [noted(ConvergenceWarning(text))]


def arma_bound_notes(bound: np.ndarray, n_ar: int) -> list[str]:
    """Warn of partial autocorrelations, AR and then MA, that ended on their bound."""
    parts = [("AR", "stationarity", bound[:n_ar]), ("MA", "invertibility", bound[n_ar:])]
    return [
        noted(
            BoundaryWarning(
                f"The {part} estimate lies on the bound of {rule}, so its standard errors do not "
                "hold. Such a root stands in for d or for a cycle, or cancels another: try a lower "
                "order."
            )
        )
        for part, rule, ended in parts
        if ended.any()
    ]


def arma_names(order: tuple[int, int]) -> list[str]:
    """``ar1``, ..., ``ma1``, ..."""
    return [
        f"{part}{lag + 1}"
        for part, count in zip(("ar", "ma"), order, strict=True)
        for lag in range(count)
    ]


def named(params: pd.Series, pattern: str) -> np.ndarray:
    """The values whose names match, in the order of the numbers in those names."""
    names = [name for name in params.index if re.fullmatch(pattern, str(name))]
    return params[sorted(names, key=lambda name: (len(name), name))].to_numpy(float)


def arma_terms(params: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The AR and the MA coefficients among the parameters."""
    return named(params, r"ar\d+"), named(params, r"ma\d+")


def terms_in(order: tuple[int, int], largest: tuple[int, int]) -> np.ndarray:
    """Which of the largest order's terms an order has. Holding the rest at zero lets all orders
    share one compilation."""
    return np.concatenate(
        [np.arange(most) < used for used, most in zip(order, largest, strict=True)]
    )


def compare_orders(
    search: Callable[[tuple[int, int], list[np.ndarray]], list[Minimum]],
    describe: Callable[[Minimum], dict[str, float]],
    largest: tuple[int, int],
    n_others: int,
    n_obs: int,
) -> tuple[pd.DataFrame, dict[tuple[int, int], list[Minimum]]]:
    """Search every order, also from the optima nested in it; ``describe`` gives loglike and d."""
    found: dict[tuple[int, int], list[Minimum]] = {}
    rows = []
    for p, q in product(range(largest[0] + 1), range(largest[1] + 1)):
        nested = [found[order][0].point for order in ((p - 1, q), (p, q - 1)) if order in found]
        found[p, q] = search((p, q), nested)
        row = {"p": p, "q": q} | describe(found[p, q][0])
        row |= criteria(row["loglike"], n_others + p + q, n_obs)
        rows.append(row | {"converged": bool(found[p, q][0].converged)})
    table = pd.DataFrame(rows).set_index(["p", "q"])[["loglike", "aic", "bic", "d", "converged"]]
    if not table["converged"].all():
        orders = ", ".join(map(str, table.index[~table["converged"]]))
        warn(
            ConvergenceWarning(
                f"The optimiser did not converge at the orders {orders}. Raise max_evaluations."
            )
        )
    return table, found


def best_order(
    scores: pd.Series, found: dict[tuple[int, int], list[Minimum]], largest: tuple[int, int]
) -> tuple[tuple[int, int], list[Minimum]]:
    """The order that scores lowest, and its searches without the ARMA terms held at zero."""
    p, q = map(int, scores.idxmin())
    kept = np.ones(found[p, q][0].point.size, bool)
    kept[kept.size - sum(largest) :] = terms_in((p, q), largest)
    return (p, q), [mode._replace(point=mode.point[kept]) for mode in found[p, q]]
