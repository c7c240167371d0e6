"""A checked description of one random-break model."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayeslm.components.parameters import Integer, Parameter
from bayeslm.components.terms import MeanTerms, Regression, Seasons
from bayeslm.data import arguments
from bayeslm.data.calendar import regular_calendar
from bayeslm.data.display import listed, plural
from bayeslm.data.labels import first_position_from, label_text
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import check_noisy, check_series
from bayeslm.randombreak import untidy
from bayeslm.randombreak.kinds import (
    EVENT_KINDS,
    KINDS,
    LEVEL,
    VARIANCE,
    Bases,
    Family,
    declare,
)
from bayeslm.randombreak.noise import Filter, Shocks
from bayeslm.randombreak.prior import RandomBreakPrior
from bayeslm.randombreak.transforms import Log, Transform
from bayeslm.randombreak.untidy import Treatment

MOST_DATES = 1_000_000
_LEAST_OBSERVED = 0.15  # of the calendar
MANY_EVENTS = 32  # in a draw: from here a sweep's time grows as their square, or faster
IN_UNITS = ("centre", "scale", "spread", "rounding")  # the parts of a prior that depend on them


class Parts(NamedTuple):
    """The components of a model, for the standardised series."""

    seasons: Seasons
    regression: Regression
    memory: Filter
    shocks: Shocks


class Specification:
    """Every default filled in. `RandomBreakARFIMA` documents the fields."""

    _saved_settings: tuple[str, ...] = ("draws", "tune", "chains", "seed")

    def __init__(
        self,
        y: Any,
        kinds: str | Iterable[str] = KINDS,
        period: float | Iterable[float] | str | None = "auto",
        exog: Any = None,
        outliers: bool = True,
        dist: str = "t",
        volatility: bool = True,
        prior: RandomBreakPrior | None = None,
        *,
        transform: str | None = "auto",
        known: Mapping[str, Any] | None = None,
    ) -> None:
        self.y = check_series(y, varying=False, missing=True)
        self._kinds, self.outliers, self.dist, self.volatility = check_choices(
            kinds, outliers, dist, volatility, prior, transform
        )
        self._prior = prior or RandomBreakPrior()
        self._period = period if isinstance(period, str) or not np.iterable(period) else [*period]
        self.exog = check_regressors(exog, self.y.index, isinstance(y, pd.Series))
        self._known, self._transform = _check_known(known, self.y), transform

        absurd = untidy.absurd_rows(self.y.to_numpy()) if self.outliers else ()
        values = check_noisy(_without(self.y, absurd), missing=True).to_numpy()
        seen, self._calendar = ~np.isnan(values), regular_calendar(self.y.index)
        if not seen.all():  # a regressor may vary in the gaps alone
            check_regressors(self.exog[seen] if self.exog.size else None, self.y.index[seen], True)
        # A prior in the series' units would mean something else for another transform.
        units = (getattr(self._prior, x) for x in IN_UNITS)
        self._chooses = transform == "auto" and all(x is None for x in units)
        chosen = _check_transform(transform, self.y.where(seen))
        if self._chooses and "level" in self._kinds:
            chosen = untidy.transform_for(values[seen], self.exog.to_numpy()[seen])
        # Dates that mostly skip their grid are better taken as irregular times.
        sparse = self.n_obs < _LEAST_OBSERVED * self._calendar.times[-1]
        rounding = () if chosen.name == "scores" else untidy.changes_of_rounding(values)
        self._treat(Treatment(chosen, absurd, rounding, sparse or not self._calendar.regular))

    def _treat(self, treatment: Treatment) -> None:
        """Fill in all that depends on how the series is treated."""
        self._treatment, self.transform = treatment, treatment.transform.name
        y, calendar = _without(self.y, treatment.absurd), self._calendar
        values, jacobians = treatment.transform.forward(y.to_numpy())
        y, self._log_jacobians = pd.Series(values, y.index), np.nan_to_num(jacobians)
        if treatment.by_clock:
            self._clock, calendar = untidy.on_clock(y)
        _check_span(int(y.count()), calendar.times[-1] + 1)
        if not treatment.by_clock:
            self._clock = np.arange(calendar.times[-1] + 1.0)
        exog = self.exog if self.exog.size else None
        self._terms = MeanTerms(y, calendar, self._period, exog, True)
        self.periods = self._terms.periods
        self.prior = self._prior.for_series(self._terms.on_calendar())
        # The variance of scores follows their mean, so it has no breaks of its own.
        applies = {
            "season": bool(self.periods),
            "coefficient": bool(self.exog.size),
            "variance": self.transform != "scores",
        }
        self.kinds = tuple(kind for kind in self._kinds if applies.get(kind, True))
        if self._kinds and not self.kinds:
            raise ValueError(
                f"The series can have no break in the {listed(self._kinds)}. A coefficient needs "
                "exog, and a season needs a period."
            )
        self._bases = Bases(self._terms.seasons, self._terms.regression, self._clock.size)
        self._families = self._declare()

    def _decided(self) -> Self:
        """The same model, with nothing left to choose."""
        other = copy(self)
        other._chooses = False
        return other

    def _treated(self, treatment: Treatment) -> Self:
        other = self._decided()
        other._treat(treatment)
        return other

    def _stated_choices(self) -> dict[str, Any]:
        """What the user said, where this model has more filled in. JSON can hold it."""
        return {
            "kinds": self._kinds,
            "period": "auto" if isinstance(self._period, str) else self.periods,
            "transform": self._transform,
            "units": {x: getattr(self._prior, x) for x in IN_UNITS},
        }

    def _for_series(self, y: pd.Series, exog: Any) -> Self:
        """The model that the same call would give another series."""
        plain = self.outliers, self.dist, self.volatility, self._prior
        choices = {"transform": self._transform, "known": self.keywords["known"]}
        return type(self)(y, self._kinds, self._period, exog, *plain, **choices)

    def _with_prior(self, **parts: Any) -> Self:
        other = copy(self)
        other._prior = replace(self._prior, **parts)
        return other._treated(self._treatment)

    def _in_logs(self) -> Self:
        return self._treated(replace(self._treatment, transform=Log()))

    def _declare(self) -> list[Family]:
        """Every family of events, with no chance if its kind is left out, and its known dates."""
        times, observed = self._terms.times, ~np.isnan(self._terms.on_calendar())
        allowed = set(self.kinds)
        if self.outliers and not self._treatment.transform.is_coarse:
            allowed.add("outlier")
        families = [
            family if name in allowed else family._replace(rate=0.0)
            for family, name in declare(self.prior, observed, self._bases, self._exog_by_date())
        ]
        seen = np.flatnonzero(observed)
        for kind, rows in self._known.items():
            for row in rows:
                date = int(seen.take(seen.searchsorted(times[row]), mode="clip"))
                if not _add_known(families, EVENT_KINDS.index(kind), date):
                    raise ValueError(
                        f"No break in the {kind} can be fitted at {label_text(self.y.index[row])}. "
                        "It needs some values on each side, before the series ends or the next "
                        "known break comes. A season also needs a period, and a coefficient needs "
                        "a regressor that varies on both sides."
                    )
        self._stated = [(k, date) for k, x in enumerate(families) for date in x.known]
        # Rounding can move the mean and the variance, so each is free to change with it.
        for row, _ in self._treatment.rounding:
            for number in (LEVEL, VARIANCE):
                if row and families[number].rate:
                    _add_known(families, number, int(times[row]))
        return families

    def _exog_by_date(self) -> np.ndarray:
        """The regressors at every date of the calendar."""
        dates, rows = np.arange(self._clock.size), self._terms.times
        columns = [np.interp(dates, rows, x) for x in self.exog.to_numpy().T]
        return np.reshape(columns, (-1, dates.size)).T

    @property
    def n_obs(self) -> int:
        """The number of rows of the series, missing ones too."""
        return self.y.size

    @property
    def n_missing(self) -> int:
        """The number of missing values, and of dates that the index skips."""
        return int(np.isnan(self._terms.on_calendar()).sum()) - len(self._treatment.absurd)

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make this model again, with ``y`` and ``exog``."""
        names = "kinds", "outliers", "dist", "volatility"
        stated = self.transform in ("log", None) and not self._chooses
        return {name: getattr(self, name) for name in names} | {
            "period": self.periods,
            "transform": self.transform if stated else "auto",
            "known": {kind: self.y.index[list(rows)] for kind, rows in self._known.items()},
        }

    @property
    def _saved_keywords(self) -> dict[str, Any]:
        return self.keywords | {"known": self._known, "treatment": self._treatment.as_json()}

    def _parts(self) -> Parts:
        has_lag = self.periods and not self._treatment.by_clock
        is_coarse = self._treatment.transform.is_coarse
        dist, volatility = ("normal", False) if is_coarse else (self.dist, self.volatility)
        return Parts(
            self._terms.seasons,
            self._terms.regression,
            Filter.of(self.prior, round(self.periods[0]) if has_lag else 0),
            Shocks.of(self.prior, dist, volatility),
        )

    @property
    def _counted(self) -> list[str]:
        """The kinds of event whose numbers are parameters."""
        newer = [x for x in ("season", "coefficient") if x in self.kinds]
        return ["level", "slope", "variance", *newer, "outlier"]

    @property
    def _parameters(self) -> dict[str, Parameter]:
        """The declaration of each parameter that a fit reports."""
        declared = [
            Parameter("d"),
            Parameter("ar", size=2, dim="ar_term"),
            Parameter("seasonal_ar", size=min(len(self.periods), 1)),
            Parameter("ma"),
            Parameter("intercept", units="level"),
            Parameter("trend", units="difference"),
            Parameter("beta", size=self.exog.shape[1], dim="regressor", units="difference"),
            Parameter("harmonics", None, Integer(), len(self.periods), "period"),
            Parameter("sigma", units="difference"),
            *map(Parameter, ["nu", "volatility_sd", "volatility_root"]),
            *(Parameter(f"n_{kind}", constraint=Integer()) for kind in self._counted),
        ]
        return {one.name: one for one in declared if one.size}

    def __repr__(self) -> str:
        facts = [plural(int(self.y.count()), "observation")]
        if self.n_missing:
            facts.append(f"{self.n_missing:,} missing")
        facts += [f"period {x:.5g}" for x in self.periods]
        if self.exog.size:
            facts.append(plural(self.exog.shape[1], "regressor"))
        return f"Random-break ARFIMA: {', '.join(facts)}"


