"""Run a compiled parser in a process of its own.

A damaged file can make such a parser abort, loop, or ask for any amount of memory, and Python can
catch none of these.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from bayeslm.reading.sources import TooLargeError

_SCRIPT = Path(__file__).with_name("isolated_parsers.py")


def run_isolated(parser: str, content: bytes, name: str) -> Any:
    """What a function of `isolated_parsers` returns. Its errors come as ``RuntimeError``."""
    path = os.pathsep.join(filter(None, sys.path))
    done = subprocess.run(
        [sys.executable, "-P", _SCRIPT, parser],
        input=content,
        capture_output=True,
        # The buffers of NumPy's threads would count towards the limit on memory.
        env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
    )
    if done.returncode == 0:
        return pickle.loads(done.stdout)  # written by our script, not taken from the file
    message = done.stderr.decode(errors="replace").strip()
    if "MemoryError" in message or "memory allocation" in message:
        raise TooLargeError(
            f"{name} unpacks to more cells than the limit for a file of its size, or is damaged. "
            "Save the series that you need as CSV."
        )
    raise RuntimeError(message.rpartition("\n")[2].split(": ", 1)[-1] or "its parser failed")
