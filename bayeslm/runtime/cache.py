"""Keep the command's compiled code between runs, in the user's cache folder."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

_VARIABLE = "JAX_COMPILATION_CACHE_DIR"
_MOST_BYTES = 500 * 2**20


def use_cache() -> Path | None:
    """Point JAX at the cache, and return it. Without a safe folder to write to, do nothing.

    A user's own setting stands, as do those of a program that has JAX loaded already.
    """
    if _VARIABLE in os.environ or "jax" in sys.modules:
        return None
    try:
        folder = cache_folder()
    except (OSError, RuntimeError):
        return None
    prune(folder, _MOST_BYTES)
    os.environ[_VARIABLE] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
    return folder


def cache_folder() -> Path:
    """The folder, or an ``OSError`` that says why it cannot serve."""
    if chosen := os.environ.get(_VARIABLE):
        return Path(chosen)
    folder = Path(platformdirs.user_cache_dir("bayeslm", appauthor=False)) / "compiled"
    folder.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    folder.mkdir(exist_ok=True, mode=0o700)
    # What is in it gets run. Windows has no such modes, and keeps a user's cache private.
    if hasattr(os, "getuid") and (
        (own := folder.stat()).st_uid != os.getuid() or own.st_mode & 0o022
    ):
        raise PermissionError(f"Other users can write to {folder}.")
    tempfile.TemporaryFile(dir=folder).close()
    return folder


def prune(folder: Path, most_bytes: int) -> None:
    """Delete the oldest entries beyond this size."""
    with suppress(OSError):  # another run may be doing the same
        total = 0
        for entry in sorted(folder.glob("*-cache"), key=lambda one: -one.stat().st_mtime):
            total += entry.stat().st_size
            if total >= most_bytes:
                entry.unlink()
