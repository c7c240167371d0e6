"""The level-shift model as its paper writes it: dense matrices, and a sum over all patterns."""

import itertools

import numpy as np
from scipy import linalg, signal, special, stats

from tests import plain


def system(d, ar, ma, sigma2, m):
    """The transition of (level, x_t, ..., x_(t-m+1)), and its covariance given the first value."""
    impulse = np.eye(m + 1)[0]
    weights = signal.lfilter(np.r_[1, -np.array(ar)], np.r_[1, ma], plain.difference(impulse, d))
    transition = linalg.block_diag(1, np.vstack([-weights[1:], np.eye(m - 1, m)]))
    given_first = np.vstack([-np.eye(m)[0], np.eye(m)])
    return transition, sigma2 * given_first @ plain.covariance(d, ar, ma, m, 500) @ given_first.T


def kim_filter(y, d, sigma2, probability, shift_variance, m, ar=(), ma=()):
    """Equations 8 to 16: the log-likelihood, and each prediction's mean and variance."""
    return _filter(y, d, sigma2, probability, shift_variance, m, ar, ma)[:3]


def last_state(y, d, sigma2, probability, shift_variance, m):
    """Its mean and covariance, given all of y."""
    *_, chances, means, covs = _filter(y, d, sigma2, probability, shift_variance, m, (), ())
    between = np.cov(means, rowvar=False, aweights=chances, ddof=0)
    return chances @ means, np.average(covs, 0, chances) + between


def _filter(y, d, sigma2, probability, shift_variance, m, ar, ma):
    transition, first = system(d, ar, ma, sigma2, m)
    z, of_case = np.r_[1, 1, np.zeros(m - 1)], np.array([1 - probability, probability])
    noise = [np.diag(np.r_[variance, sigma2, np.zeros(m - 1)]) for variance in (0, shift_variance)]
    means, covs, before = [y[0] * np.eye(m + 1)[0]] * 2, [first] * 2, of_case
    loglike, predictions = 0.0, []
    for value in y[1:]:
        joint, moments, states = np.outer(before, of_case), np.zeros(2), {}
        for i, j in itertools.product(range(2), repeat=2):
            mean, cov = transition @ means[i], transition @ covs[i] @ transition.T + noise[j]
            with_value = cov @ z
            expected, variance = z @ mean, z @ with_value
            moments += joint[i, j] * np.array([expected, expected**2 + variance])
            if not np.isnan(value):
                joint[i, j] *= np.exp(-((value - expected) ** 2) / variance / 2) / np.sqrt(
                    2 * np.pi * variance
                )
                mean = mean + with_value * (value - expected) / variance
                cov = cov - np.outer(with_value, with_value) / variance
            states[i, j] = mean, cov
        loglike += np.log(joint.sum())
        predictions.append((moments[0], moments[1] - moments[0] ** 2))
        before, shares = joint.sum(0) / joint.sum(), joint / joint.sum(0)
        means = [sum(shares[i, j] * states[i, j][0] for i in range(2)) for j in range(2)]
        covs = [
            sum(
                shares[i, j] * (states[i, j][1] + np.outer(*[states[i, j][0] - means[j]] * 2))
                for i in range(2)
            )
            for j in range(2)
        ]
    return loglike, *np.transpose(predictions), before, means, covs


def given_patterns(y, d, sigma2, shift_variance, m, patterns, ar=(), ma=()):
    """For each pattern of shifts: the log-likelihood, and the level's mean and variance."""
    transition, first = system(d, ar, ma, sigma2, m)
    n_obs, seen = len(y), np.flatnonzero(~np.isnan(y))[1:]
    # Each state is a linear map of the first state, the shifts and the shocks.
    maps = [np.eye(m + 1, m + 1 + 2 * (n_obs - 1))]
    for t in range(n_obs - 1):
        maps.append(transition @ maps[-1])
        maps[-1][[0, 1], [m + 1 + t, m + n_obs + t]] += 1
    level, value = np.array(maps)[:, 0], np.array(maps)[seen, :2].sum(1)
    results = []
    for pattern in patterns:
        cov = linalg.block_diag(
            first, shift_variance * np.diag(pattern), sigma2 * np.eye(n_obs - 1)
        )
        own, cross = value @ cov @ value.T, level @ cov @ value.T
        gain = np.linalg.solve(own, cross.T).T
        loglike = stats.multivariate_normal.logpdf(y[seen] - y[0], cov=own)
        results.append(
            (
                loglike,
                y[0] + gain @ (y[seen] - y[0]),
                np.diag(level @ cov @ level.T - gain @ cross.T),
            )
        )
    return [np.array(part) for part in zip(*results, strict=True)]


def enumerated(y, d, sigma2, probability, shift_variance, m):
    """The exact log-likelihood, probabilities of a shift, and mean and variance of the level."""
    patterns = np.array(list(itertools.product((0, 1), repeat=len(y) - 1)))
    loglikes, means, variances = given_patterns(y, d, sigma2, shift_variance, m, patterns)
    joint = loglikes + stats.bernoulli.logpmf(patterns, probability).sum(1)
    weights = special.softmax(joint)
    mean = weights @ means
    return (
        special.logsumexp(joint),
        np.r_[0, weights @ patterns],
        mean,
        weights @ (variances + means**2) - mean**2,
    )


def shifted(n_obs, seed=0, gaps=()):
    y = 7 + plain.noise(0.2, seed, n_obs=n_obs) + 4 * (np.arange(n_obs) >= n_obs // 2)
    y[list(gaps)] = np.nan
    return y
