"""Timestamped prices, sampled by the previous tick on a grid within trading hours."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_choice, check_count
from bayeslm.data.series import check_series
from bayeslm.data.timestamps import native_index
from bayeslm.errors import DataWarning, noted, notice
from bayeslm.realized.trading_hours import (
    Hours,
    Sessions,
    Zone,
    as_stamps,
    lay_out_sessions,
    on_market_clock,
)

_MOST_GRID_POINTS = 10**8  # several gigabytes of working arrays
_SHORT_COVERAGE = 0.9
_CHECK_CLOCK = (
    "Check hours, and name the market's zone, as in tz='America/New_York'. Stamps without a zone "
    "are read as the market's own clock; if they are in UTC, pass prices.tz_localize('UTC')."
)


@dataclass
class Remarks:
    """What was dropped or looks wrong, said at once and kept for the result."""

    notes: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)

    def say(self, text: str, worrying: bool = False) -> None:
        self.notes.append(noted(DataWarning(text)) if worrying else notice(text))

    def drop(self, cause: str, count: Any, what: str, worrying: bool = False) -> None:
        self.dropped[cause] = int(count)
        if count:
            self.say(f"Dropped {count:,} {what}", worrying)

    def attach(self, result: pd.DataFrame | pd.Series) -> Any:
        result.attrs = {"notes": self.notes, "dropped": self.dropped}
        return result


@dataclass(frozen=True)
class GridReturns:
    """The log returns of all the days that were kept, end to end."""

    values: np.ndarray
    ends: pd.DatetimeIndex
    stale: np.ndarray  # whether a return's interval had no tick
    day_of: np.ndarray  # a return's position in days
    days: pd.DatetimeIndex
    coverage: np.ndarray  # for each day
    remarks: Remarks


def intraday_returns(
    prices: pd.Series,
    every: str | datetime.timedelta = "5min",
    hours: Hours = ("09:30", "16:00"),
    tz: Zone = None,
    *,
    special_hours: Mapping[Any, Hours] | None = None,
    repeated: str = "last",
    min_returns: int | None = None,
) -> pd.DataFrame:
    """Log returns on a grid within trading hours: those that `realized_measures` sums.

    Parameters
    ----------
    prices, every, hours, tz, special_hours, repeated, min_returns
        As for `realized_measures`.

    Returns
    -------
    pandas.DataFrame
        A row a return, indexed by the end of its interval on the market's clock, with the columns
        ``log_return``, ``date`` (its trading day) and ``stale`` (true if the interval had no tick).
        ``attrs["dropped"]`` counts what was left out, and ``attrs["notes"]`` explains it.

    Warns
    -----
    DataWarning
        As `realized_measures` does.
    """
    grid = sample_returns(prices, every, hours, tz, special_hours, repeated, min_returns)
    columns = {"log_return": grid.values, "date": grid.days[grid.day_of], "stale": grid.stale}
    return grid.remarks.attach(pd.DataFrame(columns, index=grid.ends))


def sample_returns(
    prices: pd.Series,
    every: str | datetime.timedelta,
    hours: Hours,
    tz: Zone,
    special_hours: Mapping[Any, Hours] | None,
    repeated: str,
    min_returns: int | None,
) -> GridReturns:
    """Clean the ticks, sample them, and keep the days that can be measured."""
    remarks = Remarks()
    step = _check_step(every)
    check_choice("repeated", repeated, ("last", "first", "median"))
    row_times, values, zone = _sorted_rows(prices, tz, remarks)
    sessions = lay_out_sessions(row_times, zone, hours, special_hours)
    least = _check_room(sessions, step, every, min_returns, remarks)
    times, values = _usable_ticks(row_times, values, sessions, remarks)
    times, values = _one_price_a_stamp(times, values, repeated, remarks)
    traded = _traded_sessions(row_times, times, sessions, remarks)

    session_of, points, ticks = _previous_ticks(times, sessions, traded, step)
    ends = np.flatnonzero(session_of[1:] == session_of[:-1]) + 1
    before, after = values[ticks[ends - 1]], values[ticks[ends]]
    returns = np.log1p((after - before) / before)  # keeps the digits of a small change
    stale, session_of = ticks[ends] == ticks[ends - 1], session_of[ends]

    def by_session(weights: np.ndarray) -> np.ndarray:
        return np.bincount(session_of, weights, sessions.days.size)

    thin = traded & (by_session(~stale) < least)
    flat = traded & ~thin & (by_session(returns != 0) == 0)
    kept = traded & ~thin & ~flat
    if not kept.any():
        raise ValueError(
            f"No day has a price that moves and ticks in at least {least} intervals of the grid; "
            f"the best has ticks in {by_session(~stale).max():.0f}. Pass intraday prices, not "
            "daily ones, and check every, hours and min_returns."
        )
    remarks.drop(
        "thin_days",
        thin.sum(),
        f"day(s) with ticks in fewer than {least} intervals: {_listed(sessions.days[thin])}. "
        "Lower min_returns to keep them.",
        worrying=True,
    )
    remarks.drop(
        "flat_days",
        flat.sum(),
        f"day(s) on which the sampled price never moved: {_listed(sessions.days[flat])}. "
        "They may be holidays filled with an old price.",
        worrying=True,
    )
    spans = by_session(points[ends] - points[ends - 1])
    _report_short_days(spans, sessions, kept, remarks)
    wanted = kept[session_of]
    _report_stale(stale[wanted], remarks)
    return GridReturns(
        values=returns[wanted],
        ends=as_stamps(points[ends[wanted]], zone).rename("time"),
        stale=stale[wanted],
        day_of=np.cumsum(kept)[session_of[wanted]] - 1,
        days=sessions.days[kept],
        coverage=spans[kept] / sessions.regular_lengths[kept],
        remarks=remarks,
    )


def _check_step(every: Any) -> int:
    # pandas would take a bare number for nanoseconds.
    has_unit = isinstance(every, datetime.timedelta | np.timedelta64 | pd.offsets.Tick) or (
        isinstance(every, str) and any(letter.isalpha() for letter in every)
    )
    try:
        step = pd.Timedelta(every).value if has_unit else 0
    except ValueError:
        step = 0
    if step <= 0:
        raise ValueError(
            f"every must be a positive length of time, such as '5min' or '30s'; got {every!r}."
        )
    return step


def _check_room(
    sessions: Sessions, step: int, every: Any, min_returns: int | None, remarks: Remarks
) -> int:
    """The fewest intervals with a tick that a day needs, once the grid is known to fit."""
    length = int(np.median(sessions.regular_lengths))
    n_intervals = -(-length // step)
    if n_intervals < 2:
        raise ValueError(
            f"every={every!r} leaves fewer than two returns in a session. Take a shorter step."
        )
    if length % step:
        remarks.say(
            f"every={every!r} does not divide the session, so a full day's last return covers "
            f"only {length % step / 1e9:g} seconds."
        )
    if min_returns is None:
        return min(max(n_intervals // 4, 2), 10)
    return check_count("min_returns", min_returns, 2)


def _sorted_rows(
    prices: Any, tz: Zone, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray, datetime.tzinfo | None]:
    """The instants and prices of the rows that have a time, oldest first, and the market's zone."""
    if not isinstance(prices, pd.Series):
        raise ValueError(
            f"prices must be a pandas Series indexed by timestamps, not {type(prices).__name__}. "
            "From a table, take frame.set_index('time')['price']."
        )
    stamps = native_index(prices.index)
    if not isinstance(stamps, pd.DatetimeIndex):
        raise ValueError(
            f"prices must be indexed by timestamps, not {prices.index.inferred_type} labels. "
            "Set prices.index = pandas.to_datetime(...), with utc=True if they carry offsets."
        )
    values = check_series(prices.to_numpy(), 3, varying=False, missing=True).to_numpy()
    if stamps.dropna().is_monotonic_decreasing:  # newest first, so also within a stamp
        stamps, values = stamps[::-1], values[::-1]
    stamps = on_market_clock(stamps, tz)
    timed = ~stamps.isna()
    if not timed.any():
        raise ValueError("No price has a valid timestamp. Check how the times were parsed.")
    remarks.drop(
        "bad_stamps",
        (~timed).sum(),
        "row(s) whose time is missing, or is skipped or left ambiguous by summer time. "
        "Stamps that carry their zone are never ambiguous.",
        worrying=True,
    )
    times, values = stamps.as_unit("ns").asi8[timed], values[timed]
    if n_late := np.count_nonzero(times[1:] < times[:-1]):
        remarks.say(f"Sorted the prices by time: {n_late:,} row(s) followed a later one.")
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
    return times, values, stamps.tz


