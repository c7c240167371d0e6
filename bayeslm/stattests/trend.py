"""Xu and Perron's (2014) test on a trend or a mean, whatever the memory of the noise.

Taking the d-th difference of both sides of the regression leaves noise of short memory, so that
the usual t-statistic, with a long-run variance, is normal in the limit.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from scipy import special

from bayeslm.choosing.choice import Period, adjustments, check_gappy, choose
from bayeslm.core import linear
from bayeslm.core.arrays import unpadded
from bayeslm.core.filters import difference
from bayeslm.core.host import host_difference_weights, padded, shared_size
from bayeslm.core.spectral import long_run_variance
from bayeslm.data.arguments import check_choice, check_number
from bayeslm.data.series import standardise
from bayeslm.memory import estimators
from bayeslm.memory.checks import (
    check_bandwidth,
    estimate_notes,
    narrowed,
    padded_width,
    shared_width,
)
from bayeslm.runtime.batches import run
from bayeslm.stattests import null_distributions
from bayeslm.stattests.bootstrap import Statistic, check_bootstrap, sieve_weights
from bayeslm.stattests.null_distributions import ALTERNATIVES, Normal, NullDistribution, Student
from bayeslm.stattests.result import HypothesisTest, hypotheses

MIN_LENGTH = 20

# Which of the regressors 1 and t each test uses, with the tested one last.
_REGRESSORS = {"slope": [0, 1], "intercept": [1, 0], "mean": [0]}
_METHOD = "two-step-elw"
_STARTS = ("stationary", "zero")
_MOST_BIAS = 0.7  # of d, in standard errors: a d that is too high only costs power
_CAUTION = 0.04  # added to d, as the past's effect grows steeply and a low estimate would hide it
_LARGEST_D = 0.46


def trend_test(
    y: Any,
    parameter: str = "slope",
    value: float = 0.0,
    *,
    alternative: str = "two-sided",
    bandwidth: int | None = None,
    period: Period = "auto",
    outliers: bool | None = None,
    start: str | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Test the slope of a linear trend, or a mean, when the noise is I(d) for an unknown d.

    Parameters
    ----------
    y : list, array or Series
        Up to a tenth of its values may be missing.
    parameter : {"slope", "intercept", "mean"}
        The slope is per observation. The intercept is the trend's level just before the first
        observation. ``"mean"`` fits no trend. The last two need d below 0.5.
    value : float
        The parameter under the null.
    alternative : {"two-sided", "less", "greater"}
        Whether the alternative is that it differs from this value, is below it, or is above it.
    bandwidth : int, optional
        The number of frequencies that estimate d. By default ``T**0.65``, and fewer if short-run
        dynamics would bias d.
    period : "auto", float, sequence of float or None
        The lengths of the seasons to take out, as in `find_breaks`.
    outliers : bool, optional
        Look for single values that are off, and treat them as missing. By default it does.
    start : {"stationary", "zero"}, optional
        Whether the noise has a long past, which is the default, or began with the sample. Earlier
        shocks widen the interval of a level if d is above 0, and that of a slope if it is above 1.
    small_sample : bool
        Compare the statistic with a Student's t that allows for the error in d, and for a slope
        correct it by simulations, unless you give another bandwidth. If false, this is the paper's
        test, which chooses nothing from the data, starts at zero and uses the normal limit. It
        rejects a true null about twice too often at T = 500.
    bootstrap : int, optional
        Take the p-value and the interval from this many simulated series instead.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``estimate``, ``se``, ``conf_int()``, ``d`` and ``bandwidth``.

    Raises
    ------
    ValueError
        For the intercept or the mean, if d is estimated at 0.5 or more. For the slope, if d is
        clearly above 1.5.
    """
    y = check_gappy(y, MIN_LENGTH)
    check_choice("parameter", parameter, _REGRESSORS)
    check_choice("alternative", alternative, ALTERNATIVES)
    value = check_number("value", value)
    draws = check_bootstrap(bootstrap, seed, small_sample)
    long_past = small_sample if start is None else check_choice("start", start, _STARTS) != "zero"
    m = check_bandwidth(bandwidth, y.size, _METHOD)
    usual = parameter == "slope" and m == check_bandwidth(None, y.size, _METHOD)
    order = "auto" if small_sample and bandwidth is None else (0, 0)
    choice = choose(y, order=order, **adjustments(period, outliers, not small_sample))
    if any(choice.order):
        m = int(narrowed(m, choice.spectra, _METHOD, _MOST_BIAS)[0])
    (z, centre, scale), size = standardise(choice.adjusted), shared_size(y.size)
    settings = {"parameter": parameter, "width": shared_width(m, size, _METHOD)}

    found = run(statistic, padded(z), m, y.size, **settings)
    found = found._replace(residuals=found.residuals[: y.size])
    d = float(found.memory.d)
    _check_memory(parameter, found.memory, small_sample)
    distribution: NullDistribution = Normal(alternative)
    if draws:
        t = Statistic(statistic, m, parameter=parameter, width=padded_width(m, y.size))
        distribution = t.bootstrap(draws, alternative, sieve_weights(found.residuals, d=d))
    elif small_sample and usual:
        limit, known = Student("two-sided", float(found.df)), covariates(found, any(choice.order))
        both = null_distributions.corrected("trend", limit, y.size, known)
        distribution = null_distributions.for_tail(both, alternative)
    elif small_sample:
        distribution = Student(alternative, float(found.df))
    estimate = scale * float(found.estimate) + (0.0 if parameter == "slope" else centre)
    se = scale * float(found.se) * (past_factor(parameter, d) if long_past else 1)
    return HypothesisTest(
        "Xu-Perron trend test",
        *hypotheses(f"the {parameter}", value, alternative),
        (estimate - value) / se,
        alternative,
        distribution,
        y.size,
        {"estimate": estimate, "se": se, "d": d, "bandwidth": m},
        estimate_notes(found.memory, (-0.5, np.inf if small_sample else 1.5), "The test"),
        choice.text,
    )


