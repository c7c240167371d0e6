"""Run a compiled parser in a process of its own.

A damaged file can make such a parser abort, loop, or ask for any amount of memory, and Python can
catch none of these. This file is also the script that the process runs, so it imports nothing of
the package.
"""

import faulthandler
import io
import math
import os
import pickle
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_BASE_BYTES = 300 * 2**20
_BYTES_PER_BYTE = 30  # of memory, for each byte of the unpacked file
_MOST_TEXTS = 100_000
_PATIENCE = 5  # seconds on the clock for each of the processor's, as the machine may be busy


def run_isolated(parser: Callable[[bytes], Any], content: bytes) -> Any:
    """What a function of this file returns. It fails with ``MemoryError`` or ``RuntimeError``."""
    path = os.pathsep.join(filter(None, sys.path))
    done = subprocess.run(
        [sys.executable, "-P", __file__, parser.__name__],
        input=content,
        capture_output=True,
        # The buffers of NumPy's threads would count towards the limit on memory.
        env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
    )
    if done.returncode == 0:
        return pickle.loads(done.stdout)  # written by this script, not taken from the file
    message = done.stderr.decode(errors="replace").strip()
    if "MemoryError" in message or "memory allocation" in message:
        raise MemoryError
    raise RuntimeError(message.rpartition("\n")[2].split(": ", 1)[-1] or "its parser failed")


def calamine_sheets(content: bytes) -> list[tuple[str, bool, list[list[Any]]]]:
    """The title of each sheet, whether it is visible, and its rows."""
    import python_calamine as calamine

    size = len(content)
    if content.startswith(b"PK"):
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    _limit(_BASE_BYTES + _BYTES_PER_BYTE * size, seconds=5 + size // 10**6)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    return [
        (
            sheet.name,
            sheet.visible == calamine.SheetVisibleEnum.Visible,
            book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False),
        )
        for sheet in book.sheets_metadata
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]


def probe_hdf5(content: bytes) -> None:
    """Read the attributes and the texts, on which the HDF5 library can loop if they are damaged."""
    import h5py

    def visit(_: str, item: Any) -> None:
        for name in item.attrs:
            with suppress(OSError, TypeError):  # of a type that h5py lacks, and xarray skips
                item.attrs[name]
        if isinstance(item, h5py.Dataset) and item.dtype.kind == "O" and item.ndim == 1:
            item[:_MOST_TEXTS]

    _limit(_BASE_BYTES + _BYTES_PER_BYTE * len(content), seconds=2 + len(content) // 10**6)
    with h5py.File(io.BytesIO(content)) as file:
        dict(file.attrs)
        file.visititems(visit)


def _limit(memory: int, seconds: int) -> None:
    if sys.platform == "linux":  # the others do not enforce a limit on memory
        import resource

        spent = math.ceil(time.process_time())
        limits = {resource.RLIMIT_DATA: memory, resource.RLIMIT_CPU: spent + seconds}
        for kind, wanted in (limits | {resource.RLIMIT_CORE: 0}).items():
            hard = resource.getrlimit(kind)[1]
            resource.setrlimit(kind, (wanted if hard < 0 else min(wanted, hard), hard))
    else:  # this timer needs no signal, and ends even a parser that holds the interpreter lock
        nowhere = os.open(os.devnull, os.O_WRONLY)
        faulthandler.dump_traceback_later(_PATIENCE * seconds, exit=True, file=nowhere)


if __name__ == "__main__":
    pickle.dump(globals()[sys.argv[1]](sys.stdin.buffer.read()), sys.stdout.buffer)