def _usable_ticks(
    times: np.ndarray, values: np.ndarray, sessions: Sessions, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray]:
    """The positive prices within trading hours."""
    inside = sessions.contain(times)
    outside_share = 1 - inside.mean()
    advice = ""
    if outside_share > 0.5:
        stamps = as_stamps(times, sessions.zone)
        minutes = np.percentile(60 * stamps.hour + stamps.minute, [1, 99], method="nearest")
        early, late = (f"{minute // 60:02}:{minute % 60:02}" for minute in minutes)
        clock = "with no zone" if sessions.zone is None else f"in {sessions.zone}"
        advice = f" The stamps run from about {early} to {late}, {clock}. {_CHECK_CLOCK}"
    if not inside.any():
        raise ValueError(f"No price lies within trading hours.{advice}")
    remarks.drop(
        "outside_hours",
        (~inside).sum(),
        f"price(s) outside trading hours, {outside_share:.1%} of all.{advice}",
        worrying=bool(advice),
    )
    times, values = times[inside], values[inside]
    usable = values > 0
    if not usable.any() or np.mean(values < 0) > 0.1:
        raise ValueError(
            f"Only {usable.sum():,} of the {values.size:,} values within trading hours are "
            "positive. Pass prices, not returns, spreads or logarithms."
        )
    remarks.drop("missing_prices", np.isnan(values).sum(), "missing price(s).")
    non_positive = as_stamps(times[values <= 0], sessions.zone)
    remarks.drop(
        "non_positive_prices",
        non_positive.size,
        f"price(s) of zero or less, which have no logarithm; the first is at {non_positive.min()}.",
        worrying=True,
    )
    return times[usable], values[usable]


