"""What the studies and the other methods take from a random-break fit, beyond what users see."""

from typing import Any

import numpy as np
import pandas as pd

from bayeslm.core.host import host_convolve
from bayeslm.data.calendar import regular_calendar
from bayeslm.data.labels import label_text
from bayeslm.mcmc.diagnostics import tails
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.forecasts import filtered_forecasts
from bayeslm.randombreak.laplace.design import solve_gaps
from bayeslm.randombreak.tables import COLUMNS, break_rows
from bayeslm.randombreak.wording import headline

_FAINT = 0.005  # the least probability of a break at one date that a row keeps
_FILTERS_AVERAGED = 16


def study_row(fit: RandomBreakFit) -> dict[str, Any]:
    """That of a study's table, and then what a `PanelStudy` needs. JSON can hold it."""
    answers, ends = fit._answers, np.array(tails(0.95))
    listed, noisy = fit._likely_breaks(0.5), not fit._noiseless
    rows = break_rows(listed or answers.likeliest, fit._parts, ends)
    breaks = [dict(zip(COLUMNS, row, strict=True)) for row in rows if listed]
    chances = fit.break_probability().to_numpy()
    dates = np.flatnonzero(chances >= _FAINT)
    names = (f"{x['kind']} {label_text(fit._labels[x['position']])}" for x in breaks)
    likely_kinds = [x["kind"] for x in breaks if x["probability"] >= 0.5]
    return fit.probabilities.to_dict() | {
        "verdict": answers.kind,
        "probability": answers.probability,
        "headline": headline(answers, likely_kinds, noisy),
        "n_breaks": len(breaks),
        "breaks": ", ".join(names),
        "d": float(answers.d.mean()) if noisy else None,
        "method": fit.method,
        "r_hat": float(fit.convergence["r_hat"].max()) if fit.method == "mcmc" else np.nan,
        "found": [[*row, bool(listed)] for row in rows],
        "periods": fit.model.periods,
        "transform": fit.transform,
        "outliers": fit._outlier_positions().tolist(),
        "chances": [dates.tolist(), chances[dates].tolist()],
    }


def forecast_later_values(
    fit: RandomBreakFit, y: pd.Series, exog: np.ndarray, steps: int, level: float
) -> pd.DataFrame:
    """Forecasts of the values of ``y`` past the fit's own, each from those ``steps`` before it.

    ``y`` begins with the fit's series, and ``exog`` has a row for each of its rows.
    """
    treatment, later = fit.model._treatment, slice(fit.n_obs, y.size)
    times = np.arange(y.size) if treatment.by_clock else regular_calendar(y.index).times
    dates = times[later] - times[fit.n_obs - 1] - 1
    # A date that the index skips is never forecast, so any regressors will do there.
    predictive = fit._predictive(exog[later][np.searchsorted(dates, np.arange(dates[-1] + 1))])
    values, jacobians = (x[later] for x in treatment.transform.forward(y.to_numpy()))
    return filtered_forecasts(predictive, dates, values, jacobians, steps, level, fit.settings.seed)


def noise_with_draws(fit: RandomBreakFit, rows: np.ndarray) -> np.ndarray:
    """The noise by date, with one draw of these rows given the others. It is always the same.

    Their means would be smoother than the rest, and pass for memory.
    """
    parts = fit.components()
    noise, scale = parts["noise"].to_numpy(copy=True), parts["scale"].to_numpy()
    if rows.size:
        points = fit._thinned(_FILTERS_AVERAGED)["filter"]
        weights = fit.model._parts().memory.weights(points, noise.size).mean(axis=0)
        errors = host_convolve(weights, noise)
        sd = scale * np.delete(errors / scale, rows).std()
        # Least squares after fresh shocks are taken off the errors gives a conditional draw.
        shocks = sd * np.random.default_rng(0).standard_normal(noise.size)
        noise[rows] -= solve_gaps(rows, weights, (scale.mean() / scale) ** 2, errors - shocks)
    return noise
