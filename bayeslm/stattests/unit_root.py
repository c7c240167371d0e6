"""Chang and Perron's (2017) test for a unit root against fractional integration."""

from typing import Any

import numpy as np

from bayeslm.data.arguments import check_choice, check_count, check_flag, check_order, largest_root
from bayeslm.data.labels import label_text, position_of
from bayeslm.data.series import check_noisy, standardise
from bayeslm.errors import BoundaryWarning, ConvergenceWarning, noted
from bayeslm.runtime.batches import run
from bayeslm.stattests import lagrange, null_distributions
from bayeslm.stattests.bootstrap import Statistic, check_bootstrap
from bayeslm.stattests.lagrange import BrokenTrendTest
from bayeslm.stattests.null_distributions import ALTERNATIVES, Normal, NullDistribution
from bayeslm.stattests.result import hypotheses
from bayeslm.stattests.trend import MIN_LENGTH
from bayeslm.stattests.trend_break import (
    SHORTEST_REGIME,
    TRIM,
    break_details,
    edge_notes,
    searched_dates,
    trend_break_test,
)


def augmented_dickey_fuller(y: np.ndarray, trend: bool) -> dict[str, Any]:
    """Around a mean or a line that does not break, with the lags that the BIC picks."""
    try:
        from arch.unitroot import ADF
    except ImportError as error:
        raise ImportError("adf=True needs arch. Install it with: pip install arch") from error
    test = ADF(y, trend="ct" if trend else "c", method="bic")
    return {"adf_stat": float(test.stat), "adf_pvalue": float(test.pvalue), "adf_lags": test.lags}


WINDOW = 6
# The models, with their default dating, and the orders that have corrected critical values.
CORRECTED = {"A0": "none", "A2": "trimming", "A3": "trimming"}, ((0, 0), (1, 0))

_DATINGS = ("trimming", "static", "dynamic")
_TRENDS = {
    "mean": "a mean that may shift",
    "A0": "a linear trend",
    "A1": "a trend with a level shift",
    "A2": "a trend with a change of slope",
    "A3": "a trend with a change of slope and level",
}
_LARGEST_SHARE = 0.4  # of the sum of squares, in one change
_NO_NOISE = 1e-11  # of the series' standard deviation


def fractional_unit_root_test(
    y: Any,
    model: str = "A2",
    *,
    break_date: Any = None,
    dating: str | None = None,
    order: tuple[int, int] = (0, 0),
    alternative: str = "two-sided",
    pretest: bool = False,
    bandwidth: int | None = None,
    trim: float | None = None,
    window: int | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
    adf: bool = False,
) -> BrokenTrendTest:
    """Test d = 1, allowing the trend to break under both hypotheses.

    Parameters
    ----------
    y : list, array or Series
    model : {"A2", "A0", "A1", "A3", "mean"}
        The trend: A0 a line, A1 with a level shift, A2 with a change of slope, A3 with both.
        ``"mean"`` has no slope, and needs no date for its shift.
    break_date : label, optional
        The first observation after a known break, or a period that holds it alone, such as
        ``"1987Q3"``. Lists and arrays are labelled from 0.
    dating : {"trimming", "static", "dynamic"}, optional
        How an unknown date is found. The default, ``"trimming"``, takes the static regression's
        date and cuts out a window around it.
    order : (int, int)
        The ARMA order of the differences.
    alternative : {"two-sided", "less", "greater"}
        ``"less"`` is d < 1.
    pretest : bool
        Use A0 unless `trend_break_test` finds a break at 5%. It costs power against small breaks.
    bandwidth : int, optional
        The number of frequencies that estimate d in the pre-test. By default ``T**0.65``.
    trim : float, optional
        The share of the dates, at each end, that is not searched. By default 0.15.
    window : int, optional
        How many observations trimming cuts out. By default 6.
    small_sample : bool
        Correct the critical values for the length of the series. That is done for models A0, A2
        and A3, with the default dating and at most one AR term. If false, use the normal limit.
    bootstrap : int, optional
        Take the p-value from this many simulated series, dating the break again in each.
    seed : int or None
        Of the bootstrap.
    adf : bool
        Add the augmented Dickey-Fuller test, whose trend does not break, as ``adf_stat``,
        ``adf_pvalue`` and ``adf_lags``. It needs the package arch.

    Returns
    -------
    BrokenTrendTest
        With ``model``, ``dating``, ``ar``, ``ma``, ``omega`` and ``n_used``; ``break_date`` and
        ``break_position``, of the first observation after the break; and ``last_before_break``,
        which is the date that the paper reports. A pre-test adds ``pretest_pvalue``.
    """
    y = check_noisy(y, MIN_LENGTH)
    check_choice("model", model, _TRENDS)
    check_choice("alternative", alternative, ALTERNATIVES)
    draws = check_bootstrap(bootstrap, seed, small_sample)
    dating = _check_dating(model, break_date, dating, pretest, trim, window)
    if bandwidth is not None and not pretest:
        raise ValueError(
            "bandwidth does not apply, as only the pre-test estimates d. Leave it out."
        )
    trim = TRIM if trim is None else trim
    dates = _known_date(break_date, y) if dating == "known" else searched_dates(trim, y.size)
    window = _check_window(window, y.size) if dating == "trimming" else 0
    order = check_order(order, y.size - window)

    details: dict[str, Any] = {}
    notes: list[str] = []
    last_notes: list[str] = []
    if pretest:
        first = trend_break_test(
            y, trim=trim, bandwidth=bandwidth, small_sample=small_sample, seed=seed
        )
        details["pretest_pvalue"] = first.pvalue
        notes += [f"In the pre-test: {note}" for note in first.notes]
        if not first.rejects():
            model, dating = "A0", "none"
            notes.append("The pre-test found no break in the trend, so none was fitted.")

    z = standardise(y)[0]
    lm = Statistic(lagrange.statistic, dates, window, model=model, dating=dating, order=order)
    score = lm(z)
    if not score.sigma > _NO_NOISE:
        raise ValueError(
            f"The series is exactly {_TRENDS[model]}, so no noise is left to test. "
            "Check that you passed the right column."
        )
    distribution: NullDistribution = Normal(alternative)
    if draws:
        # A shift of the mean at an unknown date is left out, as the statistic leaves it out.
        undated = score._replace(position=0) if dating == "none" else score
        mean, weights = run(lagrange.null_process, z, undated, model=model)
        distribution = lm.bootstrap(draws, alternative, weights, mean)
    elif small_sample and _is_corrected(model, dating, order, trim, window):
        name = table_name(model, order, alternative)
        distribution = null_distributions.corrected(name, distribution, y.size, covariates(score))
    elif model in ("A1", "A3") and (model, dating) != ("A3", "trimming"):
        notes.append(
            "Fitting a level shift tilts the statistic towards d < 1. Use a bootstrap, A3 with "
            "trimming, or A0 if the shift is small."
        )
    elif small_sample and (model != "mean" or any(order)):
        last_notes.append(
            "With these settings the p-value is not corrected for the length of the series, and "
            "leans towards d < 1. Confirm it with bootstrap=999."
        )
    if dating in _DATINGS:
        notes += edge_notes(int(score.position), dates)

    details |= {
        "model": model,
        "dating": None if dating == "none" else dating,
        **break_details(y.index, None if dating == "none" else int(score.position)),
        "ar": tuple(score.ar.tolist()),
        "ma": tuple(score.ma.tolist()),
        "omega": float(score.omega),
        "n_used": int(score.n_used),
    }
    if check_flag("adf", adf):
        details |= augmented_dickey_fuller(z, trend=model != "mean")
    null_text, alternative_text = hypotheses("d", 1, alternative)
    return BrokenTrendTest(
        "Chang-Perron fractional unit root test",
        f"{null_text} (a unit root), around {_TRENDS[model]}",
        alternative_text,
        float(score.stat),
        alternative,
        distribution,
        y.size,
        details,
        (*notes, *_fit_notes(score), *last_notes),
        y=y,
    )


