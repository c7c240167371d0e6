"""Writing a file so that it is either whole or not there."""

import errno
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    """Give a scratch path to write to, which replaces ``path`` only if the block succeeds.

    An older file's permissions and group pass to the new one.
    """
    file = check_writable(path)
    scratch = file.with_name(f".{uuid.uuid4().hex}{file.suffix}")
    older = file.stat() if file.exists() else None
    try:
        if older:
            scratch.touch(0o600)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if older:
            with suppress(AttributeError, OSError):  # on Windows, or a group that is not the user's
                os.chown(scratch, -1, older.st_gid)
            with suppress(OSError):  # on a file system that has no permissions
                scratch.chmod(stat.S_IMODE(older.st_mode))
        scratch.replace(file)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        kept = " The older file is unchanged." * bool(older)
        message = f"Cannot write {path}: the disk is full. Free some space.{kept}"
        raise OSError(error.errno, message) from error
    finally:
        scratch.unlink(missing_ok=True)
