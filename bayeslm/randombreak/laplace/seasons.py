"""The posterior of the seasons: how many harmonics each has, and the prior sd of their sizes."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from bayeslm.randombreak.laplace.design import Design, Events
from bayeslm.randombreak.laplace.regression import Fit, Regression, Weighting

_SPACING = 0.45  # of the logs of the prior sds that stand for a Cauchy prior
_POWER = 0.8  # flattens the likelihood of a proposal
_RAREST = 2.5  # nats behind the likeliest number
_RARE = 0.02  # the probability of the harmonics that a mode leaves out


def likely_seasons(regression: Regression, fit: Fit) -> tuple[np.ndarray, float]:
    """The prior sd of each harmonic that may be present, and 0 for the rest.

    The second result is what summing over such choices adds to the evidence of this one.
    """
    design, columns = regression.design, regression.fixed[1 + regression.design.harmonics]
    weighted = columns * regression.weighting.weights
    norms = (weighted * columns).sum(axis=1)
    pulls = weighted @ fit.errors + norms * fit.coefficients[design.harmonics]
    chosen, log_volume = np.zeros(norms.size), 0.0
    for own, sds, loglike, log_prior in _tables(
        design, norms[None] / fit.unit, pulls[None] / fit.unit
    ):
        logs = loglike[0] + log_prior
        chances = np.exp(logs - logs.max())
        count = np.sum(chances.sum(axis=0)[::-1].cumsum() > _RARE * chances.sum()) - 1
        k = chances[:, 1:].sum(axis=1).argmax()
        chosen[own[: 2 * count]] = sds[k]
        log_volume += logs.max() + np.log(chances.sum()) - loglike[0, k, count]
    return chosen, log_volume


class SeasonProposal:
    """A mixture of what some ``guides``, each a filter and a set of events, say of the harmonics.

    A drift or a change of season leaves a harmonic far less sure than its own column suggests, so
    each guide is fitted with them all, under the ``wide`` prior.
    """

    def __init__(
        self,
        design: Design,
        weighting: Weighting,
        wide: np.ndarray,
        guides: Sequence[tuple[np.ndarray, Events]],
    ) -> None:
        self.design, own = design, design.harmonics
        # By guide: each estimate, and its precision over the sum of squares of its column.
        self.estimates, self.shares = np.empty((2, len(guides), 1, own.size))
        for k, (point, events) in enumerate(guides if own.size else ()):
            regression = Regression(design, point, weighting, wide)
            fit, columns = regression.fit(events), regression.fixed[1 + own]
            norms = columns**2 @ weighting.weights + fit.ridge[own]
            self.estimates[k] = fit.coefficients[own]
            self.shares[k] = 1 / (fit.unit * (fit.root[:, own] ** 2).sum(axis=0) * norms)

    def propose(self, norms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By row: the harmonics' sds, their numbers, and the log of their prior over their chance.

        A row has the sum of squares of each harmonic's column, under one filter.
        """
        count, rows, precisions = len(norms), np.arange(len(norms)), norms * self.shares
        chosen, log_ratio = np.zeros(norms.shape), np.zeros(count)
        numbers = np.zeros((count, len(self.design.prior.season)), int)
        tables = _tables(self.design, np.vstack(precisions), np.vstack(precisions * self.estimates))
        for period, (own, sds, loglike, log_prior) in enumerate(tables):
            logs = (_POWER * loglike + log_prior).reshape(-1, count, *log_prior.shape)
            if self.design.has_blocks:
                # Other drifts and changes than the guides' may take the place of any harmonics.
                by_number = logs.max(axis=2, keepdims=True).clip(-1e300)
                logs += (by_number.max(axis=3, keepdims=True) - by_number - _RAREST).clip(0)
            logs = logs.reshape(len(logs), count, -1)
            chances = np.exp(logs - logs.max(axis=2, keepdims=True))
            chances = (chances / chances.sum(axis=2, keepdims=True)).mean(axis=0)
            totals, uniforms = chances.cumsum(axis=1), (0.5 + np.sqrt(17 + 2 * period) * rows) % 1
            choice = (totals < uniforms[:, None] * totals[:, -1:]).sum(axis=1)
            k, numbers[:, period] = np.divmod(choice, log_prior.shape[1])
            chosen[:, own] = sds[k, None] * (np.arange(own.size) < 2 * numbers[:, period, None])
            log_ratio += log_prior.ravel()[choice] - np.log(chances[rows, choice])
        return chosen, numbers, log_ratio


def _tables(
    design: Design, norms: np.ndarray, pulls: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """For each period: its columns, some sds, and by sd and number the log-likelihood and prior."""
    prior = design.prior
    for member, log_numbers in zip(prior.season, prior.log_harmonics, strict=True):
        own = np.flatnonzero(member)
        norm, pull = norms[:, None, own], pulls[:, None, own]
        largest = max(np.abs(pull / (norm + 1e-6 * norm.max())).max() / prior.season_scale, 4)
        sds = prior.season_scale * np.exp(np.arange(-1.1, np.log(largest) + 1, _SPACING))
        # The sd is the scale over the size of a normal draw.
        below = special.erfc(prior.season_scale / np.sqrt(2 * sds[1:] * sds[:-1]))
        log_sds = np.log(np.diff(np.concatenate([[0], below, [1]])))
        variances = sds[:, None] ** 2
        ratios = 1 + variances * norm
        each = (variances * pull**2 / ratios - np.log(ratios)) / 2
        loglike = np.zeros((len(norms), sds.size, 1 + own.size // 2))
        (each[..., ::2] + each[..., 1::2]).cumsum(axis=-1, out=loglike[..., 1:])
        yield own, sds, loglike, log_sds[:, None] + log_numbers[: loglike.shape[-1]]
