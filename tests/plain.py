"""Plain NumPy versions of the filters and regressions, which share no code with the package."""

import numpy as np
from scipy import linalg, signal, special

N_OBS = 200  # most tests use this length, so as to share compilations


def difference(x, d):
    lag = np.arange(1, len(x))
    return signal.lfilter(np.cumprod(np.append(1, (lag - 1 - d) / lag)), 1, x, axis=0)


def noise(d, seed=0, ar=(), ma=(), n_obs=N_OBS):
    """An ARFIMA series that starts from zero."""
    shocks = np.random.default_rng(seed).standard_normal(n_obs)
    return difference(signal.lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], shocks), -d)


def covariance(d, ar, ma, n_obs, reach=20_000):
    """Of a stationary ARFIMA: that of fractional noise, convolved with that of the ARMA part."""
    lag = np.abs(np.arange(-reach, reach + n_obs))
    k = np.arange(1, lag.max() + 1)
    fractional = np.cumprod(np.append(1, (k - 1 + d) / (k - d)))[lag]
    fractional *= special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
    psi = signal.lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], np.arange(reach + 1) == 0)
    short = signal.fftconvolve(psi, psi[::-1])
    return linalg.toeplitz(signal.fftconvolve(fractional, short, "valid"))


def line(n_obs):
    return np.column_stack([np.ones(n_obs), np.arange(1, n_obs + 1)])


def residuals(columns, y):
    return y - columns @ np.linalg.lstsq(columns, y)[0]


def periodogram(x, m):
    frequency = 2 * np.pi * np.arange(1, m + 1) / len(x)
    transform = np.exp(1j * np.outer(frequency, np.arange(1, len(x) + 1))) @ x
    return frequency, np.abs(transform) ** 2 / (2 * np.pi * len(x))


def long_run_variance(x, kernel="bartlett", most=np.inf):
    rho, n_obs = np.polyfit(x[:-1], x[1:], 1)[0], len(x)
    lag = np.arange(1, n_obs)
    if kernel == "bartlett":
        bandwidth = 1.1447 * np.cbrt(4 * rho**2 / (1 - rho**2) ** 2 * n_obs)
        weights = np.maximum(1 - lag / min(bandwidth, most), 0)
    else:
        z = 1.2 * np.pi * lag / 1.3221 / (4 * rho**2 / (1 - rho) ** 4 * n_obs) ** 0.2
        weights = 3 * special.spherical_jn(1, z) / z
    return (x @ x + 2 * weights @ [x[k:] @ x[:-k] for k in lag]) / n_obs
