"""Cleaning timestamped prices: their order, hours, signs and repeats."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.conversion import as_pandas
from bayeslm.data.series import check_series
from bayeslm.data.timestamps import native_index
from bayeslm.realized.cleaning_log import CleaningLog, list_days
from bayeslm.realized.trading_hours import Sessions, Zone, to_index, to_market_time

TIME_ZONE_ADVICE = (
    "Check hours, and name the market's zone, as in tz='America/New_York'. Stamps without a zone "
    "are read as the market's own clock; if they are in UTC, pass prices.tz_localize('UTC')."
)


def sort_rows(
    prices: Any, tz: Zone, log: CleaningLog
) -> tuple[np.ndarray, np.ndarray, datetime.tzinfo | None]:
    """The instants and prices of the rows that have a time, oldest first, and the market's zone."""
    if not isinstance(prices := as_pandas(prices), pd.Series):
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
    stamps = to_market_time(stamps, tz)
    timed = ~stamps.isna()
    if not timed.any():
        raise ValueError("No price has a valid timestamp. Check how the times were parsed.")
    log.drop(
        "bad_stamps",
        (~timed).sum(),
        "row(s) whose time is missing, or is skipped or left ambiguous by summer time. "
        "Stamps that carry their zone are never ambiguous.",
        warn=True,
    )
    times, values = stamps.as_unit("ns").asi8[timed], values[timed]
    if n_late := np.count_nonzero(times[1:] < times[:-1]):
        log.note(f"Sorted the prices by time: {n_late:,} row(s) followed a later one.")
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
    return times, values, stamps.tz


def usable_ticks(
    times: np.ndarray, values: np.ndarray, sessions: Sessions, log: CleaningLog
) -> tuple[np.ndarray, np.ndarray]:
    """The positive prices within trading hours."""
    inside = sessions.contain(times)
    outside_share = 1 - inside.mean()
    advice = ""
    if outside_share > 0.5:
        stamps = to_index(times, sessions.zone)
        minutes = np.percentile(60 * stamps.hour + stamps.minute, [1, 99], method="nearest")
        early, late = (f"{minute // 60:02}:{minute % 60:02}" for minute in minutes)
        clock = "with no zone" if sessions.zone is None else f"in {sessions.zone}"
        advice = f" The stamps run from about {early} to {late}, {clock}. {TIME_ZONE_ADVICE}"
    if not inside.any():
        raise ValueError(f"No price lies within trading hours.{advice}")
    log.drop(
        "outside_hours",
        (~inside).sum(),
        f"price(s) outside trading hours, {outside_share:.1%} of all.{advice}",
        warn=bool(advice),
    )
    times, values = times[inside], values[inside]
    usable = values > 0
    if not usable.any() or np.mean(values < 0) > 0.1:
        raise ValueError(
            f"Only {usable.sum():,} of the {values.size:,} values within trading hours are "
            "positive. Pass prices, not returns, spreads or logarithms."
        )
    log.drop("missing_prices", np.isnan(values).sum(), "missing price(s).")
    non_positive = to_index(times[values <= 0], sessions.zone)
    log.drop(
        "non_positive_prices",
        non_positive.size,
        f"price(s) of zero or less, which have no logarithm; the first is at {non_positive.min()}.",
        warn=True,
    )
    return times[usable], values[usable]


def drop_repeated_times(
    times: np.ndarray, values: np.ndarray, repeated: str, log: CleaningLog
) -> tuple[np.ndarray, np.ndarray]:
    firsts = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
    lasts = np.append(firsts[1:], times.size) - 1
    log.drop(
        "repeated_stamps",
        times.size - firsts.size,
        f"row(s) that repeat a timestamp, taking the {repeated} price of each stamp.",
    )
    if repeated == "median":
        return times[firsts], pd.Series(values).groupby(times).median().to_numpy()
    return times[firsts], values[firsts if repeated == "first" else lasts]


def traded_sessions(
    row_times: np.ndarray, times: np.ndarray, sessions: Sessions, log: CleaningLog
) -> np.ndarray:
    """Which sessions have a usable tick."""
    traded = sessions.count_rows(times) > 0
    unusable = ~traded & (sessions.count_rows(row_times) > 0)
    # Between two sessions, a row belongs to its calendar day.
    off_hours = to_index(row_times[~sessions.contain(row_times)], sessions.zone)
    empty = unusable | (~traded & sessions.days.isin(off_hours.tz_localize(None).normalize()))
    log.drop(
        "empty_days",
        empty.sum(),
        f"day(s) with no usable price within trading hours: {list_days(sessions.days[empty])}.",
        warn=bool(unusable.any()),
    )
    seen = traded | empty
    between = np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
    absent = sessions.days[between & ~seen & (sessions.days.day_of_week < 5)]
    log.drop(
        "absent_weekdays",
        absent.size,
        f"weekday(s) with no rows, which are holidays or holes in the data: {list_days(absent)}.",
    )
    return traded
