"""What the caller asks for, and the bytes of the input, unpacked within the limits on size."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import IO, Any

from bayeslm.data.arguments import check_choice
from bayeslm.data.display import join_names
from bayeslm.data.series import MAX_LENGTH
from bayeslm.errors import DataWarning, noted, notice
from bayeslm.reading.cells import normalise

MAX_BYTES = 250_000_000
MAX_CELLS = 30_000_000
MAX_ROWS = MAX_LENGTH + 1_000  # with room for titles and footnotes
FREQUENCIES = ("year", "quarter", "month", "day")
ZIP_MARK = rb"PK\x03\x04|PK\x05\x06"

Source = str | os.PathLike[str] | IO[Any]

_CHOICES = {
    "transform": ("log", "diff", "logdiff", "sqrt"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "frequency": FREQUENCIES,
}
_PARTS = {"sheet": "a workbook", "table": "a file of several tables", "member": "a zip archive"}
_TOO_LARGE = "Save the dates and the series that you need in a file of their own."
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ": lzma}
_MAX_LAYERS = 3  # an archive can be made to hold itself
_DESCRIPTION = re.compile(r"read.?me|meta.?dat|licen[cs]e|\.(pdf|html?|md|xml|docx?)$", re.I)


@dataclass
class Request:
    """The keywords of `read_series`, and the notes that the reader has for the caller.

    ``source`` names the file in messages, and ``regressors`` are further columns to be read.
    """

    source: str
    regressors: Sequence[str] = ()
    column: str | None = None
    where: Any = None
    start: object = None
    end: object = None
    transform: str | None = None
    date_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    table: str | int | None = None
    member: str | int | None = None
    frequency: str | None = None
    na_values: Any = None
    zero_values: Any = None
    missing: str = "keep"
    used_choices: set[str] = field(default_factory=set)
    notes: list[str | DataWarning] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Check the keywords, and turn names and codes into text."""
        for keyword, choices in _CHOICES.items():
            if (value := getattr(self, keyword)) is not None:
                check_choice(option(keyword), value, choices)
        check_choice(option("missing"), self.missing, ("drop", "keep"))
        if not isinstance(self.where, Mapping | None):
            raise ValueError(
                f"where must be a dict, such as {{'LOCATION': 'USA'}}; got {self.where!r}."
            )
        self.where = {str(name): str(value) for name, value in (self.where or {}).items()}
        for keyword in ("column", "date_column", "encoding"):
            if (value := getattr(self, keyword)) is not None:
                setattr(self, keyword, str(value))
        # An empty list of codes says that there are none, as "none" does.
        self.na_values = [] if self.na_values is None else _codes(self.na_values) or ["none"]
        self.zero_values = [] if self.zero_values is None else _codes(self.zero_values)

    def notice(self, text: str) -> None:
        self.notes.append(text)

    def choose(self, keyword: str, names: Sequence[str], likely: Sequence[int]) -> int:
        """The place of the sheet, table or member asked for, or else of the only likely one."""
        self.used_choices.add(keyword)
        if (given := getattr(self, keyword)) is not None:
            numbers = [str(n + 1) for n in range(len(names))]
            choices = [name.strip().casefold() for name in (*names, *numbers)]
            if (asked := str(given).strip().casefold()) not in choices:
                raise self.lacks(f"{keyword} {given!r}", keyword, names)
            return choices.index(asked) % len(names)
        kind = "file" if keyword == "member" else keyword
        if len(likely) > 1:
            raise self.has_several(f"{kind}s", keyword, [names[n] for n in likely])
        place = likely[0]
        if len(names) > 1:
            self.notice(f"Read the {kind} {names[place]!r}. For another, use {option(keyword)}.")
        return place

    def lacks(self, what: str, keyword: str, choices: Iterable[object]) -> ValueError:
        names = join_names(choices, 50) or "none"
        return ValueError(f"{self.source} has no {what}. Give {option(keyword)} one of: {names}.")

    def has_several(
        self, what: str, keyword: str, choices: Iterable[object], advice: str = ""
    ) -> ValueError:
        cause = f"{self.source} has several {what}: {join_names(choices, 50)}."
        return ValueError(f"{cause} Choose one with {option(keyword)}. {advice}".rstrip())

    def check_choices(self) -> None:
        """Refuse a choice among parts that the file does not have."""
        for keyword, kind in _PARTS.items():
            if getattr(self, keyword) is not None and keyword not in self.used_choices:
                raise ValueError(f"{option(keyword)} was given, but {self.source} is not {kind}.")

    def emit_notes(self) -> list[str]:
        """Give the notices and warnings. They wait until now, so that a refusal stands alone."""
        distinct = {str(note): note for note in self.notes}.values()
        return [notice(note) if isinstance(note, str) else noted(note) for note in distinct]


