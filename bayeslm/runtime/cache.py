"""The folder of compiled programs: private, of bounded size, and shared by several processes.

An entry is a checksum and then its content. It is written under another name and then renamed, so
that a reader never sees half of one.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs

from bayeslm.runtime.files import draft_name

VARIABLE = "BAYESLM_CACHE_DIR"
_MOST_BYTES = 500 * 2**20
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path | None:
    """The folder, None if the user wants none, or an ``OSError`` that says why it cannot serve."""
    chosen = os.environ.get(VARIABLE)
    if chosen is None:
        chosen = os.path.join(platformdirs.user_cache_dir("bayeslm", appauthor=False), "compiled")
    if chosen in ("", "off"):
        return None
    folder = Path(os.path.expanduser(chosen))
    folder.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    folder.mkdir(exist_ok=True, mode=0o700)
    if not _is_private(folder.stat()):
        raise PermissionError(f"Other users can write to {folder}.")
    return folder


def read(name: str) -> bytes | None:
    """An entry, if it is there and whole."""
    with suppress(OSError):
        if (folder := cache_folder()) is None:
            return None
        with (path := folder / f"{name}-cache").open("rb") as file:
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
            trusted = _is_private(os.fstat(file.fileno()))
        if trusted and checksum == _checksum(name, content):
            with suppress(OSError):
                path.touch()  # the entries that were used last are pruned last
            return content
    return None


def write(name: str, content: bytes) -> None:
    """Keep an entry if that can be done. A run must not fail for a full or read-only disk."""
    with suppress(OSError):
        if (folder := cache_folder()) is None:
            return
        scratch = folder / draft_name("-cache")
        try:
            scratch.touch(0o600, exist_ok=False)
            scratch.write_bytes(_checksum(name, content) + content)
            os.replace(scratch, folder / f"{name}-cache")
        finally:
            scratch.unlink(missing_ok=True)
        _prune(folder)


def _prune(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit."""
    with suppress(OSError):  # another run may be doing the same
        total = 0
        for entry in sorted(folder.glob("*-cache"), key=lambda one: -one.stat().st_mtime):
            total += entry.stat().st_size
            if total >= _MOST_BYTES:
                entry.unlink()


def _is_private(status: os.stat_result) -> bool:
    """What is in the cache gets run. Windows has no such modes, and keeps a user's own private."""
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()
