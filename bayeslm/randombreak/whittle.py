"""Where the filter's posterior lies, by Whittle's likelihood of one draw's errors.

It only shapes proposals. Every choice of terms gets its modes, so a chain can jump straight from
long memory to an autoregression that mimics it.
"""

from itertools import product

import numpy as np

from bayeslm.components.priors import SpikeAndSlab
from bayeslm.mcmc.mixtures import Mixture, make_mixture

MODES, DRAWS = 40, 160  # parts of the mixture
_STEPS = 12
_PRIOR_PRECISION = 6.0
_POWER = 0.7  # flattens the weights, as the approximation may slight a mode
_LEAST_WEIGHT = 1e-4
_EDGE = 0.995  # of the way from the middle of a range to its end
# From the best d alone: d, two partial autocorrelations, the seasonal one, and theta.
_STARTS = np.array(
    [
        [0.0, 0.05, 0.05, 0.05, 0.05],
        [-0.9, 0.9, 0.05, 0.05, 0.05],
        [-0.3, 0.7, 0.05, 0.5, -0.4],
        [0.9, 0.05, 0.05, 0.05, -0.9],
        [0.1, -0.6, 0.05, 0.05, 0.5],
    ]
)


class Whittle:
    """The likelihood of filters, given the errors of one of them, with their scale profiled out."""

    def __init__(self, errors: np.ndarray, reference: np.ndarray, lag: int | np.integer) -> None:
        power = np.abs(np.fft.rfft(errors)[1:]) ** 2
        # Narrow bands at the lowest frequencies, and enough of them to see the seasonal term.
        even = np.linspace(0, power.size, int(np.clip(4 * lag, 12, 256)))
        edges = np.unique(np.append(np.geomspace(1, power.size, 24), even).round().astype(int))
        self.counts = np.diff(edges)
        frequency = np.pi * (edges[:-1] + edges[1:] + 1) / errors.size
        self.log_difference = np.log(2 - 2 * np.cos(frequency))
        self.cosines = np.cos(np.outer([1, 2, lag], frequency))
        self.power = np.add.reduceat(power, edges[:-1]) + 1e-12 * power.mean() + 1e-300
        self.power *= np.exp(-self._log_gain(reference[None])[0][0])

    def expand(self, points: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, ...]:
        """The log-likelihood of each row, and its score and information in the ``free`` numbers."""
        log_gain, slopes = self._log_gain(points)
        power, total = self.power * np.exp(log_gain), self.counts.sum()
        loglike = log_gain @ self.counts - total * np.log(power.sum(axis=1))
        slopes = (slopes - (slopes @ self.counts / total)[..., None]) * free[..., None]
        score = -total * (slopes @ power[..., None])[..., 0] / power.sum(axis=1)[:, None]
        prior = np.eye(free.shape[1]) * np.where(free, _PRIOR_PRECISION, 1.0)[:, None]
        return loglike, score, (slopes * self.counts) @ slopes.swapaxes(1, 2) + prior

    def _log_gain(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the squared gain of each filter, and its derivatives."""
        (d, first, second, seasonal, ma), (one, two, season) = points.T[..., None], self.cosines
        rest = 1 - second
        ar_gain = 1 + second**2 + rest**2 * first * (first - 2 * one) - 2 * second * two
        ar_gain = np.maximum(ar_gain, 1e-12)
        seasonal_gain, ma_gain = 1 + seasonal * (seasonal - 2 * season), 1 + ma * (ma + 2 * one)
        slopes = [
            np.broadcast_to(self.log_difference, ar_gain.shape),
            2 * rest**2 * (first - one) / ar_gain,
            2 * (second - two - rest * first * (first - 2 * one)) / ar_gain,
            2 * (seasonal - season) / seasonal_gain,
            -2 * (ma + one) / ma_gain,
        ]
        log_gain = d * self.log_difference + np.log(ar_gain * seasonal_gain / ma_gain)
        return log_gain, np.stack(slopes, axis=1)


def filter_mixture(whittle: Whittle, prior: SpikeAndSlab, draws: np.ndarray | None) -> Mixture:
    """Around the likeliest modes, and then around so many `DRAWS`, which line the ridges."""
    points, free, information, log_mass = _modes(whittle, prior)
    best = np.resize(np.argsort(-log_mass), MODES + DRAWS * (draws is None))
    weight = np.exp(_POWER * (log_mass[best] - log_mass.max())) + _LEAST_WEIGHT
    parts = points[best], free[best], information[best], weight / weight.sum()
    if draws is None:
        return make_mixture(*parts)
    free = ~prior.on_atom(draws)
    more = draws, free, whittle.expand(draws, free)[2], np.full(DRAWS, 1 / DRAWS)
    return make_mixture(*map(np.concatenate, zip(parts, more, strict=True)))


def _modes(whittle: Whittle, prior: SpikeAndSlab) -> tuple[np.ndarray, ...]:
    """By damped Fisher scoring, with the log of the posterior mass around each."""
    choices = [
        [*dict.fromkeys(atoms[masses > 0]), *[np.nan] * bool(slab > 0)]
        for atoms, masses, slab in zip(prior.atoms, prior.masses, prior.slab_mass, strict=True)
    ]
    middle, reach = (prior.high + prior.low) / 2, _EDGE * (prior.high - prior.low) / 2
    plain = np.outer(np.linspace(-0.5, 1.5, 21), np.eye(middle.size)[0])
    starts = _STARTS + plain[whittle.expand(plain, plain != 0)[0].argmax()]
    starts = np.clip(starts, middle - 0.95 * reach, middle + 0.95 * reach)
    held = np.array(list(product(*choices))).repeat(len(starts), axis=0)
    free = np.isnan(held)
    points = np.where(free, np.resize(starts, held.shape), held)

    now, damping = whittle.expand(points, free), np.ones(len(points))
    for _ in range(_STEPS):
        step = damping[:, None] * np.linalg.solve(now[2], now[1][..., None])[..., 0]
        moved = np.where(free, np.clip(points + step, middle - reach, middle + reach), held)
        new = whittle.expand(moved, free)
        better = new[0] > now[0]
        for old, values in zip((points, *now), (moved, *new), strict=True):
            old[better] = values[better]
        damping = np.where(better, np.minimum(2 * damping, 1), damping / 4)

    log_mass = now[0] + free.sum(axis=1) * np.log(2 * np.pi) / 2 - np.linalg.slogdet(now[2])[1] / 2
    log_mass += prior.log_density(np.where(free, middle + reach * np.e / 10, held)).sum(axis=1)
    # Of the starts that reach one mode, the first stands for all.
    grouped = points.reshape(-1, len(starts), middle.size)
    offsets = (grouped[:, None] - grouped[:, :, None]).reshape(len(points), len(starts), -1)
    near = ((offsets @ now[2]) * offsets).sum(axis=2) < 1
    repeats = near.argmax(axis=1) < np.arange(len(points)) % len(starts)
    return points, free, now[2], np.where(repeats, -np.inf, log_mass)
