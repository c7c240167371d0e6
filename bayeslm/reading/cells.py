"""What one cell holds: a number, a date, a missing value, or the name of a unit of time."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import pandas as pd

Row = tuple[int, list[str]]  # the number of a line, and its cells
_Item = TypeVar("_Item")
PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
RECENT_YEAR = r"(1[5-9]|2[01])\d\d"
DIGIT_DATE = RECENT_YEAR + r"(\d\d){0,2}"  # 1990, 199012 or 19901231
_CURRENCY = r"(?:US|R|AU?|CA?|HK|NZ)?\$|[€£¥₹₩₽₺₪₱฿]"
FORMATTED_NUMBER = re.compile(
    rf"(?P<before>[-+(]? ?(?P<currency>{_CURRENCY}|USD|EUR|GBP|CHF|JPY|CNY|INR)? ?[-(]?)"
    r"(?P<digits>(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d{1,3}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"
    r"|\d{1,3}(?:\.\d{3})+(?:,\d+)?|\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eEdD][-+]?\d+)?)"
    # A letter after a space is a flag or a unit, unless the number is a sum of money.
    r"(?P<scale>(?(currency) ?)[kKmMbBT]| ?(?i:thousand|[mb]illion|trillion|[mbt]n|mln|mio|mrd))?"
    rf"(?P<after>[-)]? ?(?P<unit>%|{_CURRENCY})?\)?)"
    r"(?P<note> ?(?:\*+|[†‡#]|\([A-Za-z]\)|\[\w\])| [A-Za-z°µ/]{1,4}| [a-z]{0,4}[@|][A-Z])?",
    re.ASCII,
)
_FOOTNOTE_MARK = re.compile(r"\d\d?\)")
_TYPOGRAPHY = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | str.maketrans(
    "\u2212\u2013\u2014\u00a0\u202f\u2009\u3000\u2019", "---    '"
)
_MISSING = re.compile(
    r"|[.*?_/-]+|…|:(?: ?[a-z]{0,4}(?:[@|][a-z])?)|[-+]?nan|n[./]? ?[ad]\.?|\(n/?a\)|<na>|nat"
    r"|null|none|missing|\\n|x|k\.a\.|-\(\w\)"
    r"|#(?:n/a|n/a n/a|na|nv|n/d|div/0!|value!|wert!|ref!|num!|name\?|null!)",
    re.IGNORECASE,
)
_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese, Dutch
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # June or July
}
_TIME_NAMES = {
    "year": "year years yr yy yyyy jahr annee an ano anno jaar rok год 年 年份",
    "quarter": "quarter qtr quartal trimestre kwartaal",
    "month": "month mon mo mm mn monat mois mes mese maand месяц 月",
    "week": "week wk woche semaine semana",
    "day": "day dd dy da doy dayofyear tag jour dia giorno dag 日",
    "hour": "hour hr hh stunde heure hora",
    "minute": "minute minuto",
    "date": "date dates time datetime timestamp period datum fecha zeit uhrzeit zeitraum periode "
    "periodo timeperiod observationdate refdate yearmonth yyyymm yyyymmdd decimaldate "
    "decimalyear дата 日期 日付",
}
_TIME_UNITS = {name: unit for unit, names in _TIME_NAMES.items() for name in names.split()}
_YEAR = r"(?P<year>\d{3,4})"
_ANY_YEAR = r"'?(?P<year>\d{2,4})"
_GAP = r"[-\s/.:_,]*"
_NAME = r"(?P<name>[^\W\d_]{3,10})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_QUARTER = r"(?:q|t|kw?|qtr|quarter|quartal|trimestre)"
_FORMS = [
    (unit, re.compile(pattern, re.IGNORECASE))
    for unit, pattern in [
        ("quarter", rf"{_YEAR}{_GAP}{_QUARTER}\.? ?0?(?P<part>[1-4])"),
        ("quarter", rf"{_QUARTER} ?(?P<part>[1-4]){_GAP}{_ANY_YEAR}"),
        ("quarter", rf"(?P<part>[1-4])(?:st|nd|rd|th|er|e|\.)? ?{_QUARTER}{_GAP}{_ANY_YEAR}"),
        ("month", rf"{_YEAR}(?:{_GAP}mm?|[-/:_]|年 ?)(?P<part>0?[1-9]|1[0-2])月?"),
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
# It may end at midnight. A longer interval is the span of a file, in a title or a footnote.
_WITHIN_A_DAY = re.compile(r"((\S+) \d\d:\d\d) - (?:\2 \d\d:\d\d|(?<!00:00 - )\S+ 00:00)")
_TIME = re.compile(
    r"(?:^|T|,? +)(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([ap]m)?"
    r" ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)


class StoredNumber(str):
    """A number that the file stores as a number, so no decimal mark is in doubt."""


class DateParts(NamedTuple):
    """A date split into its parts.

    ``parts`` are the year, then the quarter or month, then the day. For the unit "digits" they
    are three numbers as written, in an order that only the whole column can show.
    """

    unit: str
    parts: tuple[str, ...]
    dotted: bool = False


def normalise(cell: str) -> str:
    """Full-width digits, typographic minus signs and no-break spaces as a keyboard types them."""
    return cell if cell.isascii() else cell.translate(_TYPOGRAPHY)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(normalise(cell)) is not None


def is_number(cell: str) -> bool:
    if PLAIN_NUMBER.fullmatch(cell):
        return True
    match = FORMATTED_NUMBER.fullmatch(normalise(cell))
    if not match or _FOOTNOTE_MARK.match(cell):
        return False
    # "EUR 1000" and "3M" may be the names of columns. In a column of values they are read.
    if match["currency"]:
        return not match["currency"].isalpha()
    return match["scale"] not in tuple("KmMbBT") or bool(match["unit"])


def is_comment(cell: str) -> bool:
    return cell.startswith(("#", "%")) and not is_missing(cell)  # as #N/A is


def simplify_name(name: str) -> str:
    """A name without its letter case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    return _MONTHS.get(simplify_name(word))


def time_unit(name: str) -> str | None:
    """The unit of time that a column is named for; "date" stands for any."""
    return _TIME_UNITS.get(simplify_name(name))


def subsample(items: Sequence[_Item], count: int = 200) -> list[_Item]:
    """A sample from first to last, to judge a long column by."""
    if len(items) <= count:
        return list(items)
    return [items[step * (len(items) - 1) // (count - 1)] for step in range(count)]


def cell_text(value: Any) -> str:
    """A typed value of a workbook or a data frame, as a cell."""
    if isinstance(value, str):
        return value if type(value) is StoredNumber else value.strip()
    if pd.isna(value) is True:  # of a list, it gives an array
        return ""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return StoredNumber(str(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).strip()


def split_time(cell: str) -> tuple[str, str]:
    """The date, and the time of day with its seconds, as ISO 8601 appends it.

    An interval within a day, such as an hour of a power market, is dated by its start.
    """
    if " - " in cell and (interval := _WITHIN_A_DAY.fullmatch(cell)):
        cell = interval[1]
    match = _TIME.search(cell) if ":" in cell else None
    if match is None:
        return cell, ""
    hour, rest, half, zone = match.groups(default="")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    zone = "Z" if zone.isalpha() else zone
    rest = rest.replace(",", ".") + (":00" if rest.count(":") == 1 else "")
    return cell[: match.start()], f"T{hours:02}{rest}{zone}"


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


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def is_period(cell: str) -> bool:
    """A date, or a number that may well be a year."""
    return bool(re.fullmatch(RECENT_YEAR, cell)) or is_date(cell)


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
