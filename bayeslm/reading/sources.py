"""The bytes of a file, a stream or standard input, within the limits on size."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from bayeslm.data.display import join_names
from bayeslm.data.series import MAX_LENGTH

MAX_BYTES = 250_000_000
MAX_CELLS = 30_000_000
MAX_ROWS = MAX_LENGTH + 1_000  # with room for titles and footnotes

Source = str | os.PathLike[str] | IO[Any]

_TOO_LARGE = "Save the dates and the series that you need in a file of their own."
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"ARROW1": "a Feather file",
    b"<stata_dta>": "a Stata file",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
}


def source_name(path: Source) -> str:
    """What messages call the input."""
    if isinstance(path, str | os.PathLike):
        return "standard input" if path == "-" else str(os.fspath(path))
    if not hasattr(path, "read"):
        raise ValueError(
            f"path must be a file's path, '-' or an open file, not {type(path).__name__}."
        )
    name = getattr(path, "name", None)
    return name if isinstance(name, str) else "the input"


def load(path: Source, name: str) -> bytes | str:
    """All of the input. Only a stream that was opened as text gives text."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("Nothing is piped to standard input. Pipe a file in, or name one.")
        content = _read(getattr(sys.stdin, "buffer", sys.stdin), name)
    elif isinstance(path, str | os.PathLike):
        content = _read_path(os.path.expanduser(path), name)
    else:
        content = _read(path, name)
    if isinstance(content, str):
        return content
    if content.startswith(b"\x1f\x8b"):
        try:
            content = _read(gzip.GzipFile(fileobj=io.BytesIO(content)), f"{name}, unpacked,")
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"{name} is a damaged gzip file. Fetch it again.") from error
    for mark, what in _OTHER_FORMATS.items():
        if isinstance(content, bytes) and content.startswith(mark):
            raise ValueError(f"{name} is {what}. Save the data as CSV, xlsx or Parquet.")
    return content


def check_bytes(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB. {_TOO_LARGE}"
        )


def check_shape(rows: int, cells: int, name: str) -> None:
    if rows > MAX_ROWS:
        raise ValueError(
            f"{name} has more rows than the limit of {MAX_LENGTH:,}. Split or aggregate it."
        )
    if cells > MAX_CELLS:
        raise ValueError(f"{name} has more cells than the limit of {MAX_CELLS:,}. {_TOO_LARGE}")


@contextmanager
def refuse_if_damaged(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the libraries raise whatever their parsers run into
        raise ValueError(
            f"{name} is a damaged or incomplete {kind} file "
            f"({join_names([error])}). Save or fetch it again."
        ) from error


def _read_path(path: str, name: str) -> bytes | str:
    if os.path.isdir(path):
        raise IsADirectoryError(f"{name} is a folder. Name a file in it.")
    try:
        with open(path, "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size, name)
            return _read(file, name)
    except FileNotFoundError:
        advice = "Download it first." if "://" in name else "Check the path."
        raise FileNotFoundError(f"There is no file {name}. {advice}") from None


def _read(file: Any, name: str) -> bytes | str:
    """In pieces, since a pipe has no size and may have no end."""
    pieces, size = [], 0
    try:
        while piece := file.read(2**22):
            pieces.append(piece)
            size += len(piece)
            check_bytes(size, name)
    except UnicodeError as error:
        raise ValueError(
            f"{name} was opened as text in the wrong encoding. Open it with mode 'rb'."
        ) from error
    return "".join(pieces) if pieces and isinstance(pieces[0], str) else b"".join(pieces)
