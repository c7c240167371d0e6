"""Chang and Perron's (2017) test for a unit root against fractional integration.

The trend is fitted, with any break at a known or an estimated date. The changes of what is left go
into Tanaka's (1999) Lagrange multiplier statistic for d = 1, which is normal in the limit.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from scipy.special import polygamma

from bayeslm.choosing.choice import Period, adjustments, check_gappy, choose, is_auto
from bayeslm.core import filters, linear
from bayeslm.core.arrays import sums_before
from bayeslm.core.linear import IMPULSE, RAMP, STEP
from bayeslm.core.optimiser import ARMA_LIMIT, arma_starts, best_of, minimise
from bayeslm.data.arguments import (
    check_choice,
    check_count,
    check_flag,
    check_order,
    check_seed,
    largest_root,
)
from bayeslm.data.labels import label_text, position_of
from bayeslm.data.series import standardise
from bayeslm.errors import BoundaryWarning, ConvergenceWarning, noted
from bayeslm.runtime.batches import run
from bayeslm.stattests import trend_break
from bayeslm.stattests.bootstrap import Replications, Statistic, check_bootstrap
from bayeslm.stattests.null_distributions import ALTERNATIVES, Normal, NullDistribution, corrected
from bayeslm.stattests.result import hypotheses
from bayeslm.stattests.trend import MIN_LENGTH
from bayeslm.stattests.trend_break import SHORTEST_REGIME, TRIM, BrokenTrendTest, trend_regressors
from bayeslm.stattests.unit_root_order import choose_order

WINDOW = 6
# The settings that have corrected critical values: by model its dating, and the ARMA orders.
CORRECTED_DATINGS = {"A0": "none", "A2": "trimming", "A3": "trimming"}
CORRECTED_ORDERS = ((0, 0), (1, 0))  # that of an AR term serves for an MA term too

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
_STARTS_WITH_MA = 5  # whose sum of squares can have several minima


def fractional_unit_root_test(
    y: Any,
    model: str = "A2",
    *,
    break_date: Any = None,
    dating: str | None = None,
    order: tuple[int, int] | str = "auto",
    alternative: str = "two-sided",
    pretest: bool = False,
    bandwidth: int | None = None,
    trim: float | None = None,
    window: int | None = None,
    period: Period = "auto",
    outliers: bool | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
    adf: bool = False,
) -> BrokenTrendTest:
    """Test d = 1, allowing the trend to break under both hypotheses.

    Parameters
    ----------
    y, bandwidth, trim, period, outliers
        As in `trend_break_test`. The bandwidth is that of the pre-test. The default trim is 0.15.
    model : {"A2", "A0", "A1", "A3", "mean"}
        The trend: A0 a line, A1 with a level shift, A2 with a change of slope, A3 with both.
        ``"mean"`` has no slope, and needs no date for its shift.
    break_date : label, optional
        The first observation after a known break, or a period that holds it alone, such as
        ``"1987Q3"``. Lists and arrays are labelled from 0.
    dating : {"trimming", "static", "dynamic"}, optional
        How an unknown date is found. The default, ``"trimming"``, takes the static regression's
        date and cuts out a window around it.
    order : (int, int) or "auto"
        The ARMA order of the differences.
    alternative : {"two-sided", "less", "greater"}
        ``"less"`` is d < 1.
    pretest : bool
        Use A0 unless `trend_break_test` finds a break at 5%. It costs power against small breaks.
    window : int, optional
        How many observations trimming cuts out. By default 6.
    small_sample : bool
        Use critical values for the length of the series. Those of models A0, A2 and A3, with the
        default dating and at most one ARMA term, are from tables, and others from a bootstrap of
        999 series. If false, this is the paper's test: it uses the normal limit, and chooses
        nothing from the data.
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
    y = check_gappy(y, MIN_LENGTH)
    check_choice("model", model, _TRENDS)
    check_choice("alternative", alternative, ALTERNATIVES)
    draws = check_bootstrap(bootstrap, seed, small_sample)
    dating = _check_dating(model, break_date, dating, pretest, trim, window)
    if not pretest:
        _refuse_unused("only the pre-test estimates d", bandwidth=bandwidth)
    trim = TRIM if trim is None else trim
    if dating == "known":
        dates = _known_date(break_date, y)
    else:
        dates = trend_break.searched_dates(trim, y.size)
    window = _check_window(window, y.size) if dating == "trimming" else 0
    chooses_order = is_auto(order) and small_sample
    arma = (0, 0) if is_auto(order) else check_order(order, y.size - window)
    choice = choose(y, **adjustments(period, outliers, not small_sample))
    y = pd.Series(choice.adjusted, y.index, name=y.name)

    details: dict[str, Any] = {}
    notes: list[str] = []
    if pretest:
        first = trend_break.trend_break_test(
            y,
            trim=trim,
            bandwidth=bandwidth,
            period=None,
            outliers=False,
            small_sample=small_sample,
            seed=seed,
        )
        details["pretest_pvalue"] = first.pvalue
        notes += [f"In the pre-test: {note}" for note in first.notes]
        if not first.rejects():
            model, dating = "A0", "none"
            notes.append("The pre-test found no break in the trend, so none was fitted.")

    z = standardise(y)[0]
    lm = Statistic(statistic, dates, window, model=model, dating=dating, order=arma)
    score = lm(z)
    if not score.sigma > _NO_NOISE:
        raise ValueError(
            f"The series is exactly {_TRENDS[model]}, so no noise is left to test. "
            "Check that you passed the right column."
        )
    if chooses_order:
        kink = int(score.position) - window // 2 if model in ("A2", "A3") else None
        changes = np.asarray(score.changes[: int(score.n_used) - 1])
        arma, doubts = choose_order(changes, float(score.stat), kink)
        notes += doubts
        choice = replace(choice, order=arma, unsaid=(*choice.unsaid, "order"))
        if any(arma):
            lm = Statistic(statistic, dates, window, model=model, dating=dating, order=arma)
            score = lm(z)
    tabulated = _is_corrected(model, dating, arma, trim, window)
    if small_sample and not (draws or tabulated) and (model != "mean" or any(arma)):
        draws = Replications(trend_break.DEFAULT_BOOTSTRAP, check_seed(seed))
    distribution: NullDistribution = Normal(alternative)
    if draws:
        # A shift of the mean at an unknown date is left out, as the statistic leaves it out.
        undated = score._replace(position=0) if dating == "none" else score
        mean, weights = run(_null_process, z, undated, model=model)
        distribution = lm.bootstrap(draws, alternative, weights, mean)
    elif small_sample and tabulated:
        name = table_name(model, arma, alternative)
        distribution = corrected(name, distribution, y.size, covariates(score))
    elif model in ("A1", "A3") and (model, dating) != ("A3", "trimming"):
        notes.append(
            "Fitting a level shift tilts the statistic towards d < 1. Leave small_sample on."
        )
    if dating in _DATINGS:
        notes += trend_break.edge_notes(int(score.position), dates)

    position = None if dating == "none" else int(score.position)
    details |= {
        "model": model,
        "dating": None if dating == "none" else dating,
        **trend_break.break_details(y.index, position),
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
        (*notes, *_fit_notes(score)),
        choice.text,
        y=y,
    )


