"""The prior probability of each number of breaks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from bayeslm.changepoint.model import ChangePointARFIMA
from bayeslm.data import arguments


def log_break_prior(
    break_prior: Any, models: Sequence[ChangePointARFIMA], most: int = 0
) -> np.ndarray:
    """For the models with 0, 1, ... breaks, up to a constant. The prior may go on to ``most``."""
    count = max(len(models), most + 1)
    if not isinstance(break_prior, str):
        chances = arguments.check_vector("break_prior", break_prior)
        if chances.size != count or chances.min() < 0 or not chances.any():
            raise ValueError(
                f"break_prior must give a probability for each of 0 to {count - 1} breaks: "
                f"{count} numbers, none negative and not all zero; got {break_prior!r}."
            )
        with np.errstate(divide="ignore"):
            return np.log(chances[: len(models)])
    arguments.check_choice(
        "break_prior, unless it is numbers,", break_prior, ("uniform", "nonejad")
    )
    return np.array([_log_mass(x) if break_prior == "nonejad" else 0.0 for x in models])


def _log_mass(model: ChangePointARFIMA) -> float:
    """What Chib's chain gives the admissible dates. The model's own prior is divided by it."""
    dates = model._components().parameters["breaks"].prior
    return dates.log_normaliser() - model.n_breaks * special.betaln(*dates.stay)
