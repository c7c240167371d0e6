"""From several searches to one estimate: ARMA orders, modes, standard errors, and warnings."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.core.optimiser import Minimum
from bayeslm.data.display import Table
from bayeslm.errors import BoundaryWarning, ConvergenceWarning, noted, warn
from bayeslm.mle.result import OrderSelection, SomeFit, criteria
from bayeslm.runtime.batches import map_in_threads, run

Order = tuple[int, int]

LARGEST_STATIONARY_D = 0.4999
# A stationary likelihood falls to zero at d = 0.5, so other series end just short of it.
NEAR_HALF = 0.49

_ON_BOUND = 1e-6
_SAME_MODE = 1e-3  # in log-likelihood
_STEP = 0.02  # of a standard error, for the second differences
_FLAT = 1e-6  # the eigenvalue of the information, scaled to a unit diagonal, that counts as none


def arma_names(order: Order) -> list[str]:
    """``ar1``, ..., ``ma1``, ..."""
    return [f"ar{k + 1}" for k in range(order[0])] + [f"ma{k + 1}" for k in range(order[1])]


def values_named(params: pd.Series, pattern: str) -> np.ndarray:
    """The values whose names match, in the order of the numbers in those names."""
    names = [name for name in params.index if re.fullmatch(pattern, str(name))]
    return params[sorted(names, key=lambda name: (len(name), name))].to_numpy(float)


def arma_terms(params: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The AR and the MA coefficients among the parameters."""
    return values_named(params, r"ar\d+"), values_named(params, r"ma\d+")


def free_terms(order: Order, largest: Order) -> np.ndarray:
    """Which of the largest order's terms an order has. Holding the rest at zero lets all orders
    share one compilation."""
    return np.append(np.arange(largest[0]) < order[0], np.arange(largest[1]) < order[1])


def select_order(
    search: Callable[[Order, list[np.ndarray]], list[Minimum]],
    loglike_of: Callable[[Minimum], float],
    make_fit: Callable[[Order, list[Minimum]], SomeFit],
    largest: Order,
    criterion: str,
    n_others: int,
    n_obs: int,
) -> OrderSelection[SomeFit]:
    """Search every order, also from the maxima nested in it, and make the fit of the best.

    A point begins with d and ends with the ARMA terms, beside which are ``n_others`` parameters.
    """
    found: dict[Order, list[Minimum]] = {}
    rows = []
    for p, q in product(range(largest[0] + 1), range(largest[1] + 1)):
        nested = [found[order][0].point for order in ((p - 1, q), (p, q - 1)) if order in found]
        found[p, q] = search((p, q), nested)
        best, loglike = found[p, q][0], loglike_of(found[p, q][0])
        row = {"p": p, "q": q, "loglike": loglike} | criteria(loglike, n_others + p + q, n_obs)
        rows.append(row | {"d": best.point[0], "converged": bool(best.converged)})
    table = Table(rows).set_index(["p", "q"])
    if failed := ", ".join(map(str, table.index[~table["converged"]])):
        text = f"The optimiser did not converge at the orders {failed}."
        warn(ConvergenceWarning(text, "Raise max_evaluations."))

    p, q = map(int, table[criterion].idxmin())
    kept = np.append(np.ones(best.point.size - sum(largest), bool), free_terms((p, q), largest))
    modes = [mode._replace(point=mode.point[kept]) for mode in found[p, q]]
    return OrderSelection((p, q), make_fit((p, q), modes), table, criterion)


def search_from(search: Callable, starts: Iterable, *arrays: Any, **settings: Any) -> list[Minimum]:
    """``search(start, *arrays)`` from each start, on every core. The best comes first."""
    return ranked(map_in_threads(lambda start: run(search, start, *arrays, **settings), starts))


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


