"""JSON as statistical services and pandas write it: records, rows, columns, or values by date."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from bayeslm.reading.cells import StoredNumber, is_number, is_period, simplify_name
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
_DECODER = json.JSONDecoder(parse_float=StoredNumber, parse_int=StoredNumber, parse_constant=str)


def json_table(text: str, request: Request) -> Table:
    """The one long table in the document. Short ones describe it."""
    containers, commas = text.count("[") + text.count("{"), text.count(",")
    check_shape(max(containers, commas // containers), commas, request.source)
    try:
        document = _parse(text, request)
        _refuse_cubes(document, request)
        found = dict(_tables(document, "", 0))
        longest = max(map(len, found.values()), default=0)
        tables = {name: rows for name, rows in found.items() if len(rows) >= min(longest, 10)}
        if not tables:
            raise ValueError(
                f"{request.source} is JSON, but holds no list of records or numbers. It begins "
                f"{' '.join(text[:200].split())[:120]!r}. Export the data as CSV."
            )
        table = _make_table(choose_table(tables, request), request)
        if request.table is None:
            _refuse_one_page(document, next(iter(tables)), len(table.cells), request)
    except RecursionError:
        raise ValueError(
            f"{request.source} is JSON that is nested deeper than the limit of {_MAX_DEPTH} "
            "levels. Export the data as CSV."
        ) from None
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
    # A path with a digit leads through a date, to the data themselves.
    paths = ((path, x) for path, x in _fields(envelope) if not re.search(r"\d", path))
    fields = {simplify_name(path.rpartition(".")[2]): cell for path, cell in paths}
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


def _tables(node: Any, path: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    """By its path, each table as a list of records, of rows or of plain values."""
    if depth > _MAX_DEPTH:
        raise RecursionError
    if not isinstance(node, dict | list) or not node:
        return
    if found := _list_table(node) if isinstance(node, list) else _dict_table(node):
        yield path or "top level", found
        if isinstance(node, list) or _is_dated(node):
            return
    items = node.items() if isinstance(node, dict) else enumerate(node, 1)
    for key, child in items:
        # Lists of plain values are the columns of their parent.
        is_column = isinstance(node, dict) and (_is_column(child) or _is_dated(child))
        if not (found and (is_column or "columns" in node)):
            yield from _tables(child, f"{path}.{key}".lstrip("."), depth + 1)


def _list_table(items: list[Any]) -> list[Any]:
    sample = items[:_SAMPLE]
    if all(map(_is_column, sample)):
        return items if len(items) > 1 else []
    are_records = all(isinstance(item, dict) and not _holds_table(item) for item in sample)
    return items if (are_records or _is_column(items)) and _has_numbers(items) else []


def _dict_table(node: dict[str, Any]) -> list[Any]:
    if _is_dated(node):
        return _labelled(list(node), list(node.values()), [])
    if _is_column(node.get("columns")) and isinstance(node.get("data"), list):
        names, labels = list(map(_cell, node["columns"])), node.get("index", [])
        records = [dict(zip(names, x, strict=False)) if _is_column(x) else x for x in node["data"]]
        has_labels = _is_column(labels) and len(labels) == len(records) > 0
        return _labelled(labels, records, names) if has_labels else records
    if columns := {key: x for key, x in node.items() if _is_dated(x) and _is_column([*x.values()])}:
        labels = list(dict.fromkeys(chain(*columns.values())))
        records = [{name: x.get(label) for name, x in columns.items()} for label in labels]
        return _labelled(labels, records, list(columns))
    lists = {key: child for key, child in node.items() if _is_column(child)}
    length = max(map(len, lists.values()), default=0)
    lists = {key: child for key, child in lists.items() if len(child) == length}
    if length < 2 or not any(map(_has_numbers, lists.values())):
        return []
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _labelled(labels: list[Any], records: list[Any], names: list[str]) -> list[Any]:
    """Records with their dates or row numbers. ``names`` are the fields that they have already."""
    key = "index" if labels[0] in ("0", "1") or "date" in names else "date"
    return [{key: label, "": record} for label, record in zip(labels, records, strict=True)]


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


def _make_table(records: list[Any], request: Request) -> Table:
    if isinstance(records[0], list):
        rows = [(n, list(map(_cell, x))) for n, x in enumerate(records, 1) if x and type(x) is list]
        return find_table(rows, "", request)
    columns: dict[str, list[str]] = {}
    for row, record in enumerate(records):
        for name, cell in _fields(record):
            if name not in columns:
                check_shape(len(records), len(records) * (len(columns) + 1), request.source)
                columns[name] = [""] * len(records)
            columns[name][row] = cell
    names, lines = [name or "value" for name in columns], range(1, len(records) + 1)
    # As among commas, a point in a number is a decimal point.
    return Table(make_frame(names, list(columns.values()), lines), separator=",")