class SeveralSeriesError(ValueError):
    """The file has several: these ``columns``, or the groups of rows that a ``key`` names."""

    def __init__(self, text: str, columns: Sequence[str] = (), key: str | None = None) -> None:
        super().__init__(text)
        self.columns, self.key = columns, key


class TooLargeError(ValueError):
    """Content past a limit, which is no sign of damage."""


def _codes(codes: Any) -> list[str]:
    many = isinstance(codes, Iterable) and not isinstance(codes, str)
    return [normalise(str(code).strip()) for code in (codes if many else [codes])]


def option(keyword: str, *values: str) -> str:
    """An option as it is written on the command line and in Python."""
    flag = "--" + keyword.replace("_", "-")
    if not values:
        return f"{flag} ({keyword}= in Python)"
    # After a space, a value that begins with a dash would be taken for a flag.
    flag += "=" if values[0].startswith("-") else " "
    flags = " or ".join(flag + (value if value.isalnum() else repr(value)) for value in values)
    return f"{flags} ({keyword}={' or '.join(map(repr, values))} in Python)"


def quote(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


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
    except MemoryError:
        raise TooLargeError(
            f"{name} unpacks to more cells than the limit for a file of its size, or is damaged. "
            "Save the series that you need as CSV."
        ) from None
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


def load(path: Source, request: Request) -> bytes:
    """All of the input, out of any archive."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("Nothing is piped to standard input. Pipe a file in, or name one.")
        path = getattr(sys.stdin, "buffer", sys.stdin)
    with _open_path(path) if isinstance(path, str | os.PathLike) else nullcontext(path) as file:
        content = _read_all(file, request.source)
        if isinstance(file.read(0), str):
            request.encoding = "utf-8"
    for _ in range(_MAX_LAYERS + 1):
        if (packed := _packed_stream(content, request)) is None:
            return content
        with refuse_if_damaged(request.source, "compressed"), packed:
            content = _read_all(packed, f"{request.source}, unpacked,")
    raise ValueError(f"{request.source} is packed more than {_MAX_LAYERS} times. Unpack it.")


def _open_path(path: str | os.PathLike[str]) -> IO[bytes]:
    try:
        return open(os.path.expanduser(path), "rb")
    except OSError as error:
        if not os.path.exists(os.path.expanduser(path)):
            advice = "Download it first." if "://" in str(path) else "Check the path."
            raise FileNotFoundError(f"There is no file {path}. {advice}") from None
        advice = "Name a file that you may read, and that no other program has open."
        raise type(error)(f"Cannot read {path}: {error.strerror}. {advice}") from None


def _read_all(file: IO[Any], name: str) -> bytes:
    """In pieces, since a pipe has no size and may have no end. Text becomes UTF-8."""
    content = io.BytesIO()
    try:
        while piece := file.read(2**22):
            content.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
            check_bytes(content.tell(), name)
    except UnicodeError as error:
        raise ValueError(
            f"{name} was opened as text in the wrong encoding. Open it with mode 'rb'."
        ) from error
    return content.getvalue()


def _packed_stream(content: bytes, request: Request) -> IO[bytes] | None:
    """The file inside, if there is one. A workbook is a zip archive that stays whole."""
    for mark, library in _COMPRESSIONS.items():
        if re.match(mark, content):
            return library.open(io.BytesIO(content), "rb")
    if not re.match(ZIP_MARK, content):
        return None
    with refuse_if_damaged(request.source, "zip or xlsx"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    names = archive.namelist()
    is_workbook = "content.xml" in names or any(name.startswith("xl/workbook") for name in names)
    parts = archive.infolist() if is_workbook else [_member(archive, request)]
    check_bytes(sum(part.file_size for part in parts), f"{request.source}, unpacked,")
    # zipfile unpacks the other methods whole, whatever size the archive declares.
    usual = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if any(part.flag_bits & 1 or part.compress_type not in usual for part in parts):
        raise ValueError(f"{request.source} has a password or an unusual compression. Unpack it.")
    with refuse_if_damaged(request.source, "zip"):
        return None if is_workbook else archive.open(parts[0])


def _member(archive: zipfile.ZipFile, request: Request) -> zipfile.ZipInfo:
    """The file of data, beside those that describe it and those that a file manager hides."""
    hidden = re.compile(r"(^|/)(\.[^/.]|__MACOSX|$)")
    files = [file for file in archive.infolist() if not hidden.search(file.filename)]
    if not files or "[Content_Types].xml" in archive.namelist():
        raise ValueError(
            f"{request.source} is an empty zip archive or a document, not a table. "
            "Save the data as CSV or xlsx."
        )
    names = [file.filename for file in files]
    data = [n for n, name in enumerate(names) if not _DESCRIPTION.search(name)]
    return files[request.choose("member", names, data or range(len(files)))]
