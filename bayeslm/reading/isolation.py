"""Run a compiled parser in a process of its own.

A damaged file can make such a parser abort, loop, or ask for any amount of memory, and Python can
catch none of these. This file is also the script that the process runs, so it imports nothing of
the package.
"""

import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

Sheet = tuple[str, bool, Any]  # its title, whether it is visible, and its rows
_BASE_BYTES = 300 * 2**20
_BYTES_PER_BYTE = 30  # of memory, for each byte of the unpacked file
_BASE_SECONDS = 20  # on the clock, with room for a busy machine
_MOST_TEXTS = 100_000


def run_isolated(parser: Callable[[bytes], Any], content: bytes, size: int) -> Any:
    """What a function of this file returns, given content that unpacks to ``size`` bytes."""
    path, memory = os.pathsep.join(filter(None, sys.path)), _BASE_BYTES + _BYTES_PER_BYTE * size
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__, parser.__name__, str(memory)],
            input=content,
            capture_output=True,
            timeout=_BASE_SECONDS + 5 * size // 10**6,
            # The buffers of NumPy's threads would count towards the limit on memory.
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        raise RuntimeError("its parser did not finish") from None
    if done.returncode == 0:
        return pickle.loads(done.stdout)  # written by this script, not taken from the file
    message = done.stderr.decode(errors="replace").strip()
    if "MemoryError" in message or "memory allocation" in message:
        raise MemoryError
    raise RuntimeError(message.rpartition("\n")[2].split(": ", 1)[-1] or "its parser failed")


def calamine_sheets(content: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = []
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            sheets.append((sheet.name, sheet.visible == SheetVisibleEnum.Visible, rows))
    return sheets


def probe_hdf5(content: bytes) -> None:
    """Read the attributes and the texts, on which the HDF5 library can loop if they are damaged."""
    import h5py

    def visit(_: str, item: Any) -> None:
        for name in item.attrs:
            with suppress(OSError, TypeError):  # of a type that h5py lacks, and xarray skips
                item.attrs[name]
        if isinstance(item, h5py.Dataset) and item.dtype.kind == "O" and item.ndim == 1:
            item[:_MOST_TEXTS]

    with h5py.File(io.BytesIO(content)) as file:
        dict(file.attrs)
        file.visititems(visit)


if __name__ == "__main__":
    if sys.platform == "linux":  # the others do not enforce a limit on memory
        import resource

        for kind, wanted in ((resource.RLIMIT_DATA, int(sys.argv[2])), (resource.RLIMIT_CORE, 0)):
            hard = resource.getrlimit(kind)[1]
            resource.setrlimit(kind, (wanted if hard < 0 else min(wanted, hard), hard))
    pickle.dump(globals()[sys.argv[1]](sys.stdin.buffer.read()), sys.stdout.buffer)
