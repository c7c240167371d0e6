"""One random-break model, fitted to each window afresh and filtered through the values between."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.labels import label_text
from bayeslm.data.regressors import check_regressors
from bayeslm.data.regular import regular_calendar
from bayeslm.randombreak.model import Options
from bayeslm.randombreak.particles import filtered_forecasts
from bayeslm.studies.expanding import Window, window_seed
from bayeslm.studies.random_breaks import RandomBreakJob, check_keywords, model_of_part
from bayeslm.studies.running import Runner


class RandomBreakWindows:
    """The windows that end before each of the ``origins``. No fit depends on another."""

    def __init__(
        self,
        name: str,
        keywords: Mapping[str, Any],
        y: pd.Series,
        origins: range,
        run: Options,
        sampled: Options,
    ) -> None:
        keywords = check_keywords(keywords)
        self.name, self.y, self.origins = name, y, origins
        self.exog = check_regressors(keywords.get("exog"), y.index, True).to_numpy()
        self.jobs = {
            origin: RandomBreakJob(
                y.name,
                name,
                model_of_part(y, slice(origin), keywords),
                *(replace(x, seed=window_seed(x.settings.seed, origin)) for x in (run, sampled)),
            )
            for origin in origins
        }

    def windows(self, steps: int, level: float, runner: Runner, progress: bool) -> Iterator[Window]:
        """The forecasts from each window."""
        done, errors, _ = runner.run(self.jobs, progress)
        for origin, why in errors.items():
            raise ValueError(
                f"Model {self.name!r} could not be fitted to the values before "
                f"{label_text(self.y.index[origin])}. {why}"
            )
        for origin, finished in done.items():
            rows = slice(origin, min(origin + self.origins.step + steps - 1, self.y.size))
            times = regular_calendar(self.y.index[: rows.stop]).times
            dates = times[rows] - times[origin - 1] - 1
            # A date that the index skips is never forecast, so any regressors will do there.
            exog = self.exog[rows][np.searchsorted(dates, np.arange(dates[-1] + 1))]
            fit, later = finished.fit, self.y.to_numpy()[rows]
            table = filtered_forecasts(
                fit._predictive(exog), dates, later, steps, level, fit.settings.seed
            )
            yield Window(table, finished.row["n_breaks"], finished.row["r_hat"], fit.method)
