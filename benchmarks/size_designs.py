"""The series on which the hypothesis tests' sizes and powers are measured."""

import numpy as np
from scipy import signal
from study import seed_of, terms_of

import bayeslm as blm

BURN_IN = 4000


def terms_in(text):
    return terms_of(" ".join(part for part in text.split() if "=" in part))


def noise(text, n_obs, count, seed):
    """A row for each series, from a text such as "d=0.4 ar=0.5", then any of "t(5)", "zero".

    With "zero" there are no shocks before the sample.
    """
    terms, start = terms_in(text), "zero" if "zero" in text else "stationary"
    if "t(5)" not in text:
        return blm.simulate_arfima(n_obs, **terms, start=start, n_series=count, seed=seed).T
    sums, earlier = int(np.floor(terms["d"] + 0.5)), BURN_IN * (start != "zero")
    shocks = np.random.default_rng(seed).standard_t(5, (count, earlier + n_obs)) * 0.6**0.5
    lag = np.arange(1, shocks.shape[1])
    weights = np.cumprod(np.append(1, (lag - 1 + terms["d"] - sums) / lag))
    weights = signal.lfilter([1, *terms["ma"]], np.append(1, np.negative(terms["ar"])), weights)
    series = signal.fftconvolve(shocks, weights[None], axes=1)[:, earlier : shocks.shape[1]]
    return series.cumsum(1) if sums else series


def effect(name, text, n_obs, count, seed):
    """What makes the null false. A slope grows with the noise, to keep the power middling."""
    t, terms = np.arange(1, n_obs + 1), terms_in(text)
    unit = n_obs ** (terms["d"] - 1.5) / (1 - sum(terms["ar"]))
    fixed = {
        "none": 0,
        "one shift": 2.0 * (t > 0.4 * n_obs),
        "slope": 7 * unit * t,
        "broken trend": np.maximum(t - n_obs // 2, 0),
        "kink": 24 * unit * np.maximum(t - n_obs // 2, 0),
    }
    if name in fixed:
        return fixed[name]
    return blm.simulate_contamination(n_obs, name, n_series=count, seed=seed).T


def series(text, name, n_obs, count, purpose="table"):
    """The noise plus the effect. Another ``purpose`` gives other series."""
    seed = seed_of(purpose, text, name, n_obs)
    # The first rows must not depend on how many are asked for.
    drawn = max(count, 1000)
    return (noise(text, n_obs, drawn, seed) + effect(name, text, n_obs, drawn, seed))[:count]
