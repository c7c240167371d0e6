"""Take a file out of its zip archive or its compression, within the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from typing import Any

from bayeslm.data.display import join_names
from bayeslm.reading.request import Request, option
from bayeslm.reading.sources import check_bytes, read_all, refuse_if_damaged

ZIP_MARK = rb"PK\x03\x04|PK\x05\x06"

_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_MAX_LAYERS = 3  # an archive can be made to hold itself
_DESCRIPTION = re.compile(r"read.?me|meta.?dat|licen[cs]e|\.(pdf|html?|md|xml|docx?)$", re.I)


def unpack(content: bytes | str, request: Request) -> bytes | str:
    """The innermost file. A workbook is a zip archive too, and stays whole."""
    used, name = 0, f"{request.source}, unpacked,"
    for _ in range(_MAX_LAYERS + 1):
        if isinstance(content, str) or (opened := _open(content, used, request)) is None:
            return content
        kind, stream = opened
        with refuse_if_damaged(request.source, kind), stream:
            content = read_all(stream, name, used)
        used += len(content)
    raise ValueError(f"{request.source} is packed more than {_MAX_LAYERS} times. Unpack it.")


def zip_names(content: bytes) -> list[str]:
    return zipfile.ZipFile(io.BytesIO(content)).namelist()


def _open(content: bytes, used: int, request: Request) -> tuple[str, Any] | None:
    for kind, (mark, open_stream) in _COMPRESSIONS.items():
        if re.match(mark, content):
            return kind, open_stream(io.BytesIO(content))
    if not re.match(ZIP_MARK, content):
        return None
    with refuse_if_damaged(request.source, "zip or xlsx"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    names = archive.namelist()
    is_workbook = "content.xml" in names or any(name.startswith("xl/workbook") for name in names)
    parts = archive.infolist() if is_workbook else [_member(archive, request)]
    check_bytes(used + sum(part.file_size for part in parts), f"{request.source}, unpacked,")
    # zipfile unpacks the other methods whole, whatever size the archive declares.
    usual = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if any(part.flag_bits & 1 or part.compress_type not in usual for part in parts):
        raise ValueError(f"{request.source} has a password or an unusual compression. Unpack it.")
    with refuse_if_damaged(request.source, "zip"):
        return None if is_workbook else ("zip", archive.open(parts[0]))


def _member(archive: zipfile.ZipFile, request: Request) -> zipfile.ZipInfo:
    """The file of data, beside those that describe it and those that a file manager hides."""
    hidden = re.compile(r"(^|/)(\.[^/.]|__MACOSX|$)")
    files = [file for file in archive.infolist() if not hidden.search(file.filename)]
    if not files or "[Content_Types].xml" in archive.namelist():
        raise ValueError(
            f"{request.source} is an empty zip archive or a document, not a table. "
            "Save the data as CSV or xlsx."
        )
    if (place := request.choose("member", [file.filename for file in files])) is not None:
        return files[place]
    data = [file for file in files if not _DESCRIPTION.search(file.filename)] or files
    if len(data) > 1:
        raise ValueError(
            f"{request.source} holds several files: {join_names(file.filename for file in data)}. "
            f"Choose one with {option('member')}."
        )
    if len(files) > 1:
        request.notice(f"Read {data[0].filename!r}. For another file, use {option('member')}.")
    return data[0]
