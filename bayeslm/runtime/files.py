"""Writing a file so that it is either whole or not there."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The file that ``path`` leads to, or an ``OSError`` that says why it cannot be written."""
    file = Path(path).expanduser().resolve()
    if file.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if file.exists() and not file.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    if not os.access(file.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return file


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch path to write to, which replaces ``path`` only if the block succeeds."""
    file = check_writable(path)
    scratch = file.with_name(f".{uuid.uuid4().hex}{file.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(file)
    finally:
        scratch.unlink(missing_ok=True)
