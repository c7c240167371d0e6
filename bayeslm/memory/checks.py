"""What the estimators of d require: a bandwidth, a periodogram above zero, and a d within range."""

from typing import Any

import numpy as np

from bayeslm.choosing.spectra import Spectra
from bayeslm.data.arguments import check_count, integer_part
from bayeslm.errors import BoundaryWarning, ConvergenceWarning, noted
from bayeslm.memory.estimators import MOST_DIFFERENCES, TAPER_ORDER, Estimate

# The estimators, each with the range of d in which it has its normal limit.
VALID_D = {
    "gph": (-0.5, 0.75),
    "local-whittle": (-0.5, 0.75),
    "tapered": (-0.5, 2.5),
    "elw": (-0.5, 0.75),  # as the level is the sample mean
    "two-step-elw": (-0.5, 1.75),
    "felw": (-0.5, 2.5),
    "hou-perron": (-0.5, 0.5),
}
ZERO_POWER = 1e-26  # in a series of variance 1, this is rounding
_LEAST_SHARE = 0.4  # of the frequencies, at which the periodogram must be above zero
_FEWEST_CHOSEN = 9  # frequencies


def bandwidth_limits(n_obs: int, method: str) -> tuple[int, int]:
    """The fewest and the most frequencies that an estimator can use."""
    # The tapered estimator, which also starts the two-step one, keeps every third frequency.
    fewest = 2 * TAPER_ORDER if method in ("tapered", "two-step-elw") else 4
    length = n_obs - MOST_DIFFERENCES if method == "felw" else n_obs
    return fewest, length // 2


def check_bandwidth(bandwidth: Any, n_obs: int, method: str, exponent: float | None = None) -> int:
    """A number of frequencies that the series has. The default is ``n_obs**exponent``."""
    fewest, most = bandwidth_limits(n_obs, method)
    if fewest > most:
        raise ValueError(
            f"The series is too short: {method} needs {2 * fewest} values, and it has {n_obs}."
        )
    if bandwidth is None:
        exponent = exponent or (0.8 if method == "hou-perron" else 0.65)
        return min(max(integer_part(n_obs**exponent), fewest), most)
    if isinstance(bandwidth, float) and 0 < bandwidth < 1:
        raise ValueError(
            f"bandwidth counts frequencies; it is not an exponent. For T**{bandwidth:g}, pass "
            f"{integer_part(n_obs**bandwidth)}."
        )
    if check_count("bandwidth", bandwidth, fewest) > most:
        raise ValueError(
            f"bandwidth={bandwidth} is too large: for {method}, {n_obs} observations have {most} "
            f"Fourier frequencies. Use {fewest} to {most}."
        )
    return int(bandwidth)


def padded_width(m: int, n_obs: int) -> int:
    """The width to compile for: the next power of two, or all the frequencies."""
    return min(1 << (m - 1).bit_length(), n_obs // 2)


def shared_width(m: int, size: int, method: str) -> int:
    """That for a series padded to this size: the same for any bandwidth up to the default."""
    return padded_width(max(m, check_bandwidth(None, size, method)), size)


def narrowed(m: int, spectra: Spectra, method: str, bias: float = 0.4) -> np.ndarray:
    """For each row, the most frequencies up to m at which its ARMA terms hardly bias d.

    ``bias`` is how much they may, in standard errors.
    """
    rank, fewest = np.arange(1, m + 1), min(max(_FEWEST_CHOSEN, bandwidth_limits(0, method)[0]), m)
    counts = np.full(len(spectra.order), m)
    if (own := spectra.order.any(axis=1)).any():
        x = np.log(rank)
        y = np.log(spectra.short_run(np.cos(2 * np.pi * rank / spectra.length))[own])
        # The regression of the one log on the other, over each number of frequencies.
        products = (x * y).cumsum(axis=1) - x.cumsum() * y.cumsum(axis=1) / rank
        squares = (x * x).cumsum() - x.cumsum() ** 2 / rank
        biased = (products**2 > bias**2 * squares) & (rank > fewest)
        counts[own] = np.where(biased.any(axis=1), biased.argmax(axis=1), m)
    return counts


def check_power(share: float, m: int) -> None:
    """Refuse a series whose periodogram is above zero at only this share of m frequencies."""
    if share < _LEAST_SHARE:
        raise ValueError(
            f"The periodogram is zero at most of the first {m} frequencies, as that of an exact "
            "cycle is, so d cannot be estimated. Check that you passed observed data."
        )


def not_converged(subject: str) -> ConvergenceWarning:
    """The warning for a search for d that did not converge."""
    return ConvergenceWarning(f"{subject} did not converge on d.", "Try another bandwidth.")


def out_of_range(d: float, valid: tuple[float, float], subject: str) -> str:
    """A sentence if d is outside the range in which a method holds, or else nothing."""
    if valid[0] < d < valid[1]:
        return ""
    return f"{subject} needs d between {valid[0]:g} and {valid[1]:g}, but the estimate is {d:.3f}."


def estimate_notes(estimate: Estimate, valid: tuple[float, float], subject: str) -> tuple[str, ...]:
    """Warn of an estimate that did not converge or is out of range, and return the text."""
    d = float(estimate.d)
    if not estimate.converged:
        return (noted(not_converged(subject)),)
    if not (text := out_of_range(d, valid, subject)):
        return ()
    remedy = "Difference the series" if d > 0 else "The series may be overdifferenced: sum it"
    other = ', or use "two-step-elw"' if valid[1] <= d < 1.5 else ""
    return (noted(BoundaryWarning(text, f"{remedy}{other}.")),)
