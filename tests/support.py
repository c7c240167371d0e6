"""Slow, plain versions of the model that share no code with the package."""

import itertools
import json
from pathlib import Path

import numpy as np
from scipy import linalg, special, stats

import bayeslm as blm

REFERENCE_FOLDER = Path(__file__).parent / "reference"
REFERENCE = json.loads((REFERENCE_FOLDER / "exact_posteriors.json").read_text())
PEERS = json.loads((REFERENCE_FOLDER / "peer_values.json").read_text())
# The keywords that choose nothing: of a test, and of a likelihood's model beside its order.
AS_IT_IS = {"period": None, "outliers": False}
NO_TERMS = AS_IT_IS | {"trend": False}


def reference_model(case):
    prior = blm.Prior(**REFERENCE["prior"])
    return blm.ChangePointARFIMA(REFERENCE["series"][case["series"]], **case["model"], prior=prior)


def shifted_series():
    """80 values, a length that most tests use so as to share compilations."""
    return blm.simulate_changepoint(80, mu=[0, 4], d=0.2, sigma2=[0.5, 1], breaks=[35], seed=1)


def dense_h(d, n_obs, truncation=None):
    lags = np.arange(n_obs)
    psi = special.binom(lags + d - 1, lags) if d else (lags == 0).astype(float)
    if truncation is not None:
        psi[truncation + 1 :] = 0
    return np.tril(linalg.toeplitz(psi))


def dense_errors(y, mu, d, breaks, truncation=None):
    regime = np.searchsorted(breaks, np.arange(len(y)), side="right")
    mu, d = (np.resize(x, len(breaks) + 1) for x in (mu, d))
    rows = [linalg.solve(dense_h(one, len(y), truncation), y - mu[regime]) for one in d]
    return np.choose(regime, rows), regime


def dense_loglike(y, mu, d, sigma2, breaks, truncation=None):
    errors, regime = dense_errors(y, mu, d, breaks, truncation)
    return stats.norm.logpdf(errors, 0, np.sqrt(np.resize(sigma2, len(breaks) + 1))[regime]).sum()


def admissible_sets(n_obs, n_breaks, min_duration):
    sets = np.array(list(itertools.combinations(range(1, n_obs), n_breaks)), dtype=int)
    return sets[(np.diff(sets, prepend=0, append=n_obs) >= min_duration).all(axis=1)]


def log_set_weights(sets, stay):
    return special.betaln(stay[0] + np.diff(sets, prepend=0) - 1, stay[1] + 1).sum(axis=1)


def posterior(fit, name):
    """Draws by chain, with a last axis even for a scalar."""
    values = fit.idata.posterior[name].to_numpy()
    return values.reshape(*values.shape[:2], -1)
