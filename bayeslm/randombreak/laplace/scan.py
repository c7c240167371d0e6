"""The odds of every event that could be added to a fit, or take the place of one of its own."""

from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from scipy.linalg import lapack

from bayeslm.randombreak.laplace.candidates import BLOCK_ROUNDING
from bayeslm.randombreak.laplace.design import Events


class Scan:
    """``norms`` and ``scores`` are those of the events of one column, given the ``fit``."""

    def __init__(self, regression: Any, events: Events) -> None:
        self.design, self.candidates = regression.design, regression.candidates
        self.weighting, self.point = regression.weighting, regression.point
        self.fit, self.n_fixed = regression.fit(events), regression.n_fixed
        self.places = self.design.places(events, self.n_fixed)  # among the fit's coefficients
        series, fixed = self.candidates.fixed[0], self.candidates.fixed[1:]
        self.products = np.concatenate([fixed, *self.candidates.of_events(regression, events)])
        # With outliers: the products of the errors, and of the events' columns made orthonormal.
        self._rows = (
            np.vstack([-self.fit.coefficients, self.fit.root[self.n_fixed :]]) @ self.products
        )
        self._rows[0] += series
        both = np.concatenate([*self.candidates.by_shape(self._rows)], axis=1)
        self.scores, self.explained = both[0], both[1:]
        self.norms = self.candidates.norms - np.einsum("ij,ij->j", self.explained, self.explained)
        self._replacements: dict[int, np.ndarray] = {}
        self._blocks: dict[int, tuple[np.ndarray, ...]] = {}

    @cached_property
    def additions(self) -> np.ndarray:
        """By shape and date, the log odds of one more event."""
        return self._all_odds(None)

    def replacements(self, k: int) -> np.ndarray:
        """The `additions` to the fit without its event k."""
        if k not in self._replacements:
            self._replacements[k] = self._all_odds(k)
        return self._replacements[k]

    def some_replacements(self, k: int, part: np.ndarray) -> np.ndarray:
        """Those of some events of one family."""
        if k in self._replacements:
            return self._replacements[k].take(part)
        prior, (shapes, dates) = self._prior(k).take(part), np.divmod(part, self.design.length)
        if shapes[0] >= self.design.n_single:
            return prior + self._block_factors(k, shapes[0])[dates]
        scales = self.design.scales[shapes]
        return prior + self._log_bayes_factors(*self._single(k, part), scales)

    def given(self, k: int | None, new: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each of some events of one family, in the fit without any event k.

        The products of its columns with each other and with the errors, once the fit's columns are
        taken out, and then their plain products with those.
        """
        length, shape = self.design.length, new[0] // self.design.length
        if shape < self.design.n_single:
            norms, scores, _ = self._single(k, new)
            tables = islice(self.candidates.by_shape(self.products), new.max() // length + 1)
            products = np.array([x[:, new % length] for x in tables])
            own = products[new // length, :, np.arange(new.size)]
            return norms[:, None, None], scores[:, None], own[:, None]
        at = self.candidates.block_dates(shape).searchsorted(new % length)
        norms, scores, _ = self._block(k, shape)
        return norms[at], scores[at], self.candidates.block_products(shape, self.products)[at]

    def _prior(self, k: int | None) -> np.ndarray:
        events = self.fit.events
        return self.design.prior_odds(events if k is None else events[:k] + events[k + 1 :])

    def _all_odds(self, k: int | None) -> np.ndarray:
        design, odds = self.design, self._prior(k)
        norms, scores, squares = self._single(k, slice(None))
        norms, scores = (x.reshape(design.n_single, -1) for x in (norms, scores))
        odds[: design.n_single] += self._log_bayes_factors(
            norms, scores, squares, design.scales[:, None]
        )
        if k is not None and self.fit.events[k] < design.n_single * design.length:
            odds[design.n_single :] = -np.inf  # these are dear, and no rivals of such an event
            return odds
        for shape in range(design.n_single, len(design.shapes)):
            odds[shape] += self._block_factors(k, shape)
        return odds

    def _freed(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """The directions, among the fit's orthonormal columns of events, that event k alone fills.

        The second result is the series' part along each.
        """
        lines = self.fit.root[self.n_fixed :, self.places[k]].T
        inverse = lapack.dtrtri(lapack.dpotrf(lines @ lines.T, lower=1)[0], lower=1)[0]
        return inverse @ lines, inverse @ self.fit.coefficients[self.places[k]]

    def _single(self, k: int | None, part: Any) -> tuple[np.ndarray, np.ndarray, float]:
        """The norms and the scores of some events, and the sum of squares, without any event k."""
        norms, scores, squares = self.norms[part], self.scores[part], self.fit.squares
        if k is not None:
            directions, sizes = self._freed(k)
            own = directions @ self.explained[:, part]
            norms, scores = norms + np.einsum("ij,ij->j", own, own), scores + sizes @ own
            squares += sizes @ sizes
        return np.maximum(norms, self.candidates.least[part]), scores, squares

    def _block(self, k: int | None, shape: int) -> tuple[np.ndarray, np.ndarray, float]:
        """The same for a shape of several columns, at each date that it may have."""
        if shape not in self._blocks:
            both = self.candidates.block_products(shape, self._rows)
            scores, explained = both[..., 0], both[..., 1:]
            norms = self.candidates.block_norms(shape) - explained @ explained.swapaxes(1, 2)
            self._blocks[shape] = explained, norms, scores
        explained, norms, scores = self._blocks[shape]
        if k is None:
            return norms, scores, self.fit.squares
        directions, sizes = self._freed(k)
        own = explained @ directions.T
        return (
            norms + own @ own.swapaxes(1, 2),
            scores + own @ sizes,
            self.fit.squares + sizes @ sizes,
        )

    def _block_factors(self, k: int | None, shape: int) -> np.ndarray:
        """By date: the sum of the columns' log Bayes factors, each given those before it."""
        norms, scores, squares = self._block(k, shape)
        # Cholesky's elimination, with the dates last so that each step is one long operation.
        table = np.concatenate([norms.transpose(1, 2, 0), scores.T[None]])
        least = BLOCK_ROUNDING * norms.max() + 1e-300
        for j, row in enumerate(table[:-1]):
            table[j:, j] -= np.einsum("ijn,jn->in", table[j:, :j], row[:j])
            row[j] = np.maximum(row[j], least)
            table[j:, j] /= np.sqrt(row[j])
        roots = np.einsum("iin->in", table[:-1])
        pivots, scores = roots**2, table[-1] * roots
        gains = scores**2 / pivots
        left = np.maximum(squares - gains.cumsum(axis=0) + gains, BLOCK_ROUNDING * squares)
        scales, factors = self.design.shapes[shape].scales[:, None], np.zeros(self.design.length)
        each = self._log_bayes_factors(pivots, scores, left, scales)
        factors[self.candidates.block_dates(shape)] = each.sum(axis=0)
        return factors

    def _log_bayes_factors(
        self, norms: np.ndarray, scores: np.ndarray, squares: Any, scales: np.ndarray
    ) -> np.ndarray:
        share = (scores * scores / (norms * squares)).clip(1e-12, 1 - 1e-15)
        left = max(1 - (self.fit.n_fitted + 0.5) / self.design.seen.size, 0.25)
        z2 = -left * self.weighting.count * np.log1p(-share)
        return log_cauchy_factor(z2, np.sqrt(norms * z2 / (share * squares)) * scales)


def log_cauchy_factor(z2: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The log Bayes factor of a Cauchy size against none, within 0.07.

    ``z2`` is the square of the estimate over its standard error, and ``ratio`` the prior's scale
    over that error. It is a fit to the Voigt profile, which takes several times as long.
    """
    q = z2 + ratio * ratio + 3.122
    core = np.exp(np.maximum(z2 / (-2 - 0.689 * ratio) - 0.988 * ratio, -300))
    return z2 / 2 + np.log(core + np.sqrt(2 / np.pi) * ratio * q / (q * q - 8.323 * z2 + 8.753))
