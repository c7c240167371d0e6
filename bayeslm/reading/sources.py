"""The bytes of a file, a stream or standard input, within the limits on size."""

import errno
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import IO, Any

from bayeslm.data.display import join_names
from bayeslm.data.series import MAX_LENGTH

MAX_BYTES = 250_000_000
MAX_CELLS = 30_000_000
MAX_ROWS = MAX_LENGTH + 1_000  # with room for titles and footnotes

Source = str | os.PathLike[str] | IO[Any]

_TOO_LARGE = "Save the dates and the series that you need in a file of their own."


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
        return read_all(getattr(sys.stdin, "buffer", sys.stdin), name)
    if isinstance(path, str | os.PathLike):
        return _read_path(os.path.expanduser(path), name)
    return read_all(path, name)


class TooLargeError(ValueError):
    """Content past a limit, which is no sign of damage."""


def check_bytes(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise TooLargeError(
            f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB. {_TOO_LARGE}"
        )


def check_shape(rows: int, cells: int, name: str) -> None:
    if rows > MAX_ROWS:
        raise TooLargeError(
            f"{name} has more rows than the limit of {MAX_LENGTH:,}. Split or aggregate it."
        )
    if cells > MAX_CELLS:
        raise TooLargeError(f"{name} has more cells than the limit of {MAX_CELLS:,}. {_TOO_LARGE}")


@contextmanager
def refuse_if_damaged(name: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles, classes and attributes that they skip
            yield
    except TooLargeError:
        raise
    except Exception as error:  # the libraries raise whatever their parsers run into
        raise ValueError(
            f"{name} is a damaged or incomplete {kind} file "
            f"({join_names([str(error) or type(error).__name__])}). Save or fetch it again."
        ) from error


def import_extra(module: str, package: str, what: str) -> ModuleType:
    """A library that is not installed by default. ``what`` says why it is needed."""
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(
            f"{what}, which needs {package}. Run: pip install {package} (or install bayeslm with "
            "its [formats] extra)."
        ) from None


def _read_path(path: str, name: str) -> bytes | str:
    if os.path.isdir(path):
        raise IsADirectoryError(f"{name} is a folder. Name a file in it.")
    try:
        with open(path, "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size, name)
            return read_all(file, name)
    except PermissionError:
        raise PermissionError(
            f"Cannot read {name}: it is protected, or another program has it open. Close it there, "
            "or read a copy."
        ) from None
    except OSError as error:
        # Windows calls a name invalid if it has a character such as ? or :, as a URL does.
        if error.errno not in (errno.ENOENT, errno.EINVAL):
            raise
        advice = "Download it first." if "://" in name else "Check the path."
        raise FileNotFoundError(f"There is no file {name}. {advice}") from None


def read_all(file: Any, name: str, used: int = 0) -> Any:
    """In pieces, since a pipe has no size and may have no end. ``used`` counts to the limit."""
    content: Any = io.BytesIO()  # unlike a list of pieces, it is not copied at the end
    try:
        while piece := file.read(2**22):
            if isinstance(piece, str) and not content.tell():
                content = io.StringIO(newline="")
            used += content.write(piece)
            check_bytes(used, name)
    except UnicodeError as error:
        raise ValueError(
            f"{name} was opened as text in the wrong encoding. Open it with mode 'rb'."
        ) from error
    return content.getvalue()
