"""What the estimators of d require of the bandwidth, of the series, and of d itself."""

from typing import Any

from bayeslm.core.rounding import integer_part
from bayeslm.data.arguments import check_count
from bayeslm.errors import BoundaryWarning, ConvergenceWarning, noted
from bayeslm.memory import estimators
from bayeslm.memory.estimators import Estimate

# Where each estimator has its normal limit.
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

_LEAST_SHARE = 0.4


def bandwidth_limits(n_obs: int, method: str) -> tuple[int, int]:
    """The tapered estimator, which also starts the two-step one, keeps every third frequency."""
    fewest = 2 * estimators.TAPER_ORDER if method in ("tapered", "two-step-elw") else 4
    return fewest, (n_obs - estimators.MOST_DIFFERENCES * (method == "felw")) // 2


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
    if not fewest <= check_count("bandwidth", bandwidth, fewest) <= most:
        raise ValueError(
            f"bandwidth={bandwidth} is too large: for {method}, {n_obs} observations have {most} "
            f"Fourier frequencies. Use {fewest} to {most}."
        )
    return int(bandwidth)


def check_power(share: float, m: int) -> None:
    """Refuse a series whose periodogram is above zero at only this share of m frequencies."""
    if share < _LEAST_SHARE:
        raise ValueError(
            f"The periodogram is zero at most of the first {m} frequencies, as that of an exact "
            "cycle is, so d cannot be estimated. Check that you passed observed data."
        )


def not_converged(subject: str) -> ConvergenceWarning:
    """The warning for a search for d that did not converge."""
    return ConvergenceWarning(f"{subject} did not converge on d. Try another bandwidth.")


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
    return (noted(BoundaryWarning(f"{text} {remedy}{other}.")),)
