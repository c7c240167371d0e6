"""Xu and Perron's (2014) test on a trend or a mean, whatever the memory of the noise.

Taking the d-th difference of both sides of the regression leaves noise of short memory, so that
the usual t-statistic, with a long-run variance, is normal in the limit.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.core import linear
from bayeslm.core.filters import difference
from bayeslm.core.spectral import long_run_variance
from bayeslm.data.arguments import check_choice, check_number
from bayeslm.data.series import check_noisy, standardise
from bayeslm.memory import estimators
from bayeslm.memory.estimators import check_bandwidth, estimate_notes
from bayeslm.stattests import null_distributions
from bayeslm.stattests.bootstrap import Statistic, check_bootstrap, sieve_weights
from bayeslm.stattests.null_distributions import ALTERNATIVES, Normal, NullDistribution, Student
from bayeslm.stattests.result import HypothesisTest, hypotheses

MIN_LENGTH = 20

# Which of the regressors 1 and t each test uses, with the tested one last.
_REGRESSORS = {"slope": [0, 1], "intercept": [1, 0], "mean": [0]}
_METHOD = "two-step-elw"
_VALID_D = (-0.5, 1.5)
# Estimates of d beyond which the shocks before the sample may move the parameter's estimate much.
_LONG_PAST = {"slope": 1.15, "intercept": 0.15, "mean": 0.15}


def trend_test(
    y: Any,
    parameter: str = "slope",
    value: float = 0.0,
    *,
    alternative: str = "two-sided",
    bandwidth: int | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Test the slope of a linear trend, or a mean, when the noise is I(d) for an unknown d.

    Parameters
    ----------
    y : list, array or Series
    parameter : {"slope", "intercept", "mean"}
        The slope is per observation. The intercept is the trend's level just before the first
        observation. ``"mean"`` fits no trend. The last two need d below 0.5.
    value : float
        The parameter under the null.
    alternative : {"two-sided", "less", "greater"}
        Whether the alternative is that it differs from this value, is below it, or is above it.
    bandwidth : int, optional
        The number of frequencies that estimate d. By default ``T**0.65``.
    small_sample : bool
        Compare the statistic with a Student's t that allows for the error in d, and for a slope
        at the default bandwidth correct it by simulations. If false, use the paper's normal limit,
        which rejects a true null about twice too often at T = 500.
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
        For the intercept or the mean, if d is estimated at 0.5 or more.
    """
    y = check_noisy(y, MIN_LENGTH)
    check_choice("parameter", parameter, _REGRESSORS)
    check_choice("alternative", alternative, ALTERNATIVES)
    value = check_number("value", value)
    draws = check_bootstrap(bootstrap, seed, small_sample)
    m = check_bandwidth(bandwidth, y.size, _METHOD)
    t = Statistic(statistic, m, parameter=parameter, width=estimators.padded_width(m, y.size))
    z, centre, scale = standardise(y)

    found = t(z)
    d = float(found.memory.d)
    if parameter != "slope" and d >= 0.5:
        raise ValueError(
            f"The {parameter} cannot be tested: d is estimated at {d:.3f}, and at 0.5 or more the "
            "series is not stationary, so no amount of data pins down its level. Test the slope, "
            "or the mean of the differences."
        )
    distribution: NullDistribution = Normal(alternative)
    if draws:
        distribution = t.bootstrap(draws, alternative, sieve_weights(found.residuals, d=d))
    elif small_sample and parameter == "slope" and m == check_bandwidth(None, y.size, _METHOD):
        limit = Student("two-sided", float(found.df))
        both = null_distributions.corrected("trend", limit, y.size, covariates(found))
        distribution = null_distributions.for_tail(both, alternative)
    elif small_sample:
        distribution = Student(alternative, float(found.df))
    estimate = scale * float(found.estimate) + (0.0 if parameter == "slope" else centre)
    se = scale * float(found.se)
    return HypothesisTest(
        "Xu-Perron trend test",
        *hypotheses(f"the {parameter}", value, alternative),
        (estimate - value) / se,
        alternative,
        distribution,
        y.size,
        {"estimate": estimate, "se": se, "d": d, "bandwidth": m},
        (*estimate_notes(found.memory, _VALID_D, "The test"), *_start_notes(parameter, d)),
    )


class Coefficient(NamedTuple):
    """A coefficient by quasi-GLS, and its t-statistic against zero."""

    stat: Array
    estimate: Array
    se: Array
    df: Array
    residuals: Array
    memory: estimators.Estimate


def statistic(y: Array, m: Array, *, parameter: str, width: int) -> Coefficient:
    """Regress on the trend, with both sides differenced by the two-step estimate of d."""

    def regress(d: Array) -> tuple[Array, Array, Array]:
        line = linear.differenced_line(d, y.size)[np.array(_REGRESSORS[parameter])]
        estimate, factor, residuals = linear.last_coefficient(line, difference(y, d))
        return estimate, jnp.sqrt(factor * long_run_variance(residuals)), residuals

    trend = "constant" if parameter == "mean" else "linear"
    memory = estimators.estimate(y, m, method=_METHOD, trend=trend, width=width)
    estimate, se, residuals = regress(memory.d)
    # An error in d scales the standard error by a power of T. Give t the degrees of freedom of a
    # standard error whose log varies as much.
    error = estimators.whittle_se(m, width)
    lower, upper = jax.vmap(regress)(memory.d + jnp.array([-error, error]))[1]
    df = 1 + 2 / jnp.log(upper / lower) ** 2
    return Coefficient(estimate / se, estimate, se, df, residuals, memory)


def covariates(found: Coefficient) -> list[float]:
    """Those of `corrected`. Following a strong autocorrelation further would cost power."""
    d, residuals = float(found.memory.d), np.asarray(found.residuals)
    return null_distributions.noise_covariates(d, residuals, most=0.27)


def _start_notes(parameter: str, d: float) -> list[str]:
    if d <= _LONG_PAST[parameter]:
        return []
    return [
        f"With d = {d:.2f} the test can reject a true null too often. It assumes that the noise "
        f"began with the sample, and any earlier shocks would still move the {parameter}."
    ]
