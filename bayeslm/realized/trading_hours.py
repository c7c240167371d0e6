"""When each trading day opens and closes. Instants are whole nanoseconds, in UTC if zoned."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.labels import as_period

Hours = tuple[str | datetime.time, str | datetime.time] | None
Zone = str | datetime.tzinfo | None

_DAY = pd.Timedelta(days=1)
_TIME = re.compile(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d)?|24:00(:00)?")


@dataclass(frozen=True)
class Sessions:
    """One session for each calendar day, whether or not it traded."""

    days: pd.DatetimeIndex
    opens: np.ndarray
    closes: np.ndarray
    regular_lengths: np.ndarray  # what each would last without special hours
    zone: datetime.tzinfo | None

    @property
    def contiguous(self) -> np.ndarray:
        """Which sessions open at the instant when the one before closes."""
        return np.append(False, self.opens[1:] == self.closes[:-1])

    def contain(self, times: np.ndarray) -> np.ndarray:
        """Which instants lie in a session, ends included."""
        return times <= self.closes[np.searchsorted(self.opens, times, "right") - 1]

    def count_rows(self, times: np.ndarray) -> np.ndarray:
        """How many sorted instants each session has, apart from any on a border that it shares."""
        contiguous = self.contiguous
        starts = np.searchsorted(times, self.opens + contiguous)
        return np.searchsorted(times, self.closes - np.roll(contiguous, -1), "right") - starts


def make_sessions(
    times: np.ndarray,
    zone: datetime.tzinfo | None,
    hours: Hours,
    special_hours: Mapping[Any, Hours] | None,
) -> Sessions:
    """The sessions that surround some sorted instants, with a day to spare at each end."""
    first, last = to_index(times[[0, -1]], zone).tz_localize(None).normalize()
    days = pd.date_range(first - _DAY, last + 2 * _DAY, name="date").as_unit("ns")
    opens, closes = (_nanoseconds(days + offset, zone) for offset in _offsets("hours", hours))
    regular_lengths = closes - opens
    if not isinstance(special_hours, Mapping | None):
        raise ValueError(
            "special_hours must map days to their hours, such as "
            f"{{'2023-11-24': ('09:30', '13:00')}}; got {special_hours!r}."
        )
    for label, pair in (special_hours or {}).items():
        that_day = days == _check_day(label)
        opens[that_day], closes[that_day] = (
            _nanoseconds(days[that_day] + offset, zone)
            for offset in _offsets(f"special_hours[{label!r}]", pair)
        )
    overlaps = np.flatnonzero(opens[1:] < closes[:-1])
    if overlaps.size:
        raise ValueError(
            f"With special_hours, the session of {days[overlaps[0] + 1]:%Y-%m-%d} opens before "
            "that of the day before closes. Shorten one of them."
        )
    return Sessions(days, opens, closes, regular_lengths, zone)


def to_index(times: np.ndarray, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    """Instants as timestamps in the market's time zone."""
    stamps = pd.DatetimeIndex(times.view("M8[ns]"))
    return stamps if zone is None else stamps.tz_localize("UTC").tz_convert(zone)


def to_market_time(stamps: pd.DatetimeIndex, tz: Zone) -> pd.DatetimeIndex:
    """Timestamps in the market's zone. One that names no single instant there becomes NaT."""
    if tz is None:
        return stamps
    try:
        zone = pd.Timestamp(0, tz=tz).tz if isinstance(tz, str | datetime.tzinfo) else None
    except (KeyError, ValueError, IndexError, OSError):
        zone = None
    if zone is None:
        raise ValueError(f"tz must name a time zone, such as 'America/New_York'; got {tz!r}.")
    if stamps.tz is not None:
        return stamps.tz_convert(zone)
    local = stamps.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    unclear = local.isna() & ~stamps.isna()
    if not unclear.any():
        return local
    # When summer time ends an hour comes twice. Rows in order show where the clock went back.
    summer = np.ones(stamps.size, bool)
    times = local.as_unit("ns").asi8.copy()
    rows = np.flatnonzero(unclear)
    days = stamps[rows].normalize()
    for day in days.unique():
        hour = rows[days == day]
        steps_back = np.flatnonzero(np.diff(stamps.asi8[hour]) < 0)
        if steps_back.size == 1:
            summer[hour[steps_back[0] + 1 :]] = False
            placed = stamps[hour].tz_localize(zone, ambiguous=summer[hour], nonexistent="NaT")
            times[hour] = placed.as_unit("ns").asi8
    return to_index(times, zone)


def _nanoseconds(clock: pd.DatetimeIndex, zone: datetime.tzinfo | None) -> np.ndarray:
    earlier = np.ones(clock.size, bool)
    local = clock.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward")
    return local.as_unit("ns").asi8.copy()


def _offsets(name: str, hours: Any) -> tuple[pd.Timedelta, pd.Timedelta]:
    """The open and the close, from the midnight that starts the trading day."""
    if hours is None:
        return pd.Timedelta(0), _DAY
    texts = [str(part) for part in hours] if isinstance(hours, tuple | list) else []
    if len(texts) != 2 or not all(_TIME.fullmatch(text) for text in texts):
        raise ValueError(
            f"{name} must be the times of the open and the close, such as ('09:30', '16:00'), or "
            f"None for midnight to midnight; got {hours!r}."
        )
    start, end = (pd.Timedelta(text if text.count(":") == 2 else f"{text}:00") for text in texts)
    start, end = start % _DAY, end or _DAY
    return (start if start < end else start - _DAY), end


def _check_day(label: Any) -> pd.Timestamp:
    if isinstance(label, str | datetime.date | np.datetime64 | pd.Period):
        with suppress(ValueError):
            local = label.replace(tzinfo=None) if isinstance(label, datetime.datetime) else label
            span = as_period(local, pd.DatetimeIndex([]))
            day = span.start_time.normalize()
            if day == span.start_time and span.end_time < day + _DAY:
                return day
    raise ValueError(
        f"The keys of special_hours must be days, such as '2023-11-24'; got {label!r}."
    )