def _check_dating(
    model: str, break_date: Any, dating: str | None, pretest: bool, trim: Any, window: Any
) -> str:
    """How the date is found. An argument that would have no effect is refused."""
    searching = {"dating": dating, "trim": trim, "window": window, "pretest": pretest or None}
    if model == "A0":
        _refuse_unused("model A0 has no break", break_date=break_date, **searching)
        return "none"
    if break_date is not None:
        _refuse_unused("the date of the break is given", **searching)
        return "known"
    if model == "mean":
        _refuse_unused("a shift in the mean needs no date", **searching)
        return "none"
    dating = "trimming" if dating is None else check_choice("dating", dating, _DATINGS)
    if dating != "trimming":
        _refuse_unused("only trimming cuts out a window", window=window)
    if pretest and model == "A1":
        raise ValueError("The pre-test looks for a change of slope, so it needs model A2 or A3.")
    return dating


def _refuse_unused(reason: str, **arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} does not apply, as {reason}. Leave it out.")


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


class Score(NamedTuple):
    """The statistic, and the fit under the null."""

    stat: Array
    position: Array  # of the break
    n_used: Array
    window_at_end: Array
    ar: Array
    ma: Array
    omega: Array  # the score's standard deviation
    sigma: Array  # that of the shocks
    largest_share: Array  # of the sum of squares, in one shock
    converged: Array
    changes: Array  # around the trend


