"""Timestamped prices, sampled by the previous tick on a grid within trading hours."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_choice, check_count, check_flag
from bayeslm.realized.cleaning import (
    TIME_ZONE_ADVICE,
    CleaningLog,
    drop_outliers,
    drop_repeated_times,
    list_days,
    sort_rows,
    traded_sessions,
    usable_ticks,
)
from bayeslm.realized.trading_hours import Hours, Sessions, Zone, make_sessions, to_index

_MAX_GRID_POINTS = 10**8  # several gigabytes of working arrays
_SHORT_COVERAGE = 0.9


@dataclass(frozen=True)
class GridReturns:
    """The log returns of all the days that were kept, end to end."""

    values: np.ndarray
    ends: pd.DatetimeIndex
    stale: np.ndarray  # whether a return's interval had no tick
    day_codes: np.ndarray  # a return's position in days
    days: pd.DatetimeIndex
    coverage: np.ndarray  # for each day
    log: CleaningLog


def intraday_returns(
    prices: pd.Series,
    every: str | datetime.timedelta = "5min",
    hours: Hours = ("09:30", "16:00"),
    tz: Zone = None,
    *,
    special_hours: Mapping[Any, Hours] | None = None,
    repeated: str = "last",
    min_returns: int | None = None,
    clean: bool = False,
) -> pd.DataFrame:
    """Log returns on a grid within trading hours: those that `realized_measures` sums.

    Parameters
    ----------
    prices, every, hours, tz, special_hours, repeated, min_returns, clean
        As for `realized_measures`.

    Returns
    -------
    pandas.DataFrame
        One row for each return, indexed by the local time at which its interval ends. The columns
        are ``log_return``, ``date`` (its trading day) and ``stale`` (no price in the interval).
        ``attrs["dropped"]`` counts what was left out, and ``attrs["notes"]`` explains it.

    Warns
    -----
    DataWarning
        As `realized_measures` does.
    """
    grid = sample_returns(prices, every, hours, tz, special_hours, repeated, min_returns, clean)
    columns = {"log_return": grid.values, "date": grid.days[grid.day_codes], "stale": grid.stale}
    return grid.log.attach(pd.DataFrame(columns, index=grid.ends))


def sample_returns(
    prices: pd.Series,
    every: str | datetime.timedelta,
    hours: Hours,
    tz: Zone,
    special_hours: Mapping[Any, Hours] | None,
    repeated: str,
    min_returns: int | None,
    clean: bool,
) -> GridReturns:
    """Clean the ticks, sample them, and keep the days that can be measured."""
    log = CleaningLog()
    step = _check_step(every)
    check_choice("repeated", repeated, ("last", "first", "median"))
    row_times, values, zone = sort_rows(prices, tz, log)
    sessions = make_sessions(row_times, zone, hours, special_hours)
    needed = _check_min_returns(sessions, step, every, min_returns, log)
    times, values = usable_ticks(row_times, values, sessions, log)
    times, values = drop_repeated_times(times, values, repeated, log)
    if check_flag("clean", clean):
        times, values = drop_outliers(times, values, sessions, log)
    traded = traded_sessions(row_times, times, sessions, log)

    session_of, points, ticks = _previous_ticks(times, sessions, traded, step)
    ends = np.flatnonzero(session_of[1:] == session_of[:-1]) + 1
    before, after = values[ticks[ends - 1]], values[ticks[ends]]
    returns = np.log1p((after - before) / before)  # keeps the digits of a small change
    stale, session_of = ticks[ends] == ticks[ends - 1], session_of[ends]

    def by_session(weights: np.ndarray) -> np.ndarray:
        return np.bincount(session_of, weights, sessions.days.size)

    thin = traded & (by_session(~stale) < needed)
    flat = traded & ~thin & (by_session(returns != 0) == 0)
    kept = traded & ~thin & ~flat
    if not kept.any():
        raise ValueError(
            f"No day has a price that moves and ticks in at least {needed} intervals of the grid; "
            f"the best has ticks in {by_session(~stale).max():.0f}. Pass intraday prices, not "
            "daily ones, and check every, hours and min_returns."
        )
    log.drop(
        "thin_days",
        thin.sum(),
        f"day(s) with ticks in fewer than {needed} intervals: {list_days(sessions.days[thin])}.",
        "Lower min_returns to keep them.",
        warn=True,
    )
    log.drop(
        "flat_days",
        flat.sum(),
        f"day(s) on which the sampled price never moved: {list_days(sessions.days[flat])}. "
        "They may be holidays filled with an old price.",
        warn=True,
    )
    spans = by_session(points[ends] - points[ends - 1])
    _report_short_days(spans, sessions, kept, log)
    wanted = kept[session_of]
    _report_stale(stale[wanted], log)
    return GridReturns(
        values=returns[wanted],
        ends=to_index(points[ends[wanted]], zone).rename("time"),
        stale=stale[wanted],
        day_codes=np.cumsum(kept)[session_of[wanted]] - 1,
        days=sessions.days[kept],
        coverage=spans[kept] / sessions.regular_lengths[kept],
        log=log,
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


def _check_min_returns(
    sessions: Sessions, step: int, every: Any, min_returns: int | None, log: CleaningLog
) -> int:
    """The fewest intervals with a tick that a day needs, once the grid is known to fit."""
    length = int(np.median(sessions.regular_lengths))
    n_intervals = -(-length // step)
    if n_intervals < 2:
        raise ValueError(
            f"every={every!r} leaves fewer than two returns in a session. Take a shorter step."
        )
    if length % step:
        log.note(
            f"every={every!r} does not divide the session, so a full day's last return covers "
            f"only {length % step / 1e9:g} seconds."
        )
    if min_returns is None:
        return min(max(n_intervals // 4, 2), 10)
    return check_count("min_returns", min_returns, 2)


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
        sessions.contiguous[traded]
        & (times[earlier] >= opens - step)
        & (times[first] <= opens + step)
    )
    first = np.where(runs_through & (times[first] > opens), earlier, first)

    # The grid reaches no further than the ticks, so that a short day is not padded with zeros.
    start = np.maximum(times[first] - opens, 0) // step
    stop = -((opens - times[last]) // step)
    # A first tick that is alone in its interval would price both ends, and so give a false zero.
    backdated = times[first] > opens + start * step
    alone = times[np.minimum(first + 1, last)] > opens + (start + 1) * step
    start += backdated & alone
    sizes = stop - start + 1
    if sizes.sum() > _MAX_GRID_POINTS:
        raise ValueError(
            f"The grid would have {sizes.sum():,} points, and the limit is {_MAX_GRID_POINTS:,}. "
            "Lengthen every, or pass fewer days at a time."
        )
    owner = np.repeat(np.arange(sizes.size), sizes)
    steps = np.arange(owner.size) + (start - (np.cumsum(sizes) - sizes))[owner]
    points = np.minimum(opens[owner] + steps * step, closes[owner])
    ticks = np.maximum(np.searchsorted(times, points, "right") - 1, first[owner])
    return np.flatnonzero(traded)[owner], points, ticks


def _report_short_days(
    spans: np.ndarray, sessions: Sessions, kept: np.ndarray, log: CleaningLog
) -> None:
    short = kept & (spans < _SHORT_COVERAGE * sessions.regular_lengths)
    if not short.any():
        return
    text = (
        f"On {short.sum():,} of {kept.sum():,} day(s) the prices cover less than "
        f"{_SHORT_COVERAGE:.0%} of the session: {list_days(sessions.days[short])}. They are kept, "
        "and not scaled up."
    )
    unscheduled = short & (spans < _SHORT_COVERAGE * (sessions.closes - sessions.opens))
    if unscheduled.sum() > max(kept.sum() / 4, 2):
        log.note(text, TIME_ZONE_ADVICE, warn=True)
    else:
        log.note(text)


def _report_stale(stale: np.ndarray, log: CleaningLog) -> None:
    text = f"{stale.sum():,} of {stale.size:,} returns are zero because their interval has no tick."
    if stale.mean() > 0.25:
        log.note(f"{text} That biases bipower variation down.", "Lengthen every.", warn=True)
    elif stale.any():
        log.note(text)
