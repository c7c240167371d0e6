"""The sampler of Nonejad (2013, section 3) in NumPy and SciPy: the yardstick for speed.

Breaks in the mean and the variance, the paper's priors, and M sampled from 10 to 50. Banded
systems go through ``scipy.signal.lfilter``, and everything but the Hamilton filter is vectorised.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal, special

_LAGS = (10, 50)
_MAX_REDRAWS = 20


@dataclass
class Chain:
    mu: np.ndarray
    d: float
    sigma2: np.ndarray
    breaks: np.ndarray
    stay: np.ndarray
    lags: int


def start_at(y: np.ndarray, breaks: np.ndarray) -> Chain:
    pieces = np.split(y, breaks)
    mu = np.array([piece.mean() for piece in pieces])
    sigma2 = np.array([np.diff(piece).var() for piece in pieces])
    return Chain(mu, 0.4, sigma2, breaks, np.full(breaks.size, 0.99), 30)


def _errors(x: np.ndarray, d: float, lags: int) -> np.ndarray:
    j = np.arange(lags)
    return signal.lfilter([1.0], np.cumprod(np.append(1.0, (j + d) / (j + 1))), x)


def filter_by_loop(log_density: np.ndarray, stay: np.ndarray) -> np.ndarray:
    """Equation 3.2 at one NumPy call an observation. Each row is known up to a factor."""
    transition = np.diag(np.append(stay, 1.0)) + np.diag(1 - stay, 1)
    # With this floor, eight steps cannot underflow, so rows are seldom rescaled.
    density = np.exp(np.maximum(log_density - log_density.max(axis=1, keepdims=True), -80))
    row = np.eye(stay.size + 1)[0]
    rows = [row]
    for t, step in enumerate(transition * density[1:, None, :]):
        row = row.dot(step)
        if t % 8 == 0:
            row /= row.sum()
        rows.append(row)
    return np.array(rows)


def _backward_draw(filtered: np.ndarray, stay: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    breaks, end = np.empty(stay.size, int), len(filtered)
    uniform, stays = rng.random(end), np.append(stay, 1.0)
    for k in range(stay.size, 0, -1):
        entered = filtered[: end - 1, k - 1] * (1 - stay[k - 1])
        leaves = uniform[: end - 1] * (entered + filtered[: end - 1, k] * stays[k]) <= entered
        breaks[k - 1] = end = np.flatnonzero(leaves)[-1] + 1 if leaves.any() else 1
    return breaks


def sweep(chain: Chain, y: np.ndarray, min_duration: int, rng: np.random.Generator) -> None:
    """Steps 1 to 4, in place."""
    filtered_y, step = _errors(np.stack([y, np.ones(y.size)]), chain.d, chain.lags)
    errors = filtered_y[:, None] - step[:, None] * chain.mu
    log_density = -0.5 * (np.log(chain.sigma2) + errors**2 / chain.sigma2)
    filtered = filter_by_loop(log_density, chain.stay)
    for _ in range(_MAX_REDRAWS):
        breaks = _backward_draw(filtered, chain.stay, rng)
        if np.diff(breaks, prepend=0, append=y.size).min() >= min_duration:
            chain.breaks = breaks
            break
    lengths = np.diff(chain.breaks, prepend=0, append=y.size)
    pieces = np.split(y, chain.breaks)

    def accepts(log_ratio: float) -> bool:
        return np.log(rng.random()) < log_ratio

    def squares(k: int, mu: float, d: float, lags: int) -> float:
        residual = _errors(pieces[k] - mu, d, lags)
        return residual @ residual

    def loglike(d: float, lags: int) -> float:
        return -sum(squares(k, mu, d, lags) / chain.sigma2[k] for k, mu in enumerate(chain.mu)) / 2

    current = np.empty(lengths.size)
    for k, mu in enumerate(chain.mu):
        proposed = mu + rng.normal() * 15 * np.sqrt(chain.sigma2[k] / lengths[k])
        old, new = (squares(k, value, chain.d, chain.lags) for value in (mu, proposed))
        moved = accepts((old - new) / (2 * chain.sigma2[k]) + (mu**2 - proposed**2) / 200)
        chain.mu[k], current[k] = (proposed, new) if moved else (mu, old)
    chain.sigma2 = (0.02 + current) / 2 / rng.gamma((4 + lengths) / 2)
    now = -np.sum(current / chain.sigma2) / 2

    d = chain.d + rng.normal() * 2.5 / np.sqrt(y.size)
    if 0 < d < 0.5 and accepts((then := loglike(d, chain.lags)) - now):
        chain.d, now = d, then
    lags = chain.lags + round(rng.laplace(scale=10))
    if _LAGS[0] <= lags <= _LAGS[1]:
        both = np.array([lags, chain.lags])
        log_prior = both * np.log(np.mean(_LAGS)) - special.gammaln(both + 1)
        if accepts(loglike(chain.d, lags) - now + log_prior[0] - log_prior[1]):
            chain.lags = lags
    chain.stay = rng.beta(8 + lengths[:-1] - 1, 1.1)