def _one_price_a_stamp(
    times: np.ndarray, values: np.ndarray, repeated: str, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray]:
    firsts = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
    lasts = np.append(firsts[1:], times.size) - 1
    remarks.drop(
        "repeated_stamps",
        times.size - firsts.size,
        f"row(s) that repeat a timestamp, taking the {repeated} price of each stamp.",
    )
    if repeated == "median":
        return times[firsts], pd.Series(values).groupby(times).median().to_numpy()
    return times[firsts], values[firsts if repeated == "first" else lasts]


def _traded_sessions(
    row_times: np.ndarray, times: np.ndarray, sessions: Sessions, remarks: Remarks
) -> np.ndarray:
    """Which sessions have a usable tick."""
    traded = sessions.count_rows(times) > 0
    spoilt = ~traded & (sessions.count_rows(row_times) > 0)
    # Between two sessions, a row belongs to its calendar day.
    off_hours = as_stamps(row_times[~sessions.contain(row_times)], sessions.zone)
    empty = spoilt | (~traded & sessions.days.isin(off_hours.tz_localize(None).normalize()))
    remarks.drop(
        "empty_days",
        empty.sum(),
        f"day(s) with no usable price within trading hours: {_listed(sessions.days[empty])}.",
        worrying=bool(spoilt.any()),
    )
    seen = traded | empty
    between = np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
    absent = sessions.days[between & ~seen & (sessions.days.day_of_week < 5)]
    remarks.drop(
        "absent_weekdays",
        absent.size,
        f"weekday(s) with no rows, which are holidays or holes in the data: {_listed(absent)}.",
    )
    return traded


def _previous_ticks(
    times: np.ndarray, sessions: Sessions, traded: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point of the grid: its session, its instant, and the tick that prices it."""
    opens, closes = sessions.opens[traded], sessions.closes[traded]
    first = np.searchsorted(times, opens)
    last = np.searchsorted(times, closes, "right") - 1
    # Where trading runs through the open there is no night, and the previous tick prices it.
    earlier = np.maximum(first - 1, 0)
    runs_through = (
        sessions.seamless[traded]
        & (times[earlier] >= opens - step)
        & (times[first] <= opens + step)
    )
    first = np.where(runs_through & (times[first] > opens), earlier, first)

    # The grid reaches no further than the ticks, so that a short day is not padded with zeros.
    start = np.maximum(times[first] - opens, 0) // step
    stop = -((opens - times[last]) // step)
    backdated = times[first] > opens + start * step
    alone = times[np.minimum(first + 1, last)] > opens + (start + 1) * step
    start += backdated & alone
    sizes = stop - start + 1
    if sizes.sum() > _MOST_GRID_POINTS:
        raise ValueError(
            f"The grid would have {sizes.sum():,} points, and the limit is {_MOST_GRID_POINTS:,}. "
            "Lengthen every, or pass fewer days at a time."
        )
    owner = np.repeat(np.arange(sizes.size), sizes)
    steps = np.arange(owner.size) + (start - (np.cumsum(sizes) - sizes))[owner]
    points = np.minimum(opens[owner] + steps * step, closes[owner])
    ticks = np.maximum(np.searchsorted(times, points, "right") - 1, first[owner])
    return np.flatnonzero(traded)[owner], points, ticks


def _report_short_days(
    spans: np.ndarray, sessions: Sessions, kept: np.ndarray, remarks: Remarks
) -> None:
    short = kept & (spans < _SHORT_COVERAGE * sessions.regular_lengths)
    if not short.any():
        return
    unscheduled = short & (spans < _SHORT_COVERAGE * (sessions.closes - sessions.opens))
    too_many = unscheduled.sum() > max(kept.sum() / 4, 2)
    remarks.say(
        f"On {short.sum():,} of {kept.sum():,} day(s) the prices cover less than "
        f"{_SHORT_COVERAGE:.0%} of the session: {_listed(sessions.days[short])}. They are kept, "
        "and not scaled up." + (f" {_CHECK_CLOCK}" if too_many else ""),
        worrying=too_many,
    )


def _report_stale(stale: np.ndarray, remarks: Remarks) -> None:
    if not stale.any():
        return
    too_many = stale.mean() > 0.25
    remarks.say(
        f"{stale.sum():,} of {stale.size:,} returns are zero because their interval has no tick."
        + (" That biases bipower variation down. Lengthen every." if too_many else ""),
        worrying=too_many,
    )


def _listed(days: pd.DatetimeIndex, most: int = 3) -> str:
    rest = f" and {days.size - most:,} more" if days.size > most else ""
    return ", ".join(days[:most].strftime("%Y-%m-%d")) + rest
