"""R-hat and the effective sample size, and what they and the bounds of a prior say of a run.

Both are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and equal ArviZ's. Every
fit needs them, and ArviZ takes longer to import than a short fit takes to run.
"""

import numpy as np
import pandas as pd
from scipy import fft, special

from bayeslm.core.host import fft_length
from bayeslm.data.arguments import check_share

MIN_DRAWS = 8  # a chain is split twice, and each part needs two draws
MAX_R_HAT = 1.05
MIN_ESS = 100


def effective_size(values: np.ndarray, method: str = "bulk") -> float:
    """Of draws by chain, for their ``"bulk"`` or ``"mean"``. A constant has all its draws."""
    if values.shape[1] < MIN_DRAWS // 2 or np.isnan(values).any():
        return np.nan
    halves = _halves(values)
    if np.ptp(halves) == 0:
        return float(values.size)
    time = _autocorrelation_time(_normal_scores(halves) if method == "bulk" else halves)
    return float(halves.size / max(time, 1 / np.log10(halves.size)))


def r_hat(values: np.ndarray) -> float:
    """The rank-normalised split R-hat of draws by chain. A constant has 1."""
    if values.shape[1] < MIN_DRAWS or np.isnan(values).any():
        return np.nan
    if len(values) == 1:
        values = values[0, values.shape[1] % 2 :].reshape(2, -1)
    halves = _halves(values)
    # Dates tie: their distances from the median can all be equal though they are not.
    varying = [x for x in (halves, np.abs(halves - np.median(halves))) if np.ptp(x) > 0]
    with np.errstate(divide="ignore"):
        ratios = [np.divide(*_variances(_normal_scores(x))) for x in varying]
    return float(np.sqrt(max(ratios, default=1)))


def ranks(values: np.ndarray) -> np.ndarray:
    """From 1. Ties share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[which].reshape(values.shape)


def _halves(values: np.ndarray) -> np.ndarray:
    length = values.shape[1] // 2
    return np.vstack([values[:, :length], values[:, -length:]], dtype=float)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    return special.ndtri((ranks(values) - 3 / 8) / (values.size + 1 / 4))


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """That of the posterior, and that within a chain."""
    within, between = chains.var(axis=1, ddof=1).mean(), chains.mean(axis=1).var(ddof=1)
    return within * (1 - 1 / chains.shape[1]) + between, within


def _autocorrelation_time(chains: np.ndarray) -> float:
    """By Geyer's (1992) initial monotone sequence of sums of two autocorrelations."""
    length, (total, within) = chains.shape[1], _variances(chains)
    size = fft_length(length)
    power = np.abs(fft.rfft(chains - chains.mean(axis=1, keepdims=True), size)) ** 2
    covariances = fft.irfft(power.mean(axis=0), size)[1:length] / length
    correlations = np.append(1, 1 - (within - covariances) / total)
    pairs = correlations[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2)
    sums = pairs.sum(axis=1)
    last = np.append(sums[:-1] <= 0, True).argmax()
    rest = pairs[last, 0] if sums[last] >= 0 else max(pairs[last, 0], 0)
    return 2 * np.minimum.accumulate(sums[:last]).sum() - 1 + rest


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


def summarise(draws: np.ndarray, level: float) -> tuple[float, ...]:
    """Their mean, their sd, and the ends of their central interval."""
    ends = np.quantile(draws, tails(level), method="inverted_cdf")
    return tuple(map(float, (draws.mean(), draws.std(), *ends)))


def tails(level: float) -> list[float]:
    """The quantiles that bound a central interval."""
    level = check_share("level", level)
    return [(1 - level) / 2, (1 + level) / 2]