def _without(y: pd.Series, rows: tuple[int, ...]) -> pd.Series:
    return y.mask(np.isin(np.arange(y.size), rows)) if rows else y


def check_choices(
    kinds: Any, outliers: Any, dist: Any, volatility: Any, prior: Any, transform: Any, **_: Any
) -> tuple[tuple[str, ...], bool, str, bool]:
    """The first four, once all the keywords that do not depend on the series are checked."""
    if not isinstance(prior, RandomBreakPrior | None):
        raise ValueError(f"prior must be a bayeslm.RandomBreakPrior, or None; got {prior!r}.")
    if transform not in ("auto", "log", None):
        raise ValueError(f"transform must be 'auto', 'log' or None; got {transform!r}.")
    return (
        _check_kinds(kinds),
        arguments.check_flag("outliers", outliers),
        arguments.check_choice("dist", dist, ("t", "normal")),
        arguments.check_flag("volatility", volatility),
    )


def _check_kinds(kinds: Any) -> tuple[str, ...]:
    many = isinstance(kinds, Iterable) and not isinstance(kinds, str)
    named = [
        arguments.check_choice("Each of kinds", x, KINDS) for x in (kinds if many else [kinds])
    ]
    return tuple(kind for kind in KINDS if kind in named)


def _check_known(known: Any, y: pd.Series) -> dict[str, tuple[int, ...]]:
    """The rows of the known breaks, by kind."""
    if not isinstance(known, Mapping | None):
        raise ValueError(
            "known must be a dict of dates by kind, such as {'level': ['1983-02']}; got "
            f"{known!r}."
        )
    rows = {}
    for kind, dates in (known or {}).items():
        arguments.check_choice("Each kind in known", kind, KINDS)
        many = np.iterable(dates) and not isinstance(dates, str)
        found = {
            first_position_from(x, y.index, "Each known date") for x in (dates if many else [dates])
        }
        rows[kind] = tuple(sorted(found))
    return rows


