"""Hold an R file's vectors against the limits before parsing, which is slow and copies them.

The file is a row of items. Each starts with four bytes of flags, of which the last is its type, and
a vector goes on with its length and its elements (R Internals, section 1.8).
"""

import re
from collections.abc import Iterator

from bayeslm.reading.sources import check_shape

_HEADER = re.compile(rb"(?:RDX\d\n)?X\n(?:\0\0\0\x02.{8}|\0\0\0\x03.{12}[^\0]*)", re.DOTALL)
# By type: logical, integer, real, complex, raw, and then texts and lists, whose elements are items.
_ELEMENT_BYTES = {10: 4, 13: 4, 14: 8, 15: 16, 24: 1, 16: 0, 19: 0}
_RAW, _HAS_ATTRIBUTES = 24, 2
# A string has no zero byte, so it ends where the next item begins.
_UP_TO_A_VECTOR = re.compile(
    rb"(?:\0..\x09.{4}[^\0]*+|...[^%b])*+..(.)(.)(.{4})" % bytes(_ELEMENT_BYTES), re.DOTALL
)
_DIM = b"\0\0\0\x03dim"
# A name is spelt out once, and then referred to by a number that ends in 255.
_SHAPE = re.compile(rb"(?:%b|\xff)\0\0\0\x0d\0\0\0\x02(.{4})" % _DIM, re.DOTALL)
_NEAR = 400  # bytes, after a matrix's elements


def check_lengths(content: bytes, name: str) -> None:
    """Raise a `TooLargeError` if a vector has too many rows, or all together too many cells."""
    cells, has_matrix = 0, _DIM in content
    for length, has_attributes, end in _vectors(content):
        rows, cells = length, cells + length
        if has_matrix and has_attributes:  # a matrix is one vector, with its shape after it
            shape = _SHAPE.search(content, end, end + _NEAR)
            rows = min(int.from_bytes(shape[1]), length) if shape else 0
        check_shape(rows, cells, name)


def _vectors(content: bytes) -> Iterator[tuple[int, bool, int]]:
    """Each one's length, whether it has attributes, and where they begin. Damage ends the list."""
    end = header.end() if (header := _HEADER.match(content)) else len(content)
    while found := _UP_TO_A_VECTOR.match(content, end):
        flags, kind, length = map(int.from_bytes, found.groups())
        end = found.end() + length * _ELEMENT_BYTES[kind]
        if max(end, found.end() + length) > len(content):
            return
        if kind != _RAW:
            yield length, bool(flags & _HAS_ATTRIBUTES), end
