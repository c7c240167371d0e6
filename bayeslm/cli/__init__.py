"""The ``bayeslm`` command. Heavy imports wait until the arguments are known to be good."""

import argparse
import json
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayeslm
from bayeslm.cli.flags import READING, make_parser
from bayeslm.errors import held_warnings
from bayeslm.runtime.files import atomic_write, check_writable

if TYPE_CHECKING:
    import pandas as pd

    from bayeslm.studies.breaks import BreakComparison

_PLOT_FORMATS = (".png", ".pdf", ".svg")
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = make_parser().parse_args(argv)
    try:
        with _tidy_standard_error():
            {"report": _report, "breaks": _breaks, "memory": _memory}[options.command](options)
    except BrokenPipeError:  # as after `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (ImportError, OSError, ValueError) as error:
        _notice(f"error: {error}")
        return 1
    except MemoryError:
        _notice("error: Memory ran out. Ask for fewer draws, or a part of the series.")
        return 1
    except KeyboardInterrupt:
        _notice("interrupted")
        os._exit(_INTERRUPTED)  # a normal exit would wait for any compilation to finish
    return 0


def _notice(text: str) -> None:
    print(f"bayeslm: {' '.join(text.splitlines())}", file=sys.stderr, flush=True)


@contextmanager
def _tidy_standard_error() -> Iterator[None]:
    """Use the cache of compiled code, and show notices and warnings a line each."""
    from bayeslm.runtime.cache import prune, use_cache

    cache, logger, handler = use_cache(), logging.getLogger("bayeslm"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("bayeslm: %(message)s"))

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if cache is None or "persistent compilation cache" not in str(message):
            _notice(f"warning: {message}")
        elif "reading" in str(message):
            prune(cache, 0)  # a run was killed as it wrote, and JAX never replaces an entry

    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", bayeslm.BayeslmWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)


def _check_output(path: str, options: argparse.Namespace) -> None:
    file = check_writable(path)
    if (
        options.file is not None
        and file.exists()
        and Path(options.file).expanduser().resolve() == file
    ):
        raise ValueError(f"{path} is the file to be read. Give the output another name.")


def _reading(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_series` that were given."""
    given = {name: x for name in READING if (x := getattr(options, name)) is not None}
    if "where" in given:
        given["where"] = dict(options.where)
        if len(given["where"]) < len(options.where):
            raise ValueError("--where names a column twice. Give one value for each column.")
    return given


def _series(options: argparse.Namespace) -> "pd.Series":
    """The series to analyse, once it is known that any plot can be written."""
    if getattr(options, "plot", None) is not None:
        _check_output(options.plot, options)
        if Path(options.plot).suffix.lower() not in _PLOT_FORMATS:
            raise ValueError(f"--plot must end in {', '.join(_PLOT_FORMATS)}; got {options.plot}.")
    if options.file is not None:
        return bayeslm.read_series(options.file, **_reading(options))
    for name in _reading(options):
        raise ValueError(
            f"--{name.replace('_', '-')} says how to read FILE, but no FILE was given."
        )
    return bayeslm.datasets.real_interest_rate()


def _model_keywords(options: argparse.Namespace) -> dict[str, Any]:
    names = "max_breaks", "min_duration", "garch", "draws", "tune", "seed", "device"
    keywords = {name: getattr(options, name) for name in names} | {"progress": sys.stderr.isatty()}
    return keywords | ({"order": tuple(options.order)} if options.order else {})


def _report(options: argparse.Namespace) -> None:
    output = options.output or (None if options.json else "report.html")
    if output is not None:
        _check_output(output, options)
    y, source = _series(options), "blm.datasets.real_interest_rate()"
    if options.file is not None:
        keywords = "".join(f", {name}={value!r}" for name, value in _reading(options).items())
        source = f"blm.read_series({options.file!r}{keywords})"
    _use_no_display()
    report = bayeslm.make_report(y, **_model_keywords(options), source=source)
    if output is not None:
        report.save(output)
        _notice(f"wrote {output}")
    print(_json(report.findings) if options.json else report, flush=True)


def _memory(options: argparse.Namespace) -> None:
    found = bayeslm.compare_memory(_series(options), options.bandwidth, options.trend)
    result = _json(found.summary().to_dict("index")) if options.json else str(found)
    _finish(options, result, list(found.notes), found.plot)


def _breaks(options: argparse.Namespace) -> None:
    y = _series(options)
    with held_warnings() as messages:
        choice = bayeslm.compare_breaks(
            y,
            breaking=[name.strip() for name in options.breaking.split(",")],
            prior=bayeslm.Prior(d=options.d_range),
            **_model_keywords(options),
        )
    result = _json(_findings(choice, messages)) if options.json else str(choice)
    _finish(options, result, messages, choice.plot)


def _finish(options: argparse.Namespace, result: str, messages: list[str], plot: Callable) -> None:
    print(result, flush=True)
    for message in messages:
        if not (sys.stdout.isatty() and message in result):  # not twice on one screen
            _notice(f"warning: {message}")
    if options.plot is not None:
        _write_plot(plot, options.plot)


def _json(findings: dict[str, Any]) -> str:
    from bayeslm.data.display import plain_values

    return json.dumps(plain_values(findings), indent=2)


def _findings(choice: "BreakComparison", messages: list[str]) -> dict[str, Any]:
    best = choice.best
    return {
        "series": best.model.y.name,
        "n_obs": best.model.n_obs,
        "breaking": best.model.breaking,
        "min_duration": best.model.min_duration,
        "seed": best.settings.seed,
        "version": bayeslm.__version__,
        "n_breaks": best.n_breaks,
        "table": choice.summary().reset_index().to_dict("records"),
        "breaks": best.break_dates().to_dict("records"),
        "d": choice.memory().loc["average"].to_dict(),
        "parameters": best.summary()[["mean", "sd", "lower", "upper"]].to_dict("index"),
        "warnings": messages,
    }


def _use_no_display() -> None:
    import matplotlib

    matplotlib.use("agg")


def _write_plot(plot: Callable, path: str) -> None:
    _use_no_display()
    with atomic_write(path) as scratch:
        plot().savefig(scratch, dpi=120, format=Path(path).suffix[1:])
    _notice(f"wrote {path}")
