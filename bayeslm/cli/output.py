"""What the commands write: results on standard output, messages on standard error, and plots."""

import errno
import io
import json
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayeslm.errors import BayeslmWarning, printable
from bayeslm.runtime.files import (
    WINDOWS,
    atomic_write,
    check_writable,
    naming_a_full_disk,
    user_path,
)

_PLOT_FORMATS = (".png", ".pdf", ".svg")


def escape_what_cannot_be_printed() -> None:
    """A console with a small alphabet, such as cp1252, must not lose a run to a column's name."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def print_result(text: str) -> None:
    """Print on standard output, which may be a file on a full disk, or a closed pipe."""
    try:
        with naming_a_full_disk("the output"):
            print(printable(text), flush=True)
    except OSError as error:
        # Python would try again as it exits, and fail with another status.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if WINDOWS and error.errno == errno.EINVAL:  # its word for a closed pipe
            raise BrokenPipeError from error
        raise


def print_message(text: str) -> None:
    print(f"bayeslm: {printable(' '.join(text.splitlines()))}", file=sys.stderr, flush=True)


@contextmanager
def one_line_messages() -> Iterator[None]:
    """Show notices and warnings a line each."""
    logger, handler = logging.getLogger("bayeslm"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("bayeslm: %(message)s"))

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        print_message(f"warning: {message}")

    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BayeslmWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)


def check_output(path: str, input_path: str | None) -> None:
    """Refuse an output that cannot be written, or that would replace the input."""
    file = check_writable(path)
    if input_path is None or not (file.exists() and os.path.exists(user_path(input_path))):
        return
    if file.samefile(user_path(input_path)):  # on macOS, Y.csv and y.csv are one file
        raise ValueError(f"{path} is the file to be read. Give the output another name.")


def check_plot_path(path: str | None, input_path: str | None) -> None:
    if path is not None:
        check_output(path, input_path)
        if Path(path).suffix.lower() not in _PLOT_FORMATS:
            raise ValueError(f"--plot must end in {', '.join(_PLOT_FORMATS)}; got {path}.")


def show_result(text: str, messages: Sequence[str], plot: Callable, plot_path: str | None) -> None:
    """Write any plot, and print a result and its warnings. A failure of one spares the other."""
    try:
        if plot_path is not None:
            use_no_display()
            picture = io.BytesIO()
            plot().savefig(picture, dpi=120, format=Path(plot_path).suffix[1:])
            with atomic_write(plot_path) as scratch:
                scratch.write_bytes(picture.getbuffer())
    finally:
        print_result(text)
        for message in messages:
            if not (sys.stdout.isatty() and message in text):  # not twice on one screen
                print_message(f"warning: {message}")
    if plot_path is not None:
        print_message(f"wrote {plot_path}")


def to_json(findings: dict[str, Any]) -> str:
    from bayeslm.data.display import to_json_values

    return json.dumps(to_json_values(findings), indent=2)


def to_csv(table: Any) -> str:
    """Numbered rows lose their numbers."""
    numbered = table.index.name in ("break", "change", "alarm")
    return table.to_csv(index=not numbered, lineterminator="\n").removesuffix("\n")


def use_no_display() -> None:
    import matplotlib

    matplotlib.use("agg")