def statistic(
    y: Array, dates: tuple, window: Array, *, model: str, dating: str, order: tuple[int, int]
) -> Score:
    """Tanaka's statistic. ``dating`` is a method, ``"none"``, or ``"known"`` for ``dates[0]``."""
    position, used, at_end = jnp.asarray(dates[0]), jnp.ones(y.size - 1), jnp.array(False)
    if dating not in ("known", "none"):
        position = _estimate_date(y, model, dating, dates)
    if dating == "trimming":
        changes, used, at_end = _trimmed(y, model, position, window)
    elif model == "mean":
        changes = jnp.diff(y)
        if dating == "known":  # with d = 1, the best estimate of a shift is the change at its date
            changes = changes.at[position - 1].set(0)
    elif model == "A0":
        changes = _demeaned(jnp.diff(y), used)
    else:
        changes = jnp.diff(trend_break.detrended(y, position, model=model))

    ar, ma, converged = _fit_arma(changes, used, order)
    shocks, count = used * filters.whiten(ar, ma, changes), used.sum()
    omega, squares = jnp.sqrt(omega_squared(ar, ma, max(y.size, 500))), shocks @ shocks
    stat = -jnp.sqrt(count) * (shocks @ filters.log_difference(shocks)) / squares / omega
    sigma, share = jnp.sqrt(squares / count), jnp.max(shocks**2) / squares
    return Score(stat, position, count + 1, at_end, ar, ma, omega, sigma, share, converged, changes)


def _estimate_date(y: Array, model: str, dating: str, dates: tuple) -> Array:
    """By least squares on the trend. The dynamic regression has the lagged series too."""
    if dating != "dynamic":
        reductions = linear.rss_reductions(linear.line(y.size), y, trend_break.BREAK_SHAPES[model])
        return linear.best_date(reductions, *dates)
    regressors = jnp.concatenate([linear.line(y.size - 1), y[None, :-1]])
    shapes = (IMPULSE, STEP) if model == "A1" else (IMPULSE, STEP, RAMP)
    reductions = linear.rss_reductions(regressors, y[1:], shapes)
    return linear.best_date(jnp.pad(reductions, (1, 0)), *dates)


