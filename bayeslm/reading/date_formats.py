"""The formats in which one date is written."""

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

from bayeslm.reading.cells import is_number, month_number, normalise


class DateParts(NamedTuple):
    """A date split into its parts.

    ``parts`` are the year, then the quarter or month, then the day. For the unit "digits" they
    are three numbers as written, in an order that only the whole column can show.
    """

    unit: str
    parts: tuple[str, ...]
    dotted: bool = False


_YEAR = r"(?P<year>\d{3,4})"
_ANY_YEAR = r"'?(?P<year>\d{2,4})"
_GAP = r"[-\s/.:_,]*"
_NAME = r"(?P<name>[^\W\d_]{3,10})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_QUARTER = r"(?:q|t|k|qtr|quarter|quartal|trimestre)"
_FORMS = [
    (unit, re.compile(pattern, re.IGNORECASE))
    for unit, pattern in [
        ("quarter", rf"{_YEAR}{_GAP}{_QUARTER}\.? ?0?(?P<part>[1-4])"),
        ("quarter", rf"{_QUARTER} ?(?P<part>[1-4]){_GAP}{_ANY_YEAR}"),
        ("quarter", rf"(?P<part>[1-4])(?:st|nd|rd|th|er|e|\.)? ?{_QUARTER}{_GAP}{_ANY_YEAR}"),
        ("month", rf"{_YEAR}(?:{_GAP}m|[-/:_]|年 ?)(?P<part>0?[1-9]|1[0-2])月?"),
        ("month", r"(?P<part>0?[1-9]|1[0-2])[-/](?P<year>\d{4})"),
        ("month", rf"{_NAME}{_GAP}(?:de )?{_ANY_YEAR}"),
        ("month", rf"{_ANY_YEAR}{_GAP}{_NAME}\.?"),
        ("day", rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}"),
        ("day", rf"{_DAY}{_GAP}(?:de |of )?{_NAME}{_GAP}(?:de )?{_ANY_YEAR}"),
        ("day", rf"{_NAME}{_GAP}{_DAY}[-\s/.,]+{_ANY_YEAR}"),
        ("day", rf"{_YEAR}[年년] ?(?P<part>\d\d?)[月월] ?{_DAY}[日일]"),
        ("half", rf"{_YEAR}{_GAP}[sh]0?(?P<part>[12])"),
        ("week", rf"{_YEAR}{_GAP}w(?P<part>\d\d?)"),
        ("year", r"(?:yr|fy|y) ?(?P<year>\d{4})"),
        ("year", r"(?P<year>\d{4})(?: \[yr\d{4}\]|年|\*+| ?\([a-z]\))"),
    ]
]
_DIGITS = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?", re.ASCII)
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
_TIME = re.compile(
    r"(?:^|T|,? +)(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([ap]m)?"
    r" ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)


def split_time(cell: str) -> tuple[str, str]:
    """The date, and the time of day as ISO 8601 appends it."""
    match = _TIME.search(cell) if ":" in cell else None
    if match is None:
        return cell, ""
    hour, rest, half, zone = match.groups(default="")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    zone = "Z" if zone.isalpha() else zone
    return cell[: match.start()], f"T{hours:02}{rest.replace(',', '.')}{zone}"


def as_duration(time_of_day: str) -> str:
    """A time from `split_time` as pandas reads a duration, which must have its seconds."""
    return time_of_day[1:] + ":00" * (len(time_of_day) == len("T09:30"))


@lru_cache(maxsize=4096)
def split_date(date: str) -> DateParts | None:
    """The parts of a date with no time of day. A bare number is not taken for one."""
    date = normalise(date)
    if weekday := _WEEKDAY.match(date):
        date = date[weekday.end() :]
    if digits := _DIGITS.fullmatch(date):
        first, mark, second, third = digits.groups()
        if len(first) > 2:
            return DateParts("day", (first, second, third)) if len(third) < 3 else None
        return DateParts("digits", (first, second, third), mark == ".") if len(third) > 1 else None
    for unit, form in _FORMS:
        if match := form.fullmatch(date):
            return _date_parts(unit, match.groupdict())
    return None


def is_date(cell: str) -> bool:
    if not 4 < len(cell) < 60:
        return cell[1:2] in ("Q", "q") and split_date(cell) is not None
    return bool(re.match(r"\d{8}T\d\d", cell)) or split_date(split_time(cell)[0]) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def date_unit(cell: str) -> str | None:
    """Whether a cell names a year, a quarter, a month or a day."""
    if re.fullmatch(r"\d{3,4}", cell):
        return "year"
    date = split_date(split_time(cell)[0]) if len(cell) < 60 else None
    return None if date is None else "day" if date.unit == "digits" else date.unit


def _date_parts(unit: str, found: dict[str, str]) -> DateParts | None:
    year, part = found["year"], found.get("part")
    if "name" in found:
        if (month := month_number(found["name"])) is None:
            return None
        part = str(month)
    if part is None:
        return DateParts(unit, (year,))
    if unit == "half":
        return DateParts("day", (year, str(6 * int(part) - 5), "1"))
    if unit == "week":
        try:
            monday = datetime.date.fromisocalendar(int(year), int(part), 1)
        except ValueError:
            return None
        return DateParts("day", tuple(monday.isoformat().split("-")))
    return DateParts(unit, (year, part, found["day"]) if unit == "day" else (year, part))
