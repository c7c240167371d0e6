"""One change-point model, fitted again as its window grows, and its forecasts from each fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy
from scipy import special

from bayeslm.changepoint.fit import ChangePointFit, estimate_ahead
from bayeslm.changepoint.forecasts import predictive
from bayeslm.changepoint.model import ChangePointARFIMA
from bayeslm.changepoint.sampler import sample_models
from bayeslm.changepoint.standardised import Standardised
from bayeslm.errors import held_warnings
from bayeslm.evidence.marginal import NoOverlapError
from bayeslm.mcmc.diagnostics import tails
from bayeslm.mcmc.settings import Settings
from bayeslm.results.forecasts import mixture_forecast

_WARM_TUNE_SHARE = 0.2  # of the tuning, for chains that go on from an earlier fit
_FORECAST_DRAWS = 1000


class ExpandingModel:
    """Fits windows that all start at the first observation, each from where the last one ended.

    ``make_model`` gives the model of a window of some length with some number of breaks, which is
    chosen among ``counts``. All windows share the compiled code of the longest, of this ``size``.
    """

    def __init__(
        self,
        make_model: Callable[[int, int], ChangePointARFIMA],
        counts: range,
        size: int,
        settings: Settings,
    ) -> None:
        self.make_model, self.counts, self.size, self.settings = make_model, counts, size, settings
        self.latest: dict[int, ChangePointFit] = {}  # by the number of breaks
        self.chosen: int | None = None

    def refit(self, length: int) -> ChangePointFit:
        """The best fit to this window, of the numbers of breaks next to the best so far."""
        most = self.make_model(length, 0).most_breaks
        allowed = {n for n in self.counts if n <= most} or {self.counts[0]}
        log_ml: dict[int, float] = {}
        while wanted := sorted(self._neighbours(allowed) - set(log_ml)):
            fits = self._sample(length, wanted)
            if len(allowed) > 1:
                estimate_ahead(fits, "bridge", self.size)
            log_ml |= {fit.n_breaks: _log_ml(fit) if len(allowed) > 1 else 0.0 for fit in fits}
            self.chosen = max(log_ml, key=log_ml.__getitem__)
        assert self.chosen is not None
        return self.latest[self.chosen]

    def forecast(
        self, fit: ChangePointFit, later: np.ndarray, exog: np.ndarray, steps: int, level: float
    ) -> pd.DataFrame:
        """Forecasts of the values after a fit's window, with its draws held fixed."""
        problem = Standardised(fit.model, self.size)
        ahead = predictive(problem, problem.thinned(fit._draws, _FORECAST_DRAWS), exog)
        (means, variances), values = ahead.given_earlier(later, steps), later[steps - 1 :]
        shares, sd = np.full(len(means), 1 / len(means)), np.sqrt(variances)
        table = mixture_forecast(shares, means.T, variances.T, pd.RangeIndex(values.size), level)
        by_draw = scipy.stats.norm.logpdf(values, means, sd)
        if not ahead.shocks.normal:  # further than one step, the error is given a shock's shape
            by_draw = ahead.log_shock_density((values - means) / sd) - np.log(sd)
            table["lower"], table["upper"] = ahead.shock_quantiles(means, sd, tails(level))
        log_density = special.logsumexp(by_draw, axis=0, b=shares[:, None])
        return table.drop(columns="se").assign(log_density=log_density)

    def _neighbours(self, allowed: set[int]) -> set[int]:
        if self.chosen not in allowed:
            return allowed
        return allowed & {self.chosen - 1, self.chosen, self.chosen + 1}

    def _sample(self, length: int, numbers: list[int]) -> list[ChangePointFit]:
        cold = self.settings.for_window(length)
        warm = replace(cold, tune=int(_WARM_TUNE_SHARE * cold.tune))
        known = [n for n in numbers if n in self.latest]
        for settings, group in ((warm, known), (cold, [n for n in numbers if n not in known])):
            models = [self.make_model(length, n) for n in group]
            starts = [self.latest[n]._draws for n in group] if settings is warm else None
            results = sample_models(models, settings, starts, self.size)
            for model, result in zip(models, results, strict=True):
                self.latest[model.n_breaks] = ChangePointFit(model, settings, *result)
        return [self.latest[n] for n in numbers]


def _log_ml(fit: ChangePointFit) -> float:
    with held_warnings():  # the evaluation reports on its refits
        try:
            return fit.marginal_likelihood("bridge").log_ml
        except NoOverlapError:
            return -np.inf