def _trimmed(y: Array, model: str, position: Array, window: Array) -> tuple[Array, Array, Array]:
    """Cut out the window, join the two sides and detrend them.

    Returns their changes, padded with zeros to keep the length; 1 for each that is used; and
    whether the window reaches an end of the series.
    """
    changes, t = jnp.diff(y), jnp.arange(y.size - 1)
    start = jnp.maximum(position - 1 - window // 2, 0)
    stop = jnp.minimum(position - 1 - window // 2 + window, t.size)
    used = jnp.where(t < t.size - (stop - start), 1.0, 0.0)
    changes = used * jnp.where(t < start, changes, jnp.roll(changes, start - stop))
    at_end = (start == 0) | (stop == t.size)

    kept = jnp.append(1.0, used)
    regressors = kept * trend_regressors("A2", start + 1, y.size)
    broken = used * jnp.diff(linear.residuals(regressors, kept * sums_before(changes)))
    # Joining removes a level shift; a window at either end takes the whole break with it.
    return jnp.where(at_end | (model == "A1"), _demeaned(changes, used), broken), used, at_end


def _demeaned(changes: Array, used: Array) -> Array:
    return used * (changes - used @ changes / used.sum())


def _fit_arma(changes: Array, used: Array, order: tuple[int, int]) -> tuple[Array, Array, Array]:
    """The AR and the MA terms by conditional least squares, and whether the search converged."""
    if not sum(order):
        return jnp.zeros(0), jnp.zeros(0), jnp.array(True)

    def objective(point: Array) -> Array:
        shocks = used * filters.whiten(*filters.from_unbounded(point, order[0]), changes)
        return jnp.log(shocks @ shocks) / 2

    limit = jnp.full(sum(order), ARMA_LIMIT)
    starts, _ = arma_starts(*order, _STARTS_WITH_MA if order[1] else 1)
    best = best_of(lax.map(lambda start: minimise(objective, start, -limit, limit), starts))
    return *filters.from_unbounded(best.point, order[0]), best.converged


def omega_squared(ar: Array, ma: Array, length: int) -> Array:
    """The score's variance: what the ARMA terms' own scores leave of the sequence 1 / j."""
    impulse, harmonic = jnp.zeros(length).at[0].set(1), 1 / jnp.arange(1.0, length + 1)
    scores = [
        filters.lagged(filters.autoregress(terms, impulse), lag)
        for terms in (ar, -ma)
        for lag in range(terms.size)
    ]
    left = linear.residuals(jnp.stack(scores), harmonic) if scores else harmonic
    return left @ left + float(polygamma(1, length + 1))


def _null_process(y: Array, score: Score, *, model: str) -> tuple[Array, Array]:
    """The fitted trend, and the MA weights. Differences fit a trend best when d is 1."""
    regressors = jnp.diff(trend_regressors(model, score.position, y.size))
    slopes = jnp.diff(y) - linear.residuals(regressors, jnp.diff(y))
    return sums_before(slopes), filters.colour(score.ar, score.ma, jnp.full(y.size, score.sigma))


def _is_corrected(model: str, dating: str, order: tuple, trim: float, window: int) -> bool:
    usual = dating == "none" or (trim, window) == (TRIM, WINDOW)
    return CORRECTED_DATINGS.get(model) == dating and sum(order) <= 1 and usual


def table_name(model: str, order: tuple[int, int], alternative: str) -> str:
    """The name of the table that corrects the critical values for these settings."""
    return f"unit_root {model} {sum(order)} {alternative}"


def covariates(score: Score) -> list[float]:
    """Those of `corrected`: any AR coefficient. Following it further would cost power."""
    return np.append(score.ar, 0 * score.ma).clip(0, 0.15).tolist()


def _fit_notes(score: Score) -> list[str]:
    notes = []
    if score.window_at_end:
        notes.append("The window reaches an end of the series, so the rest was tested as model A0.")
    if score.largest_share > _LARGEST_SHARE:
        notes.append(
            f"One change holds {score.largest_share:.0%} of the sum of squares, which costs the "
            "test its power. If it is a level shift, fit it: give its break_date, or use model A3."
        )
    if not score.converged:
        warning = ConvergenceWarning("The ARMA fit did not converge.", "Lower the order.")
        notes.append(noted(warning))
    if max(largest_root(score.ar), largest_root(-score.ma)) > 0.998:
        cause = (
            "An ARMA root of the differences lies on the unit circle, where the test is not valid: "
            "d is probably far from 1."
        )
        remedy = "Check with estimate_memory, or lower the order."
        notes.append(noted(BoundaryWarning(cause, remedy)))
    return notes


def augmented_dickey_fuller(y: np.ndarray, trend: bool) -> dict[str, Any]:
    """Around a mean or a line that does not break, with the lags that the BIC picks."""
    try:
        from arch.unitroot import ADF
    except ImportError as error:
        raise ImportError("adf=True needs arch. Install it with: pip install arch") from error
    test = ADF(y, trend="ct" if trend else "c", method="bic")
    return {"adf_stat": float(test.stat), "adf_pvalue": float(test.pvalue), "adf_lags": test.lags}
