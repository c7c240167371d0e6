"""A checked description of one change-point model: the series, the structure and the prior."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayeslm.changepoint.durations import Breaks, DurationPrior, log_duration_weights
from bayeslm.changepoint.prior import Prior, short_run_variance
from bayeslm.components import priors
from bayeslm.components.model import ARFIMAFilter, Components, LinearMean
from bayeslm.components.parameters import Parameter
from bayeslm.components.shocks import GARCHShocks, distribution
from bayeslm.components.terms import MeanTerms
from bayeslm.data import arguments
from bayeslm.data.calendar import regular_calendar
from bayeslm.data.display import listed
from bayeslm.data.series import check_series

BREAKABLE = ("mu", "d", "sigma2")
_MAX_SQUARES = 1e14
_COLLINEAR = 1e-7  # of a column's norm
_MOST_MISSING = 500  # a sweep's time grows as the square of their number
Truncation = int | tuple[int, int] | None


class Specification:
    """Every default filled in. `ChangePointARFIMA` documents the fields."""

    _saved_settings: tuple[str, ...] = ("draws", "tune", "chains", "seed", "sampler")

    def __init__(
        self,
        y: Any,
        n_breaks: int = 1,
        breaking: str | Iterable[str] = ("mu", "sigma2"),
        min_duration: int | None = None,
        truncation: Truncation = None,
        order: tuple[int, int] = (0, 0),
        garch: bool = False,
        *,
        prior: Prior | None = None,
        dist: str = "normal",
        trend: bool = False,
        period: float | Iterable[float] | str | None = None,
        exog: Any = None,
        missing: str = "raise",
    ) -> None:
        self.missing = arguments.check_choice("missing", missing, ("raise", "keep"))
        self.y = check_series(y, missing=missing == "keep")
        seen = self.y.dropna().to_numpy()
        _check_precision(seen)
        if self.n_missing > min(_MOST_MISSING, seen.size):
            raise ValueError(
                f"{self.n_missing:,} of the {self.n_obs:,} values are missing. This model takes up "
                f"to {_MOST_MISSING}, and half of the series. Use find_breaks, or a part of it."
            )
        calendar = regular_calendar(self.y.index)
        self._terms = MeanTerms(self.y, calendar, period, exog, isinstance(y, pd.Series), trend)
        _check_rank(self._terms)
        self.n_breaks = arguments.check_count("n_breaks", n_breaks, 0)
        self.breaking = _check_breaking(breaking, self.n_breaks)
        if min_duration is None:
            min_duration = max(10, self.n_obs // 40)
        self.min_duration = arguments.check_count("min_duration", min_duration, 1)
        if (needed := (self.n_breaks + 1) * self.min_duration) > self.n_obs:
            remedy = "Lower min_duration"
            if self.most_breaks > 0:
                remedy += f", or fit at most {count_breaks(self.most_breaks)}"
            what = count_breaks(self.n_breaks) if self.n_breaks else "one regime"
            raise ValueError(
                f"The series is too short for {what}: with min_duration="
                f"{self.min_duration} that needs {needed} observations, and it has {self.n_obs}. "
                f"{remedy}."
            )
        if not isinstance(prior, Prior | None):
            raise ValueError(f"prior must be a bayeslm.Prior, or None; got {prior!r}.")
        self.order = arguments.check_order(order, self.n_obs)
        self.garch = arguments.check_flag("garch", garch)
        distribution(dist)
        self.dist = dist
        self.prior = (prior or Prior()).for_series(
            seen, any(self.order), self.garch, bool(self._terms.names)
        )
        self.truncation = _check_truncation(truncation)
        if truncation is not None:
            arguments.check_invertible(self.prior.d)

    @property
    def n_obs(self) -> int:
        """The length of the series."""
        return self.y.size

    @property
    def n_missing(self) -> int:
        """The number of missing values."""
        return int(self.y.isna().sum())

    @property
    def trend(self) -> bool:
        """Whether the mean has a linear trend."""
        return self._terms.trend

    @property
    def periods(self) -> tuple[float, ...]:
        """Those of the seasons."""
        return self._terms.periods

    @property
    def exog(self) -> pd.DataFrame:
        """The regressors, a column each."""
        return self._terms.exog

    @property
    def most_breaks(self) -> int:
        """The largest number of breaks that the minimum duration allows."""
        return self.n_obs // self.min_duration - 1

    def n_values(self, name: str) -> int:
        """How many values a parameter has: one a regime if it breaks, else one."""
        return self.n_breaks + 1 if name in self.breaking else 1

    @property
    def family(self) -> str:
        """'ARFIMA', or with its terms, 'ARFIMA(1, d, 0)-GARCH-t with a trend'."""
        name = "ARFIMA({}, d, {})".format(*self.order) if any(self.order) else "ARFIMA"
        if self.garch:
            name += "-GARCH"
        if self.dist != "normal":
            name += f"-{self.dist}"
        return f"{name} with {listed(self._terms.names)}" if self._terms.names else name

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make this model again, with ``y``, ``exog`` and ``prior``."""
        names = "n_breaks", "breaking", "min_duration", "truncation", "order", "garch"
        keywords = {name: getattr(self, name) for name in names}
        # A study's files are named by a digest of these, so the later ones count only if set.
        if self.dist != "normal":
            keywords["dist"] = self.dist
        if self.missing != "raise":
            keywords["missing"] = self.missing
        if self.trend:
            keywords["trend"] = True
        if self.periods:
            keywords["period"] = self.periods
        return keywords

    def log_date_mass(self) -> float:
        """The log probability that Chib's chain gives to the dates that this model admits.

        The model's own prior of the dates is divided by it, and Nonejad's (2013) is not.
        """
        dates = self._components().parameters["breaks"].prior
        return dates.log_normaliser() - self.n_breaks * special.betaln(*dates.stay)

    @property
    def _parameters(self) -> dict[str, Parameter]:
        """The declaration of each parameter that a fit reports."""
        return self._components().reported

    def _components(self, slots: int = 0, size: int = 0) -> Components:
        """The model's parts, with room for at least ``slots`` breaks and ``size`` observations."""
        slots, size = max(slots, self.n_breaks), max(size, self.n_obs)
        prior: Any = self.prior  # no part of it that is needed is None
        sigma2, arma = priors.LogInverseGamma(*prior.sigma2), prior.arma or (1.0, 1.0)
        counts = np.array([self.n_breaks, self.n_obs, self.min_duration], np.int32)
        durations = DurationPrior._make(
            [*counts, prior.stay, log_duration_weights(prior.stay, size)]
        )
        level, effect = priors.Normal(*prior.mu), priors.Normal(*prior.terms or (0.0, 1.0))
        shocks, gaps = distribution(self.dist)(sigma2), np.flatnonzero(self.y.isna())
        return Components(
            LinearMean(level, self._terms.within(), effect, gaps, size),
            ARFIMAFilter(
                priors.Uniform(*prior.d), self.order, priors.LogitBeta(*arma), self.truncation
            ),
            GARCHShocks(shocks, priors.LogitBeta(*prior.garch)) if self.garch else shocks,
            Breaks(durations, slots),
        ).with_regimes(self.breaking, slots + 1)

    def __repr__(self) -> str:
        what = count_breaks(self.n_breaks)
        if self.n_breaks:
            what += f" in {' and '.join(self.breaking)}, regimes of {self.min_duration} or more"
        if isinstance(self.truncation, tuple):
            what += ", truncation sampled from {} to {}".format(*self.truncation)
        elif self.truncation:
            what += f", truncated at {self.truncation} lags"
        missing = f" ({self.n_missing} missing)" if self.n_missing else ""
        return f"Change-point {self.family}: {self.n_obs} observations{missing}, {what}"


