"""Under one filter and one set of weights: the evidence for some events.

The coefficients and the scale of the errors are integrated out. The weights make that scale near
1, so a prior precision is also a ridge, up to `Design.ridge_correction`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.fft import rfft
from scipy import special
from scipy.linalg import lapack

from bayeslm.randombreak.kinds import LEVEL, OUTLIER, SLOPE
from bayeslm.randombreak.laplace.candidates import Candidates
from bayeslm.randombreak.laplace.design import Design, Events
from bayeslm.randombreak.laplace.scan import Scan
from bayeslm.randombreak.laplace.variance import Variance

_NEARLY_NORMAL = 50  # degrees of freedom
_ROUNDING = 1e-13  # of a sum of squares
_FAINT_RIDGE = 1e-9


@dataclass(frozen=True)
class Weighting:
    """By date: the squared scale of the shocks, and the weight of an error in a regression.

    ``count`` normal values would be as informative: weighted least squares overstates that.
    """

    variance: np.ndarray
    nu: float
    weights: np.ndarray
    count: float
    shocks: Variance
    errors: np.ndarray  # from which it was learnt

    @classmethod
    def learnt_from(cls, regression: "Regression", fit: "Fit") -> "Weighting":
        """A fit's errors are too small where its columns have leverage, so that is put back."""
        design, errors = regression.design, fit.errors
        spread = (fit.root @ regression.columns(fit.events)[1:])[design.n_gaps :]
        fitted = fit.unit * (spread**2).sum(axis=0)  # the variance of the fitted values
        leverage = np.minimum(fitted * regression.weighting.weights, 1)
        squares, window = errors**2 * (1 + leverage), np.ones(9)
        # An error that is fitted exactly says nothing, so its neighbours' mean square stands in.
        around = np.convolve(squares, window, "same") / (
            np.convolve(1 - leverage**2, window, "same") + 1e-9
        )
        squares += leverage * np.minimum(fitted, leverage * around)
        shocks = Variance(design.problem, design.squares(np.sqrt(squares)))
        variance = design.on_calendar(np.exp(shocks.best.log_variance))
        share = (
            (1 - design.held_share) * (1 - 2 / (shocks.nu + 3)) / (1 + shocks.best.path_variance)
        )
        return cls(variance, shocks.nu, variance, share * design.seen.size, shocks, errors).given(
            design, errors
        )

    @classmethod
    def equal(cls, design: Design) -> "Weighting":
        """For a first fit, which knows nothing of the shocks and so has no `robust_fit`."""
        ones = np.ones(design.length)
        return cls(ones, np.inf, ones, design.seen.size, None, ones)  # type: ignore[arg-type]

    @property
    def varies(self) -> bool:
        return bool(self.shocks.best.steps or self.shocks.best.process is not None)

    @property
    def plain(self) -> bool:
        """Whether the shocks are about normal, with one variance."""
        return not (self.heavy or self.varies)

    @property
    def heavy(self) -> bool:
        return self.nu < _NEARLY_NORMAL

    def given(self, design: Design, errors: np.ndarray) -> "Weighting":
        """With the expected mixing weights of Student's distribution, given these errors."""
        squares = design.on_calendar(design.squares(errors))
        return replace(self, weights=(self.nu + 1) / (self.nu * self.variance + squares))

    def normal(self) -> "Weighting":
        """With weights that let a large error stand out."""
        if not self.heavy:
            return self
        return replace(self, nu=np.inf, weights=1 / self.variance)


class Fit(NamedTuple):
    """The regression on the fixed columns, and then on some events."""

    events: Events
    coefficients: np.ndarray
    root: np.ndarray  # its product with itself, times ``unit``, is their covariance
    ridge: np.ndarray
    errors: np.ndarray
    squares: float  # weighted, and with the ridge's penalty
    unit: float  # those over the count
    n_fitted: float  # the coefficients, each as far as the data and not its prior fix it
    occam: float  # what the priors add to the log-likelihood at the estimates
    log_evidence: float