def table_of_modes(
    found: Sequence[Minimum],
    loglike_of: Callable[[Minimum], float],
    params_at: Callable[[np.ndarray], pd.Series],
) -> pd.DataFrame:
    """The best search, which comes first, and a row for each lower maximum that was reached."""
    rows: list[list[float]] = []
    for mode in found:
        if not rows or (mode.converged and loglike_of(mode) < rows[-1][0] - _SAME_MODE):
            params = params_at(mode.point)
            rows.append([loglike_of(mode), *params])
    names = ["loglike", *("loglike (regressor)" if x == "loglike" else x for x in params.index)]
    return pd.DataFrame(np.array(rows), pd.RangeIndex(len(rows), name="mode"), names)


def to_bounds(
    point: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each coordinate is from its nearer bound, and whether it is on it."""
    distance = np.minimum(point - low, high - point)
    return distance, distance < _ON_BOUND


def covariance(
    loglike: Callable[[np.ndarray], float],
    to_params: Callable[[np.ndarray], pd.Series],
    point: np.ndarray,
    distance: np.ndarray,
    known: Sequence[float] = (),
    mapper: Callable[..., Iterable[float]] = map,
) -> pd.DataFrame:
    """The inverse observed information, carried from the search's coordinates to the parameters.

    ``distance`` is each coordinate's from its bound, on which it is held. A parameter that only
    held coordinates move, or that moves along a flat direction, gets an infinite variance.
    If the information in the first free coordinates is roughly ``known``, that saves trial steps.
    A slow ``loglike`` wants a ``mapper`` that uses every core.
    """
    names, axes = to_params(point).index, np.eye(point.size)[distance >= _ON_BOUND]
    longest, maximum = axes @ np.minimum(distance, 1.0) / 2, loglike(point)

    def second_differences(moves: np.ndarray) -> np.ndarray:
        values = np.fromiter(mapper(loglike, point + np.vstack([moves, -moves])), float)
        return 2 * maximum - values[: len(moves)] - values[len(moves) :]

    trials, unknown = np.minimum(1e-4, longest)[len(known) :], axes[len(known) :]
    curvature = np.append(known, second_differences(trials[:, None] * unknown) / trials**2)
    steps = np.minimum(_STEP / np.sqrt(np.maximum(curvature, 1.0)), longest)[:, None] * axes
    alone, (i, j) = second_differences(steps), np.tril_indices(len(steps), -1)
    information, both = np.diag(alone), second_differences(steps[i] + steps[j])
    information[i, j] = information[j, i] = (both - alone[i] - alone[j]) / 2
    ahead, behind = (
        np.array([to_params(point + k * x).to_numpy() for x in steps]) for k in (1e-3, -1e-3)
    )
    jacobian = (ahead - behind) / 2e-3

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
        cause = "The optimiser did not converge, so these are not maximum-likelihood estimates."
        return [noted(ConvergenceWarning(cause, "Raise max_evaluations, or fit a smaller model."))]
    flat = np.isinf(cov.to_numpy().diagonal())
    if explained or not flat.any():
        return []
    cause = (
        f"The likelihood is flat in {', '.join(cov.index[flat])}: the data do not determine them, "
        "and their standard errors are infinite."
    )
    return [noted(ConvergenceWarning(cause, "Fit a smaller model."))]


def boundary_note(cause: str, remedy: str = "") -> str:
    """Warn of an estimate on a bound, and return the text for the fit to keep."""
    return noted(BoundaryWarning(cause, remedy))


def arma_bound_notes(bound: np.ndarray, n_ar: int) -> list[str]:
    """Warn of partial autocorrelations, AR and then MA, that ended on their bound."""
    parts = [("AR", "stationarity", bound[:n_ar]), ("MA", "invertibility", bound[n_ar:])]
    return [
        boundary_note(
            f"The {part} estimate lies on the bound of {rule}, so its standard errors do not hold.",
            "Such a root stands in for d or for a cycle, or cancels another: try a lower order.",
        )
        for part, rule, ended in parts
        if ended.any()
    ]
