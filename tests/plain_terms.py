"""The change-point model with ARMA and GARCH terms, by dense matrices and plain loops."""

import numpy as np
from scipy import linalg, signal, special, stats

from tests.support import dense_h


def dense_filter(n_obs, d, breaks, ar=(), ma=(), truncation=None):
    """The matrix that turns deviations from the mean into errors."""
    regime = np.searchsorted(breaks, np.arange(n_obs), side="right")
    short = signal.lfilter(np.r_[1, -np.array(ar)], np.r_[1, ma], np.eye(n_obs), axis=0)
    each = [
        short @ linalg.inv(dense_h(x, n_obs, truncation)) for x in np.resize(d, len(breaks) + 1)
    ]
    return np.stack(each)[regime, np.arange(n_obs)]


def papers_variances(errors, gamma, omega, alpha, beta):
    """Equation 6.2 of Nonejad (2013), driven by the shock over its regime's scale alone.

    Time is the last axis, and the first variance is the unconditional one.
    """
    own, variances = omega / (1 - alpha - beta), np.empty_like(errors)
    for t in range(errors.shape[-1]):
        variances[..., t] = gamma[..., t] ** 2 * own
        own = omega + alpha * (errors[..., t] / gamma[..., t]) ** 2 + beta * own
    return variances


def moments(y, mu, d, sigma2, breaks, ar=(), ma=(), garch=(0, 0), truncation=None):
    """The mean and variance of each value, given those before it."""
    regime = np.searchsorted(breaks, np.arange(len(y)), side="right")
    mu, sigma2 = (np.resize(x, len(breaks) + 1)[regime] for x in (mu, sigma2))
    errors = dense_filter(len(y), d, breaks, ar, ma, truncation) @ (y - mu)
    omega = sigma2[0] * (1 - sum(garch))
    return y - errors, papers_variances(errors, np.sqrt(sigma2 / sigma2[0]), omega, *garch)


def loglike(y, *point, **terms):
    mean, variance = moments(y, *point, **terms)
    return stats.norm.logpdf(y, mean, np.sqrt(variance)).sum()


def prior_average_with_terms(y, x, model, sets, set_weights, count, rng):
    """`prior_average` for a trend, a season of period 3, the regressor x, gaps and any shocks.

    A missing value is drawn from the model given the past, which integrates it out.
    """
    prior, n_obs, times = model.prior, len(y), np.arange(len(y))
    breaks = rng.choice(sets, count, p=special.softmax(set_weights))
    waves = [f(2 * np.pi * times / 3) for f in (np.cos, np.sin)]
    columns = np.array([(times - times.mean()) / (n_obs - 1), *waves, stats.zscore(x)])
    terms = columns.T @ rng.normal(prior.terms[0], np.sqrt(prior.terms[1]), (4, count))
    mu = rng.normal(prior.mu[0], np.sqrt(prior.mu[1]), (count, model.n_breaks + 1))
    sigma2 = prior.sigma2[1] / rng.gamma(prior.sigma2[0], 1, mu.shape)
    d, nu = rng.uniform(*prior.d, count), 2 + rng.lognormal(2, np.sqrt(2), count)
    total = rng.beta(*prior.garch, count) if model.garch else np.zeros(count)
    alpha, factor, values = total * rng.random(count), 1.0, np.zeros(count)
    shock = stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if model.dist == "t" else stats.norm()
    weights, past = np.cumprod((times[:, None] - d) / (times[:, None] + 1), axis=0), 0 * terms
    for t in times:
        own = np.arange(count), (breaks <= t).sum(axis=1)
        expected = -(weights[:t] * past[:t][::-1]).sum(axis=0)
        sd = np.sqrt(sigma2[own] * factor)
        if np.isnan(y[t]):
            z = shock.rvs(size=count, random_state=rng)
        else:
            z = (y[t] - mu[own] - terms[t] - expected) / sd
            values += shock.logpdf(z) - np.log(sd)
        past[t] = expected + sd * z
        factor = 1 - total + (alpha * z**2 + total - alpha) * factor
    ratios = np.exp(values - values.max())
    return values.max() + np.log(ratios.mean()), stats.sem(ratios) / ratios.mean()


def prior_average(y, model, sets, set_weights, count, rng):
    """The log of the likelihood averaged over draws from the prior, and its error.

    The model has a shared d, and at most one AR and one MA term.
    """
    prior, n_obs, (p, q) = model.prior, len(y), model.order
    breaks = rng.choice(sets, count, p=special.softmax(set_weights))
    regime = (breaks[:, :, None] <= np.arange(n_obs)).sum(axis=1)

    def by_date(values):
        return np.take_along_axis(values, np.minimum(regime, values.shape[1] - 1), axis=1)

    mu = rng.normal(prior.mu[0], np.sqrt(prior.mu[1]), (count, model.n_values("mu")))
    sigma2 = prior.sigma2[1] / rng.gamma(prior.sigma2[0], 1, (count, model.n_values("sigma2")))
    d, x = rng.uniform(*prior.d, count), y - by_date(mu)
    x = np.asfortranarray(x)  # so that each date's values lie together
    errors, weight = x.copy("F"), np.ones(count)
    for lag in range(1, n_obs):
        weight = weight * (lag - 1 - d) / lag
        for t in range(lag, n_obs):
            errors[:, t] += weight * x[:, t - lag]
    if p:
        errors[:, 1:] -= (2 * rng.beta(*prior.arma, (count, 1)) - 1) * errors[:, :-1]
    if q:
        ma = 1 - 2 * rng.beta(*prior.arma, count)
        for t in range(1, n_obs):
            errors[:, t] -= ma * errors[:, t - 1]
    total = rng.beta(*prior.garch, count) if model.garch else np.zeros(count)
    alpha = total * rng.random(count)
    gamma = np.asfortranarray(by_date(np.sqrt(sigma2 / sigma2[:, :1])))
    variances = papers_variances(errors, gamma, sigma2[:, 0] * (1 - total), alpha, total - alpha)
    values = -0.5 * (errors**2 / variances + np.log(2 * np.pi * variances)).sum(axis=1)
    ratios = np.exp(values - values.max())
    return values.max() + np.log(ratios.mean()), stats.sem(ratios) / ratios.mean()