class Regression:
    """The regressions under the filter ``point``, with these prior sds of the harmonics."""

    def __init__(
        self, design: Design, point: np.ndarray, weighting: Weighting, season_sd: np.ndarray
    ) -> None:
        self.design = design
        self.point = point
        self.weighting = weighting
        self.season_sd = season_sd
        self.count, length = weighting.count, design.length
        self.unit, self.n_fixed = design.seen.size / self.count, len(design.columns)
        self.filter_weights = design.memory.weights(point[None], length)[0]
        self.sources = event_sources(self.filter_weights)
        self.transfer = rfft(self.filter_weights, design.size)
        self.fixed = design.filtered(self.transfer)
        self.fixed_ridge = self.unit * design.precisions(season_sd)
        self._fits: dict[Events, Fit] = {}
        self._robust_fits: dict[Events, Fit] = {}
        self._scans: dict[Events, Scan] = {}
        self._columns: dict[int, np.ndarray] = {}
        self.floor = design.problem.floor

    def replace(
        self,
        point: np.ndarray | None = None,
        weighting: Weighting | None = None,
        season_sd: np.ndarray | None = None,
    ) -> "Regression":
        """With these changed: itself, with all that it has worked out, if they are the same."""
        point = self.point if point is None else point
        weighting = weighting or self.weighting
        season_sd = self.season_sd if season_sd is None else season_sd
        if (
            weighting is self.weighting
            and (point == self.point).all()
            and (season_sd == self.season_sd).all()
        ):
            return self
        return Regression(self.design, point, weighting, season_sd)

    def renewed(self) -> "Regression":
        """For a series whose gaps have new values."""
        return Regression(self.design, self.point, self.weighting, self.season_sd)

    def columns(self, events: Events) -> np.ndarray:
        """The filtered series, fixed columns and events."""
        return (
            np.concatenate([self.fixed, *map(self.event_columns, events)]) if events else self.fixed
        )

    def event_columns(self, event: int) -> np.ndarray:
        """The filtered columns of one event."""
        if event not in self._columns:
            self._columns[event] = self.design.event_columns(event, self.sources, self.transfer)
        return self._columns[event]

    def fit(self, events: Events) -> Fit:
        """With normal errors of the given weights."""
        if events not in self._fits:
            columns = self.columns(events)
            table = self._table(columns)
            self._fits[events] = self._solve(events, columns, self.weighting.weights, table)
        return self._fits[events]

    def _table(self, columns: np.ndarray) -> np.ndarray:
        """The weighted products of some `columns`. Those of the fixed ones are made once."""
        table, first = np.empty((len(columns), len(columns))), len(self.fixed)
        table[:first, :first] = self._fixed_table
        table[first:] = (columns[first:] * self.weighting.weights) @ columns.T
        table[:first, first:] = table[first:, :first].T
        return table

    @cached_property
    def _fixed_table(self) -> np.ndarray:
        return (self.fixed * self.weighting.weights) @ self.fixed.T

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates(self)

    def scan(self, events: Events) -> Scan:
        """That of these events. The latest two are kept, as a search comes back to them."""
        scan = self._scans.pop(events, None) or Scan(self, events)
        self._scans = dict(list(self._scans.items())[-1:]) | {events: scan}
        return scan

    def robust_fit(self, events: Events) -> Fit:
        """With Student-t errors: its evidence has their likelihood, and any degrees of freedom."""
        if events not in self._robust_fits:
            self._robust_fits[events] = self._solve_robustly(events)
        return self._robust_fits[events]

    def _solve_robustly(self, events: Events) -> Fit:
        design, weighting = self.design, self.weighting
        if weighting.heavy:
            # The given weights may hide the very errors that these events explain.
            weights, columns = weighting.weights.copy(), self.columns(events)
            own = [x + 1 for x in events if x < design.length - 1]
            for shape, date in (divmod(x, design.length) for x in events):
                if design.shapes[shape].kind <= LEVEL:
                    own += range(date, date + design.shapes[shape].duration)
            weights[own] = 1 / weighting.variance[own]
            for _ in range(2):
                scaled = columns * np.sqrt(weights)
                fit = self._solve(events, columns, weights, scaled @ scaled.T)
                weights = weighting.given(design, fit.errors).weights
        else:
            fit, weights = self.fit(events), weighting.weights
        leverage = None
        if events and weighting.varies:
            spread = fit.root[self.n_fixed :] @ self.columns(events)[1:]
            leverage = np.minimum(weights * (spread * spread).sum(axis=0), 1)[design.seen]
        loglike = weighting.shocks.log_likelihood(design.squares(fit.errors), leverage)
        return fit._replace(log_evidence=(1 - design.held_share) * loglike + fit.occam)

    def plain_evidence(self, events: Events, ridge: np.ndarray) -> float:
        """That of `fit` with this ridge for the events, with no prior for their dates."""
        table, ridges = self._table(self.columns(events)), np.concatenate([self.fixed_ridge, ridge])
        root = _cholesky(table[1:, 1:], ridges)
        explained = lapack.dtrtrs(root, table[0, 1:], lower=1)[0]
        squares = max(table[0, 0] - explained @ explained, _ROUNDING * table[0, 0])
        squares += self.floor @ self.weighting.weights
        log_det, n_fitted = self._log_det(root, ridges)
        correction = self.design.ridge_correction(n_fitted, squares)
        return log_det + correction - self.count / 2 * np.log(squares)

    def _solve(
        self, events: Events, columns: np.ndarray, weights: np.ndarray, table: np.ndarray
    ) -> Fit:
        """A Cauchy prior is replaced by a normal one that suits the estimate, then put right."""
        design, first = self.design, self.n_fixed
        products, pull = table[1:, 1:], table[0, 1:]
        ridge = np.concatenate([self.fixed_ridge, np.zeros(len(pull) - first)])
        if events:
            scales = design.event_scales(events)
            if events[-1] >= design.n_single * design.length:
                ridge[first:] = _FAINT_RIDGE / scales**2  # gaps may leave a harmonic unseen
            flat = lapack.dpotrs(_cholesky(products, ridge), pull, lower=1)[0]
            # Events may leave far less noise than the weights expect.
            left = max(table[0, 0] - flat @ pull, 0) + self.floor @ weights
            unit = min(self.unit, 4 * left / self.count)
            ridge[first:] = unit / (np.pi / 2 * scales**2 + flat[first:] ** 2)
        lower = _cholesky(products, ridge)
        root = lapack.dtrtri(lower, lower=1)[0]
        coefficients = root @ pull @ root
        errors = columns[0] - coefficients @ columns[1:]
        penalty = ridge @ coefficients**2
        squares = weights @ (errors * errors + self.floor) + penalty
        unit = squares / self.count
        log_det, n_fitted = self._log_det(lower, ridge)
        occam = log_det + design.log_prior(events) + design.ridge_correction(n_fitted, squares)
        if events:
            own, variances = ridge[first:], (root[:, first:] ** 2).sum(axis=0)
            kept = np.maximum(1 - own * variances, 1e-12)  # the data's share of the precision
            # The Cauchy prior is taken at the fitted scale, and so needs no such correction.
            occam -= kept.sum() / 2 * np.log(squares / design.seen.size)
            sizes, variances = coefficients[first:] / kept, unit * variances / kept
            cauchy = special.voigt_profile(sizes, np.sqrt(variances), scales)
            normal = variances + unit / own
            occam += (np.log(cauchy * np.sqrt(2 * np.pi * normal)) + sizes**2 / normal / 2).sum()
        value = occam - self.count / 2 * np.log(squares)
        occam -= penalty / unit / 2
        return Fit(events, coefficients, root, ridge, errors, squares, unit, n_fitted, occam, value)

    def _log_det(self, lower: np.ndarray, ridge: np.ndarray) -> tuple[float, float]:
        """What the determinant adds to the evidence, and how many coefficients the data fix.

        The gap columns are left out: `Design.gap_log_det` has their part.
        """
        first = self.design.n_gaps
        prior_shares = ridge[first:] / lower.diagonal()[first:] ** 2
        return np.log(prior_shares).sum() / 2, prior_shares.size - prior_shares.sum()


def event_sources(weights: np.ndarray) -> np.ndarray:
    """The filtered impulse, step and ramp, each after as many zeros, so that a delay is a slice."""
    length = weights.shape[-1]
    sources = np.zeros((*weights.shape[:-1], SLOPE + 1, 2 * length))
    sources[..., OUTLIER, length:] = weights
    for kind in range(1, SLOPE + 1):
        sources[..., kind - 1, length:].cumsum(axis=-1, out=sources[..., kind, length:])
    return sources


def _cholesky(products: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    matrix = products.copy()
    matrix.flat[:: len(ridge) + 1] = products.diagonal() * (1 + _ROUNDING) + ridge
    return lapack.dpotrf(matrix, lower=1)[0]
