"""JSON as statistical services and pandas write it: records, rows, columns, or values by date."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

from bayeslm.reading.cells import StoredNumber, is_number, simplify_name
from bayeslm.reading.headers import is_period
from bayeslm.reading.layout import find_table
from bayeslm.reading.request import Request, check_shape, option
from bayeslm.reading.table import Table, choose_table, make_frame

_MAX_DEPTH = 20
# The names by which services say that an answer has several pages, without their punctuation.
_PAGING = re.compile(r"(current|per)?page(s|size|number)?|offset|limit|skip|start(index)?")
_TOTAL = re.compile(r"count|total(count|results|records|items|rows|elements)?")
_PAGES = re.compile(r"(total|num|nb|numberof)?pages|pagecount|lastpage")
_MORE = re.compile(r"has(more|next)(page)?|(odata)?next(page)?(url|link|token|cursor)?|truncated")
_SAMPLE = 50
_Found = tuple[str, int, Callable[[Request], Table]]  # a table's name, its length, and its maker
_DECODER = json.JSONDecoder(parse_float=StoredNumber, parse_int=StoredNumber, parse_constant=str)


def json_table(text: str, request: Request) -> Table:
    """The one long table in the document. Short ones describe it."""
    try:
        document = _parse(text, request)
        _refuse_cubes(document, request)
        found = list(_tables(document, "", 0))
        longest = max((length for _, length, _ in found), default=0)
        makers = {name: make for name, length, make in found if length >= min(longest, 10)}
        if not makers:
            raise ValueError(
                f"{request.source} is JSON, but holds no list of records or numbers. It begins "
                f"{' '.join(text[:200].split())[:120]!r}. Export the data as CSV."
            )
        table = choose_table(makers, request)(request)
    except RecursionError:
        raise ValueError(
            f"{request.source} is JSON that is nested deeper than the limit of {_MAX_DEPTH} "
            "levels. Export the data as CSV."
        ) from None
    if request.table is None:
        _refuse_one_page(document, next(iter(makers)), len(table.cells), request)
    return table


def _parse(text: str, request: Request) -> Any:
    """Several documents in a row, as in JSON Lines, are a list."""
    documents, end, space = [], 0, re.compile(r"\S")
    try:
        while following := space.search(text, end):
            document, end = _DECODER.raw_decode(text, following.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{request.source} is damaged or incomplete JSON: {error}. Fetch it again."
        ) from None
    return documents[0] if len(documents) == 1 else documents


def _refuse_cubes(document: Any, request: Request) -> None:
    """Their values are listed by position in a cube, so several series would pass for one."""
    inner = document.values() if isinstance(document, dict) else []
    for part in (document, *inner):
        if isinstance(part, dict) and ("dataSets" in part or {"dimension", "value"} <= set(part)):
            raise ValueError(
                f"{request.source} is JSON-stat or SDMX-JSON, not a list of records. Ask the "
                "service for CSV."
            )


def _refuse_one_page(document: Any, name: str, rows: int, request: Request) -> None:
    """Refuse an answer whose own fields say that more records lie on other pages."""
    envelope = document[0] if isinstance(document, list) and name != "top level" else document
    fields = {simplify_name(key): cell for key, cell in _envelope_fields(envelope)}
    counts = {key: int(x) for key, x in fields.items() if re.fullmatch(r"[0-9]{1,9}", x)}
    is_paged = any(map(_PAGING.fullmatch, fields))
    for key, cell in fields.items():
        is_total = _TOTAL.fullmatch(key) and (is_paged or key not in ("total", "count"))
        if is_total and counts.get(key, 0) > rows:
            cause = f"with {rows:,} of its {counts[key]:,} records"
        elif _PAGES.fullmatch(key) and counts.get(key, 0) > 1:
            cause = f"which has {counts[key]:,} pages"
        elif _MORE.fullmatch(key) and cell not in ("", "False", "0"):
            cause = "and says that another follows"
        else:
            continue
        raise ValueError(
            f"{request.source} is one page of an answer, {cause}. Ask the service for all the "
            f"records at once. To read this page alone, use {option('table', name)}."
        )


def _envelope_fields(node: Any, depth: int = 0) -> Iterator[tuple[str, str]]:
    """The plain values around the data, such as those under "meta" or "pagination"."""
    if isinstance(node, dict) and not _is_dated(node) and depth < 3:
        for key, child in node.items():
            if isinstance(child, dict):
                yield from _envelope_fields(child, depth + 1)
            elif not isinstance(child, list):
                yield key, _cell(child)


def _tables(node: Any, path: str, depth: int) -> Iterator[_Found]:
    if depth > _MAX_DEPTH:
        raise RecursionError
    if not isinstance(node, dict | list) or not node:
        return
    if found := _list_table(node) if isinstance(node, list) else _dict_table(node):
        yield path or "top level", *found
        if isinstance(node, list) or _is_dated(node):
            return
    items = node.items() if isinstance(node, dict) else enumerate(node, 1)
    for key, child in items:
        # Lists of plain values are the columns of their parent.
        is_column = isinstance(node, dict) and (_is_column(child) or _is_dated(child))
        if not (found and (is_column or "columns" in node)):
            yield from _tables(child, f"{path}.{key}".lstrip("."), depth + 1)


def _list_table(items: list[Any]) -> tuple[int, Callable[[Request], Table]] | None:
    sample = items[:_SAMPLE]
    if _is_column(items):
        return (
            (len(items), partial(_from_columns, {"value": items})) if _has_numbers(items) else None
        )
    if all(isinstance(item, list) and _is_column(item) for item in sample):
        rows = [item for item in items if isinstance(item, list)]
        return (len(rows), partial(_from_rows, rows)) if len(rows) > 1 else None
    if not all(isinstance(item, dict) for item in sample) or any(map(_holds_table, sample)):
        return None
    return (len(items), partial(_from_records, items)) if _has_numbers(items) else None


def _dict_table(node: dict[str, Any]) -> tuple[int, Callable[[Request], Table]] | None:
    if _is_dated(node):
        return len(node), partial(_from_keyed, {"": node})
    if _is_column(node.get("columns")) and isinstance(data := node.get("data"), list):
        return len(data), partial(_from_split, node)
    if columns := {key: x for key, x in node.items() if _is_dated(x) and _is_column([*x.values()])}:
        return max(map(len, columns.values())), partial(_from_keyed, columns)
    lists = {key: child for key, child in node.items() if _is_column(child)}
    length = max(map(len, lists.values()), default=0)
    lists = {key: child for key, child in lists.items() if len(child) == length}
    numeric = length > 1 and any(map(_has_numbers, lists.values()))
    return (length, partial(_from_columns, lists)) if numeric else None


def _is_column(node: Any) -> bool:
    return isinstance(node, list) and not any(isinstance(x, dict | list) for x in node[:_SAMPLE])


def _is_dated(node: Any) -> bool:
    """Whether the keys are dates or row numbers."""
    keys = list(islice(node, _SAMPLE)) if isinstance(node, dict) else []
    return len(keys) > 1 and all(key.isdigit() or is_period(key) for key in keys)


def _holds_table(record: dict[str, Any]) -> bool:
    """As one that wraps a series does. A record of one date may have a few footnotes."""
    return any(
        (isinstance(x, list) and len(x) > 2 and _has_numbers(x))
        or _is_dated(x)
        or (isinstance(x, dict) and _holds_table(x))
        for x in record.values()
    )


def _has_numbers(items: list[Any]) -> bool:
    ends = chain(items[:_SAMPLE], items[:: len(items) // _SAMPLE + 1])
    cells = (cell for item in ends for _, cell in _fields(item))
    return any(map(is_number, cells)) or any(isinstance(item, list) for item in items[:1])


def _fields(node: Any, name: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    """The plain values of a record. Those of an inner one are named as in "country.id"."""
    if depth > _MAX_DEPTH:
        raise RecursionError
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _fields(child, f"{name}.{key}" if name else key, depth + 1)
    elif not isinstance(node, list):
        yield name, _cell(node)


def _cell(value: Any) -> str:
    if type(value) is StoredNumber:
        return value
    if isinstance(value, dict | list):
        return "[…]"
    # JSON can spell half a surrogate pair, which is no text.
    return "" if value is None else str(value).strip().encode(errors="replace").decode()


def _from_records(records: list[Any], request: Request) -> Table:
    columns: dict[str, list[str]] = {}
    for row, record in enumerate(records):
        for name, cell in _fields(record):
            if name not in columns:
                check_shape(len(records), len(records) * (len(columns) + 1), request.source)
                columns[name] = [""] * len(records)
            columns[name][row] = cell
    return _from_columns(columns, request)


def _from_keyed(columns: dict[str, dict[str, Any]], request: Request) -> Table:
    """``columns`` map dates or row numbers to values, or to records."""
    keys = list(dict.fromkeys(chain.from_iterable(columns.values())))
    check_shape(len(keys), len(keys) * len(columns), request.source)
    label = "index" if keys[0] in ("0", "1") or "date" in columns else "date"
    records = [{label: key} | {name: x.get(key) for name, x in columns.items()} for key in keys]
    return _from_records(records, request)


def _from_split(node: dict[str, Any], request: Request) -> Table:
    """The names, the rows and perhaps their labels, each in a list of its own."""
    names = list(map(_cell, node["columns"]))
    records = [dict(zip(names, x, strict=False)) if _is_column(x) else x for x in node["data"]]
    labels: Any = node.get("index")
    if _is_column(labels) and len(labels) == len(records):
        label = "index" if labels[:1] in (["0"], ["1"]) or "date" in names else "date"
        records = [{label: key, "": x} for key, x in zip(labels, records, strict=True)]
    return _from_records(records, request)


def _from_rows(rows: list[list[Any]], request: Request) -> Table:
    return find_table([(n, list(map(_cell, x))) for n, x in enumerate(rows, 1) if x], "", request)


def _from_columns(columns: dict[str, list[Any]], request: Request) -> Table:
    length = max(map(len, columns.values()), default=0)
    check_shape(length, length * len(columns), request.source)
    names = [name or "value" for name in columns]
    cells = [list(map(_cell, column)) for column in columns.values()]
    # As among commas, a point in a number is a decimal point.
    return Table(make_frame(names, cells, range(1, length + 1)), separator=",")
