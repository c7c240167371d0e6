"""Text files: delimited, in fixed widths, or JSON."""

import re

import numpy as np

from bayeslm.reading.delimited import split_rows
from bayeslm.reading.encoding import decode
from bayeslm.reading.formats.json_records import json_table
from bayeslm.reading.request import Request
from bayeslm.reading.sources import MAX_ROWS, check_shape
from bayeslm.reading.table import Table
from bayeslm.reading.table_detection import find_table

_JSON = r'\s*(\{\s*["}]|\[\s*[\[{\]]|\[\s*("[^"\n]*"|-?[\d.eE+-]+|null|NaN)\s*(,|\]\s*$))'
_JSON_AS_TITLE = r"[^\n]*[}\]] *\n\s*[^\s{}\[\],]"  # one line of it, above a table
_MARKUP = r"\s*<(!doctype|html|\?xml|table)"
_CHUNK = 2**20


def text_table(content: bytes | str, request: Request) -> Table:
    _check_size(content.encode(errors="replace") if isinstance(content, str) else content, request)
    text = decode(content, request)
    if re.match(_MARKUP, text, re.IGNORECASE):
        raise ValueError(
            f"{request.source} is a web page or XML, not a table. Export the data as CSV."
        )
    if re.match(_JSON, text) and not re.match(_JSON_AS_TITLE, text):
        return json_table(text, request)
    return find_table(*split_rows(text, request), request)


def _check_size(content: bytes, request: Request) -> None:
    """Before the text is decoded and split, which would take many times its size."""
    if len(content) <= MAX_ROWS:
        return
    is_json = re.match(_JSON, content[:1000].decode("utf-8-sig", "replace"))
    counts = dict.fromkeys(b"\n\r,;\t|[{", 0)
    words = 0
    for start in range(0, len(content), _CHUNK):
        chunk = np.frombuffer(content, np.uint8)[start : start + _CHUNK]
        counts = {mark: n + int(np.count_nonzero(chunk == mark)) for mark, n in counts.items()}
        words += int(np.count_nonzero((chunk[:-1] <= ord(" ")) & (chunk[1:] > ord(" "))))
        feeds, returns, commas, *separators, arrays, objects = counts.values()
        if is_json:
            rows, cells = max(arrays + objects, commas // max(arrays + objects, 1)), commas
        else:
            rows, cells = max(feeds, returns), max(commas, *separators)
            cells = cells if cells >= rows / 2 and cells else words
        check_shape(rows, cells, request.source)
