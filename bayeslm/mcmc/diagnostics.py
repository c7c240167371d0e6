"""What R-hat, the effective sample sizes and the bounds of a prior say of a run."""

import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_share
from bayeslm.mcmc.convergence import effective_size, r_hat

MAX_R_HAT = 1.05
MIN_ESS = 100


def scalars(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each scalar's draws by chain, under ArviZ's names: ``d``, ``mu[0]``, ``mu[1]``."""
    flat = {}
    for name, values in draws.items():
        if values.ndim == 2:
            flat[name] = values
        else:
            flat |= {f"{name}[{k}]": values[..., k] for k in range(values.shape[2])}
    return flat


def convergence_table(draws: dict[str, np.ndarray]) -> pd.DataFrame:
    """``ess`` and ``r_hat`` of each scalar."""
    rows = {name: (effective_size(x), r_hat(x)) for name, x in scalars(draws).items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["ess", "r_hat"])


def convergence_trouble(table: pd.DataFrame) -> str | None:
    """In words, why a `convergence_table` cannot be trusted."""
    if table["r_hat"].hasnans:
        return "there are too few draws to check convergence by R-hat"
    apart = table["r_hat"][table["r_hat"] > MAX_R_HAT]
    if apart.size:
        dates = ", the break dates included" if apart.index.str.startswith("breaks").any() else ""
        worst = f"R-hat is {min(apart.max(), 99):.2f} for {apart.idxmax()}"
        return f"the chains disagree{dates}: {worst}, and should be under {MAX_R_HAT}"
    if table["ess"].min() < MIN_ESS:
        return (
            f"the chains have not converged: the effective sample size of {table['ess'].idxmin()} "
            f"is {int(table['ess'].min())}, and should be over {MIN_ESS}"
        )
    return None


def piled_against(draws: np.ndarray, low: float, high: float) -> float | None:
    """The bound of a uniform prior against which the draws pile up, if there is one."""
    margin = draws.std() / 4
    # Beyond what a flat posterior has there: a parameter that the data say little of is not piled.
    too_many = max(0.05, 2.5 * margin / (high - low))
    return next((x for x in (low, high) if np.mean(np.abs(draws - x) < margin) > too_many), None)


def tails(level: float) -> list[float]:
    """The quantiles that bound a central interval."""
    level = check_share("level", level)
    return [(1 - level) / 2, (1 + level) / 2]