def _add_known(families: list[Family], kind: int, date: int) -> bool:
    """Put a sudden break at this date in each family of this kind that has room. Had any?"""
    added = False
    for k, family in enumerate(families):
        allowed = np.flatnonzero(family.weights)
        if (
            family.kind == kind
            and family.shapes[0].duration == 1
            and allowed.size
            and allowed[0] <= date <= allowed[-1]
            and all(abs(date - x) >= family.distance for x in family.known)
        ):
            families[k], added = family._replace(known=tuple(sorted([*family.known, date]))), True
    return added


def _check_transform(transform: Any, y: pd.Series) -> Transform:
    """The one that is stated, or none."""
    if transform != "log":
        return Transform()
    if y.min() <= 0:
        raise ValueError(
            f"Logs need positive values, but the series has {y.min():g} at "
            f"{label_text(y.idxmin())}. Leave the transform to the data, with transform='auto'."
        )
    return Log()


def _check_span(count: int, length: int) -> None:
    if count < _LEAST_OBSERVED * length:
        raise ValueError(
            f"The series is nearly all gaps: it has {plural(count, 'value')} for {length:,} dates. "
            "Take a part of it or a lower frequency. To take its dates as irregular times, pass "
            "y.dropna()."
        )
    if length > MOST_DATES:
        raise ValueError(
            f"The series spans {length:,} dates, and the model takes at most {MOST_DATES:,}. "
            "Take a part of it, or its means at a lower frequency."
        )
