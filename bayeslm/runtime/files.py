"""Writing a file so that it is either whole or not there."""

import errno
import os
import re
import stat
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

WINDOWS = os.name == "nt"

_RESERVED = re.compile(r'[<>:"|?*\x00-\x1f]|^(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\.|$)', re.I)
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)  # seconds between attempts to replace a file that is open


def user_path(path: str | os.PathLike[str]) -> Path:
    """With ``~`` expanded. Unlike ``Path.expanduser``, it accepts a name such as ``~draft.png``."""
    return Path(os.path.expanduser(path))


def draft_name(suffix: str) -> str:
    """A name that no file has.

    In a folder that Windows denies to the user, `tempfile` tries two billion names before it fails.
    """
    return f".{uuid.uuid4().hex}{suffix}"


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The file that ``path`` leads to, or an ``OSError`` that says why it cannot be written."""
    if WINDOWS and (reserved := _RESERVED.search(Path(path).name)):
        raise OSError(
            f"Cannot write {path}: Windows reserves {reserved[1] or reserved[0]!r} in the name of "
            "a file. Choose another name."
        )
    file = user_path(path).resolve()
    if file.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if file.exists() and not file.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    if WINDOWS and file.exists() and not file.stat().st_mode & stat.S_IWRITE:
        raise PermissionError(f"Cannot write {path}: it is read-only. Choose another name.")
    with naming_a_full_disk(path):
        if not _takes_files(file.parent):
            raise PermissionError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return file


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch path to write to, which replaces ``path`` only if the block succeeds.

    An older file's permissions and group pass to the new one.
    """
    file = check_writable(path)
    scratch = file.with_name(draft_name(file.suffix))
    older = file.stat() if file.exists() else None
    try:
        with naming_a_full_disk(path, " The older file is unchanged." if older else ""):
            if older:
                scratch.touch(0o600)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if older:
                _take_permissions(scratch, older)
            _replace(scratch, file, path)
    finally:
        with suppress(OSError):  # an error here would hide why the writing failed
            scratch.unlink()


@contextmanager
def naming_a_full_disk(what: str | os.PathLike[str], note: str = "") -> Iterator[None]:
    """Say what could not be written, if the block runs out of space."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        message = f"Cannot write {what}: the disk is full. Free some space.{note}"
        raise OSError(error.errno, message) from error


def _takes_files(folder: Path) -> bool:
    """Whether a file can be made there, by trying: ``os.access`` ignores access lists."""
    trial = folder / draft_name("")
    try:
        trial.touch(exist_ok=False)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            return False
        raise
    with suppress(OSError):
        trial.unlink()
    return True


def _take_permissions(file: Path, older: os.stat_result) -> None:
    with suppress(AttributeError, OSError):  # on Windows, or a group that is not the user's
        os.chown(file, -1, older.st_gid)
    with suppress(OSError):  # on a file system that has no permissions
        file.chmod(stat.S_IMODE(older.st_mode))


def _replace(scratch: Path, file: Path, name: str | os.PathLike[str]) -> None:
    """Windows refuses while either is open, and a virus scanner briefly opens every new file."""
    for pause in (*_PAUSES, None):
        try:
            return os.replace(scratch, file)
        except PermissionError as error:
            if pause is None:
                raise PermissionError(
                    f"Cannot write {name}: another program has it open, or it is protected. Close "
                    "it there, or choose another name."
                ) from error
            time.sleep(pause)
