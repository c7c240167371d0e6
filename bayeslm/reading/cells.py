"""What one cell holds: a number, a missing value, or the name of a unit of time."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any, TypeVar

Row = tuple[int, list[str]]  # the number of a line, and its cells
_Item = TypeVar("_Item")


class StoredNumber(str):
    """A number that the file stores as a number, so no decimal mark is in doubt."""


PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_CURRENCY = r"(?:(?:US|R|A|C|HK|NZ)?\$|[€£¥₹₩₽])"
FORMATTED_NUMBER = re.compile(
    rf"(?P<before>[-+(]? ?{_CURRENCY}? ?[-(]?)"
    r"(?P<digits>(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d{1,3}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"
    r"|\d{1,3}(?:\.\d{3})+(?:,\d+)?|\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eEdD][-+]?\d+)?)"
    rf"(?P<after>[-)]? ?(?:%|{_CURRENCY})?\)?)"
    r"(?P<note> ?(?:\*+|[†‡]|\([A-Za-z]\)|\[\w\])| [A-Za-z°µ/]{1,4}| [a-z]{0,4}[@|][A-Z])?",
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
    "month": "month mon mo mm monat mois mes mese maand месяц 月",
    "week": "week wk woche semaine semana",
    "day": "day dd dy da doy dayofyear tag jour dia giorno dag 日",
    "hour": "hour hr hh stunde heure hora",
    "minute": "minute minuto",
    "date": "date dates time datetime timestamp period datum fecha zeit uhrzeit zeitraum periode "
    "periodo timeperiod observationdate refdate yearmonth yyyymm yyyymmdd decimaldate "
    "decimalyear дата 日期 日付",
}
_TIME_UNITS = {name: unit for unit, names in _TIME_NAMES.items() for name in names.split()}


def normalise(cell: str) -> str:
    """Full-width digits, typographic minus signs and no-break spaces as a keyboard types them."""
    return cell if cell.isascii() else cell.translate(_TYPOGRAPHY)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(normalise(cell)) is not None


def is_number(cell: str) -> bool:
    if PLAIN_NUMBER.fullmatch(cell):
        return True
    return bool(FORMATTED_NUMBER.fullmatch(normalise(cell))) and not _FOOTNOTE_MARK.match(cell)


def is_comment(cell: str) -> bool:
    return cell.startswith(("#", "%"))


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
    if value is None:
        return ""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return StoredNumber(str(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).strip()
