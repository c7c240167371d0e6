"""ARMA terms by name, and the choice of their number by an information criterion."""

import re
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from bayeslm.core.optimiser import Minimum
from bayeslm.errors import ConvergenceWarning, warn
from bayeslm.mle.result import Fit, OrderSelection, criteria

Order = tuple[int, int]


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
    make_fit: Callable[[Order, list[Minimum]], Fit],
    largest: Order,
    criterion: str,
    n_others: int,
    n_obs: int,
) -> OrderSelection[Fit]:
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
    table = pd.DataFrame(rows).set_index(["p", "q"])
    if failed := ", ".join(map(str, table.index[~table["converged"]])):
        text = f"The optimiser did not converge at the orders {failed}. Raise max_evaluations."
        warn(ConvergenceWarning(text))

    p, q = map(int, table[criterion].idxmin())
    kept = np.append(np.ones(best.point.size - sum(largest), bool), free_terms((p, q), largest))
    modes = [mode._replace(point=mode.point[kept]) for mode in found[p, q]]
    return OrderSelection((p, q), make_fit((p, q), modes), table, criterion)