def _check_memory(parameter: str, memory: estimators.Estimate, small_sample: bool) -> None:
    if parameter != "slope" and memory.d >= 0.5:
        raise ValueError(
            f"The {parameter} cannot be tested: d is estimated at {memory.d:.3f}, and at 0.5 or "
            "more the series is not stationary, so no amount of data pins down its level. Test "
            "the slope, or the mean of the differences."
        )
    if small_sample and memory.d > 1.5 + 2 * memory.se:
        raise ValueError(
            f"The slope cannot be tested: d is estimated at {memory.d:.3f}, and at 1.5 or more the "
            "slope itself wanders. If it changes once, which also inflates d, use trend_break_test."
        )


class Coefficient(NamedTuple):
    """A coefficient by quasi-GLS, and its t-statistic against zero."""

    stat: Array
    estimate: Array
    se: Array
    df: Array
    residuals: Array
    memory: estimators.Estimate


def statistic(
    y: Array, m: Array, length: Array | None = None, *, parameter: str, width: int
) -> Coefficient:
    """Regress on the trend, with both sides differenced by the two-step estimate of d."""

    def regress(d: Array) -> tuple[Array, Array, Array]:
        line = linear.differenced_line(d, y.size)[np.array(_REGRESSORS[parameter])]
        both = unpadded(line, length), unpadded(difference(y, d), length)
        estimate, factor, residuals = linear.last_coefficient(*both)
        return estimate, jnp.sqrt(factor * long_run_variance(residuals, length=length)), residuals

    trend = "constant" if parameter == "mean" else "linear"
    memory = estimators.estimate(y, m, length, method=_METHOD, trend=trend, width=width)
    estimate, se, residuals = regress(memory.d)
    # An error in d scales the standard error by a power of T. Give t the degrees of freedom of a
    # standard error whose log varies as much.
    error = estimators.whittle_se(m, width)
    lower, upper = jax.vmap(regress)(memory.d + jnp.array([-error, error]))[1]
    df = 1 + 2 / jnp.log(upper / lower) ** 2
    return Coefficient(estimate / se, estimate, se, df, residuals, memory)


def past_factor(parameter: str, d: float) -> float:
    """How much shocks before the sample raise the standard error, at any great length.

    It grows without bound as the changes of the series, or its level, cease to be stationary.
    """
    sums, n_obs = int(parameter == "slope"), 64
    if d <= sums:  # it is near 1, and the correction of the critical values allows for it
        return 1.0
    d = min(d + _CAUTION, sums + _LARGEST_D)
    filtered = scipy.linalg.toeplitz(host_difference_weights(d, n_obs), np.zeros(n_obs))
    line = np.array([np.ones(n_obs), np.arange(1, n_obs + 1)])[_REGRESSORS[parameter]]
    on_shocks = np.linalg.pinv(filtered @ line.T)[-1]
    weights = on_shocks @ filtered
    if sums:  # the weights of the changes, which are stationary
        weights = weights[::-1].cumsum()[::-1]
    d, lag = d - sums, np.arange(1, n_obs)
    gamma = np.append(1, (lag - 1 + d) / (lag - d)).cumprod()
    gamma *= special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
    return float(
        np.sqrt(weights @ scipy.linalg.toeplitz(gamma) @ weights / (on_shocks @ on_shocks))
    )


def covariates(found: Coefficient, allowed_for: bool = False) -> list[float]:
    """Those of `corrected`. Following a strong autocorrelation further would cost power.

    It shows a bias of d, unless the bandwidth has ``allowed_for`` it.
    """
    d, residuals = float(found.memory.d), np.asarray(found.residuals)
    of_d, of_residuals = np.split(null_distributions.noise_covariates(d, residuals, 0.27), [3])
    return [*of_d, *(0 * of_residuals if allowed_for else of_residuals)]
