"""Cleaning timestamped prices, with a record of what was dropped and why."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.data.labels import native_index
from bayeslm.data.series import as_pandas, check_series
from bayeslm.errors import DataWarning, noted, notice
from bayeslm.realized.trading_hours import Sessions, Zone, to_index, to_market_time

TIME_ZONE_ADVICE = (
    "Check hours, and name the market's zone, as in tz='America/New_York'. Stamps without a zone "
    "are read as the market's own clock; if they are in UTC, pass prices.tz_localize('UTC')."
)

# Barndorff-Nielsen, Hansen, Lunde and Shephard's (2009) rule for outliers.
_NEIGHBOURS = 50
_DEVIATIONS = 10
_FEWEST_NEIGHBOURS = 10
_ROWS_AT_A_TIME = 20_000  # as each has a copy of its neighbours


@dataclass
class CleaningLog:
    """What was dropped or looks wrong. Each note is emitted at once, and kept for the result."""

    notes: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)

    def note(self, text: str, remedy: str = "", warn: bool = False) -> None:
        """Say it as a warning, or else as a routine notice."""
        message = DataWarning(text, remedy)
        self.notes.append(noted(message) if warn else notice(str(message)))

    def drop(self, cause: str, count: Any, what: str, remedy: str = "", warn: bool = False) -> None:
        """Count what was dropped for this cause, and say so if anything was."""
        self.dropped[cause] = int(count)
        if count:
            self.note(f"Dropped {count:,} {what}", remedy, warn)

    def attach(self, result: pd.DataFrame | pd.Series) -> Any:
        """The result, with the log in its ``attrs``."""
        result.attrs = {"notes": self.notes, "dropped": self.dropped}
        return result


def list_days(days: pd.DatetimeIndex) -> str:
    """The first three days, and how many more there are."""
    return join_names(days.strftime("%Y-%m-%d"), 3)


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
        "row(s) whose time is missing, or is skipped or left ambiguous by summer time.",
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
    observed_hours = advice = ""
    if outside_share > 0.5:
        stamps = to_index(times, sessions.zone)
        minutes = np.percentile(60 * stamps.hour + stamps.minute, [1, 99], method="nearest")
        early, late = (f"{minute // 60:02}:{minute % 60:02}" for minute in minutes)
        clock = "with no zone" if sessions.zone is None else f"in {sessions.zone}"
        observed_hours = f" The stamps run from about {early} to {late}, {clock}."
        advice = TIME_ZONE_ADVICE
    if not inside.any():
        raise ValueError(f"No price lies within trading hours.{observed_hours} {advice}")
    log.drop(
        "outside_hours",
        (~inside).sum(),
        f"price(s) outside trading hours, {outside_share:.1%} of all.{observed_hours}",
        advice,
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
    """One price for each instant: the first, the last or the median, as ``repeated`` says."""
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


def drop_outliers(
    times: np.ndarray, values: np.ndarray, sessions: Sessions, log: CleaningLog
) -> tuple[np.ndarray, np.ndarray]:
    """The ticks that are not far from their neighbours in the same session."""
    by_session = np.split(values, np.searchsorted(times, sessions.opens))
    far = np.concatenate([_is_outlier(prices) for prices in by_session])
    log.drop(
        "outliers",
        far.sum(),
        f"price(s) over {_DEVIATIONS} mean absolute deviations from the median of their "
        f"neighbours; the first is at {to_index(times[far], sessions.zone).min()}.",
    )
    return times[~far], values[~far]


def _is_outlier(prices: np.ndarray) -> np.ndarray:
    far, changes = np.zeros(prices.size, bool), np.abs(np.diff(prices))
    if prices.size <= _FEWEST_NEIGHBOURS or not changes.any():
        return far
    # Where the price stands still, the deviation is zero, and one tick would be too far.
    least = min(changes[changes > 0].min(), 1e-3 * np.median(prices))
    count = min(_NEIGHBOURS, prices.size - 1)
    for start in range(0, prices.size, _ROWS_AT_A_TIME):
        rows = np.arange(start, min(start + _ROWS_AT_A_TIME, prices.size))[:, None]
        others = np.clip(rows - count // 2, 0, prices.size - 1 - count) + np.arange(count)
        around = prices[others + (others >= rows)]
        median = np.median(around, axis=1, keepdims=True)
        deviation = np.abs(around - median).mean(axis=1, keepdims=True)
        far[rows] = np.abs(prices[rows] - median) > _DEVIATIONS * np.maximum(deviation, least)
    return far


def traded_sessions(
    row_times: np.ndarray, times: np.ndarray, sessions: Sessions, log: CleaningLog
) -> np.ndarray:
    """Which sessions have a usable tick, given the times of all the rows and of those ticks."""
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
