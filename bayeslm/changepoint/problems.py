"""What may be wrong with a change-point fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayeslm.changepoint.residuals import left_out
from bayeslm.changepoint.specification import Specification, count_breaks
from bayeslm.components.parameters import Draws
from bayeslm.data.display import listed
from bayeslm.data.labels import label_text
from bayeslm.errors import BayeslmWarning, BoundaryWarning, ConvergenceWarning, SpecificationWarning
from bayeslm.mcmc.diagnostics import convergence_trouble, piled_against, scalars

_PRESSED = 0.25  # of the draws


def sampling_problems(
    model: Specification, sampler: str, d: np.ndarray, convergence: pd.DataFrame
) -> Iterator[BayeslmWarning]:
    """Those that bear on any model of a comparison."""
    lead, prior = f"With {count_breaks(model.n_breaks)},", model._parameters["d"].prior
    if trouble := convergence_trouble(convergence):
        remedy = "Run longer, with more draws and tune"
        if sampler == "chib":
            remedy += ", or use sampler='collapsed'"
        elif model.n_breaks:
            remedy += "; if that does not help, try another number of breaks with compare_breaks"
        yield ConvergenceWarning(f"{lead} {trouble}. {remedy}.")
    for name, values in scalars({"d": d}).items():
        if (bound := piled_against(values, *prior)) is not None:
            side, cause = "upper", "difference or detrend the series"
            if bound == prior.low:
                side, cause = "lower", "check whether the series is over-differenced"
            yield BoundaryWarning(
                f"{lead} {name} piles against the {side} bound of its prior, {bound:g}. "
                f"Widen the range with Prior(d=(low, high)) or --d-range, or {cause}."
            )


def specification_problems(
    model: Specification, point: Draws, breaks: np.ndarray
) -> Iterator[BayeslmWarning]:
    """Those that matter only for the model that is chosen. ``breaks`` has a row a draw."""
    lead = f"With {count_breaks(model.n_breaks)},"
    if found := list(left_out(model, point)):
        seen, keywords = zip(*found, strict=True)
        yield SpecificationWarning(
            f"{lead} the residuals show {listed(seen)}. The breaks and d may then be wrong. "
            f"Add {listed(keywords)}, or use find_breaks."
        )
    lengths = np.diff(breaks, prepend=0, append=model.n_obs)
    shares = np.mean(lengths == model.min_duration, axis=0)
    if model.n_breaks and model.min_duration > 1 and shares.max() > _PRESSED:
        date = label_text(model.y.index[point["breaks"][max(shares.argmax() - 1, 0)]])
        yield SpecificationWarning(
            f"{lead} the break at {date} is pressed against min_duration={model.min_duration}, so "
            "its date may be wrong. Lower min_duration, or use find_breaks."
        )