def table_name(model: str, order: tuple[int, int], alternative: str) -> str:
    """That of `small_samples` for these settings."""
    return f"unit_root {model} {order[0]} {alternative}"


def covariates(score: lagrange.Score) -> list[float]:
    """For `small_samples`: any AR coefficient. Following it further would cost power."""
    return score.ar.clip(0, 0.15).tolist()


def _is_corrected(model: str, dating: str, order: tuple, trim: float, window: int) -> bool:
    datings, orders = CORRECTED
    usual = dating == "none" or (trim, window) == (TRIM, WINDOW)
    return datings.get(model) == dating and order in orders and usual


def _check_dating(
    model: str, break_date: Any, dating: str | None, pretest: bool, trim: Any, window: Any
) -> str:
    """How the date is found. An argument that would have no effect is refused."""
    given = {"break_date": break_date, "dating": dating, "trim": trim, "window": window}
    given["pretest"] = pretest or None
    if model == "A0":
        dating, unused, reason = "none", list(given), "model A0 has no break"
    elif break_date is not None:
        dating, unused, reason = "known", list(given)[1:], "the date of the break is given"
    elif model == "mean":
        dating, unused, reason = "none", list(given), "a shift in the mean needs no date"
    else:
        dating = "trimming" if dating is None else check_choice("dating", dating, _DATINGS)
        unused, reason = ["window"] * (dating != "trimming"), "only trimming cuts out a window"
    for name in unused:
        if given[name] is not None:
            raise ValueError(f"{name} does not apply, as {reason}. Leave it out.")
    if pretest and model == "A1":
        raise ValueError("The pre-test looks for a change of slope, so it needs model A2 or A3.")
    return dating


def _known_date(break_date: Any, y: Any) -> tuple[int, int]:
    position = position_of(break_date, y.index, "break_date")
    if not SHORTEST_REGIME <= position <= y.size - SHORTEST_REGIME:
        raise ValueError(
            f"break_date {label_text(y.index[position])} leaves fewer than {SHORTEST_REGIME} "
            f"observations on one side. Choose one from {label_text(y.index[SHORTEST_REGIME])} to "
            f"{label_text(y.index[-SHORTEST_REGIME])}, or use model A0."
        )
    return position, position


def _check_window(window: Any, n_obs: int) -> int:
    window = WINDOW if window is None else check_count("window", window, 1)
    if window > n_obs // 2:
        raise ValueError(
            f"A window of {window} would cut out over half of the {n_obs} observations. "
            f"Use {n_obs // 2} at most."
        )
    return window


def _fit_notes(score: lagrange.Score) -> list[str]:
    notes = []
    if score.window_at_end:
        notes.append("The window reaches an end of the series, so the rest was tested as model A0.")
    if score.largest_share > _LARGEST_SHARE:
        notes.append(
            f"One change holds {score.largest_share:.0%} of the sum of squares, which costs the "
            "test its power. If it is a level shift, fit it: give its break_date, or use model A3."
        )
    if not score.converged:
        notes.append(noted(ConvergenceWarning("The ARMA fit did not converge. Lower the order.")))
    if max(largest_root(score.ar), largest_root(-score.ma)) > 0.998:
        text = (
            "An ARMA root of the differences lies on the unit circle, where the test is not valid: "
            "d is probably far from 1. Check with estimate_memory, or lower the order."
        )
        notes.append(noted(BoundaryWarning(text)))
    return notes