def count_breaks(n_breaks: int) -> str:
    """'no breaks', '1 break', '2 breaks'."""
    return {0: "no breaks", 1: "1 break"}.get(n_breaks, f"{n_breaks} breaks")


def _check_rank(terms: MeanTerms) -> None:
    """The coefficients of the terms must be told apart by the dates that have a value."""
    if not terms.names:
        return
    columns = np.vstack([term.columns for term in terms.within()])[:, terms.y.notna().to_numpy()]
    count, n_obs = columns.shape
    if 2 * count > n_obs:
        raise ValueError(
            f"The trend, seasons and regressors have {count} coefficients, too many for "
            f"{n_obs} observations. Leave some out."
        )
    centred = columns.T - columns.mean(axis=1)
    left = np.abs(np.diag(np.linalg.qr(centred, mode="r")))
    repeats = left <= _COLLINEAR * np.linalg.norm(columns, axis=1)
    for name, repeated in zip(terms.exog, repeats[count - terms.exog.shape[1] :], strict=True):
        if repeated:
            raise ValueError(
                f"The regressor {name!r} is collinear with the mean, the trend, the seasons or "
                "the other regressors, at the dates that have a value. Drop it."
            )


def _check_precision(y: np.ndarray) -> None:
    # Integrating the means out subtracts sums of squares, which must keep a digit or two.
    if y.size * y.var() > _MAX_SQUARES * short_run_variance(y):
        ratio = np.ptp(y) / np.sqrt(short_run_variance(y))
        raise ValueError(
            f"The series spans {ratio:.0e} times its typical change, too much to compute with. "
            f"Its largest jump is at position {np.argmax(np.abs(np.diff(y))) + 1}: look there "
            "for a missing-value code or a change of units, or take logs."
        )


def _check_breaking(breaking: Any, n_breaks: int) -> tuple[str, ...]:
    many = isinstance(breaking, Iterable) and not isinstance(breaking, str)
    names = list(breaking) if many else [breaking]
    for name in names:
        arguments.check_choice("Each name in breaking", name, BREAKABLE)
    if n_breaks and not names:
        raise ValueError("breaking is empty. Name at least one of 'mu', 'd' and 'sigma2'.")
    return tuple(name for name in BREAKABLE if name in names)


def _check_truncation(truncation: Any) -> Truncation:
    if truncation is None:
        return None
    if np.ndim(truncation) == 0:
        return arguments.check_count("truncation", truncation, 1)
    ends = [arguments.check_count("Each end of truncation", end, 1) for end in truncation]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(
            "truncation must be None, a number of lags, or a range (low, high) such as (10, 50); "
            f"got {truncation!r}."
        )
    return ends[0] if ends[0] == ends[1] else (ends[0], ends[1])
