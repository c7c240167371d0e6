"""The random-break model in studies: its keywords, its job, and its table."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayeslm.changepoint.model import ChangePointARFIMA
from bayeslm.data import arguments
from bayeslm.data.labels import label_text
from bayeslm.mcmc.devices import by_name
from bayeslm.mcmc.storage import describe
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.model import Options, RandomBreakARFIMA, fit_model, restore
from bayeslm.studies.breaks import reusable, rows_of_keywords
from bayeslm.studies.jobs import Finished, Job

MODEL_KEYWORDS = ("kinds", "period", "exog", "outliers", "dist", "volatility", "prior")
_PARTS = "long_memory unit_root level slope variance trend season heavy_tails clustering"
COLUMNS = ["verdict", "probability", "n_breaks", "breaks", "d", *_PARTS.split(), "method", "r_hat"]


def split_model(keywords: Mapping[str, Any]) -> tuple[bool, dict[str, Any]]:
    """Whether the keyword ``model`` names the random-break model, and the other keywords."""
    rest = dict(keywords)
    model = rest.pop("model", ChangePointARFIMA)
    if model is not ChangePointARFIMA and model is not RandomBreakARFIMA:
        raise ValueError(
            f"model must be bayeslm.ChangePointARFIMA or bayeslm.RandomBreakARFIMA; got {model!r}."
        )
    return model is RandomBreakARFIMA, rest


def check_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a `RandomBreakARFIMA`."""
    for name in keywords:
        arguments.check_choice("Each keyword of a random-break model", name, MODEL_KEYWORDS)
    return reusable(keywords)


def model_of_part(y: Any, rows: slice, keywords: Mapping[str, Any]) -> RandomBreakARFIMA:
    """That of some rows of a series, with the same rows of any regressors."""
    part = y.iloc[rows] if isinstance(y, pd.Series) else y
    return RandomBreakARFIMA(part, **rows_of_keywords(keywords, y, rows))


def split_options(keywords: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    """Of the keywords of `find_breaks`: those that say how to fit, and those of the model."""
    names = {field.name for field in fields(Options)}
    given = {name: x for name, x in keywords.items() if name in names}
    options = Options(**given | {"device": by_name(given.get("device"))})
    return options, check_keywords({name: x for name, x in keywords.items() if name not in names})


@dataclass(frozen=True, eq=False)
class RandomBreakJob(Job):
    """One call of `find_breaks`."""

    model: RandomBreakARFIMA
    run: Options
    sampled: Options  # a run whose fit serves as well, if a folder has it
    restore: ClassVar = staticmethod(restore)
    in_stages: ClassVar = True

    def fit(self) -> tuple[RandomBreakFit, dict[str, Any]]:
        fit = fit_model(self.model, self.run, progress=False)
        fit.warn()
        breaks, verdict = fit.break_dates(), fit.verdict
        return fit, fit.probabilities.to_dict() | {
            "verdict": verdict.kind,
            "probability": verdict.probability,
            "n_breaks": len(breaks),
            "breaks": ", ".join(f"{x.kind} {label_text(x.date)}" for x in breaks.itertuples()),
            "d": verdict.d,
            "method": fit.method,
            "r_hat": float(fit._agreement.table["r_hat"].max()) if fit.method == "mcmc" else np.nan,
        }

    def saved_in(self, folder: Path) -> Finished | None:
        found = super().saved_in(folder)
        if found is None and self.run.method == "auto":
            return replace(self, run=self.sampled).saved_in(folder)
        return found and replace(found, row=found.row | {"method": found.fit.method})

    def facts(self) -> tuple[str, tuple]:
        exog = self.model.exog.to_dict("list")
        word = "random" if self.run.method == "mcmc" else self.run.method
        return word, (describe(self.model, self.run.settings), self.run.draws is None, exog)
