"""The survivor recursions in NumPy, vectorised over the survivors and the past."""

import numpy as np
from scipy import special


def survivors(y, mu, d, sigma2, transition, ar=(), ma=(), stationary=False):
    """The best log-likelihood, and its path."""
    n_obs, count, ar, ma = len(y), len(transition), np.array(ar), np.array(ma)
    mu, d, sigma2 = (np.resize(x, count).astype(float) for x in (mu, d, sigma2))
    lag, own, pad = np.arange(1, n_obs + 1), np.arange(count), max(len(ar), len(ma))
    psi = np.cumprod((lag - 1 + d[:, None]) / lag, axis=1)
    before, after = np.zeros((2, count, pad + n_obs))
    first = np.linalg.matrix_power(np.asarray(transition), 2**20)[0]
    scores, moves, parents = np.zeros(count), np.log(first / first.sum()), []
    predictor, variance = (
        np.zeros(0),
        special.gamma(1 - 2 * d[0]) / special.gamma(1 - d[0]) ** 2 if stationary else 1,
    )
    for t in range(n_obs):
        now = pad + t
        x = (
            y[t]
            - mu
            - (np.zeros((count, 1)) if stationary else before[:, pad:now][:, ::-1] @ psi[:, :t].T)
        )
        z = x
        if pad:
            z = (
                x
                - (
                    before[:, now - len(ar) : now] @ ar[::-1]
                    + after[:, now - len(ma) : now] @ ma[::-1]
                )[:, None]
            )
        errors = z - (after[:, pad:now] @ predictor)[:, None] if stationary else z
        spread = variance * sigma2
        candidates = scores[:, None] + moves - (np.log(2 * np.pi * spread) + errors**2 / spread) / 2
        parent = candidates.argmax(0)
        scores, moves = candidates[parent, own], np.log(transition)
        after[:, :now] = after[parent, :now]
        if pad or not stationary:
            before[:, :now] = before[parent, :now]
        before[:, now], after[:, now] = x[parent, own], z[parent, own]
        parents.append(parent)
        if stationary:  # Durbin and Levinson's step, oldest first
            partial = d[0] / (t + 1 - d[0])
            predictor = np.append(partial, predictor - partial * predictor[::-1])
            variance *= 1 - partial**2
    path = [scores.argmax()]
    for parent in parents[:0:-1]:
        path.append(parent[path[-1]])
    return scores.max(), np.array(path[::-1])
