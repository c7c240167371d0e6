"""The ``bayeslm`` command. Heavy imports wait until the arguments are known to be good."""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayeslm
from bayeslm.data.files import atomic_write, check_writable

if TYPE_CHECKING:
    import pandas as pd

    from bayeslm.evidence.breaks import BreakComparison

_PLOT_FORMATS = (".png", ".pdf", ".svg")
_INTERRUPTED = 130
_EXAMPLES = """examples:
  bayeslm breaks
  bayeslm breaks rates.csv --column real_rate --max-breaks 6 --plot breaks.png
  bayeslm breaks rates.csv --json > result.json
  bayeslm memory rates.csv --trend linear --plot memory.png"""


def _parser() -> argparse.ArgumentParser:
    shown: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = argparse.ArgumentParser(
        prog="bayeslm", description="Long memory, structural breaks, or both?", **shown
    )
    parser.add_argument("--version", action="version", version=f"bayeslm {bayeslm.__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, about, add_own, run in (
        (
            "breaks",
            "Compare numbers of breaks by Bayes factors, and date them.",
            _breaks_flags,
            _breaks,
        ),
        ("memory", "Estimate the memory d in seven ways.", _memory_flags, _memory),
    ):
        command = commands.add_parser(name, help=about, description=about, **shown)
        add = command.add_argument
        add(
            "file",
            nargs="?",
            metavar="FILE",
            help="a CSV file (default: the US real interest rate)",
        )
        add("--column", metavar="NAME", help="the column to read, if the file has several")
        add_own(add)
        add("--plot", metavar="PATH", help="write a plot, as .png, .pdf or .svg")
        add("--json", action="store_true", help="print the result as JSON, and nothing else")
        command.set_defaults(run=run)
    return parser


def _memory_flags(add: Callable) -> None:
    add(
        "--bandwidth",
        type=int,
        metavar="N",
        help="the number of Fourier frequencies (default: T**0.65, or T**0.8 for hou-perron)",
    )
    add(
        "--trend",
        choices=("constant", "linear"),
        default="constant",
        help="what is removed first (default: %(default)s)",
    )


def _breaks_flags(add: Callable) -> None:
    add("--max-breaks", type=int, metavar="N", help="the most breaks to try (default: 4)")
    add(
        "--breaking",
        default="mu,sigma2",
        metavar="NAMES",
        help="which of mu, d and sigma2 break (default: %(default)s)",
    )
    add(
        "--min-duration",
        type=int,
        metavar="N",
        help="the fewest observations in a regime (default: 2.5%% of them, at least 10)",
    )
    add(
        "--d-range",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the prior range of d (default: -0.5 1)",
    )
    add("--draws", type=int, default=1000, metavar="N", help="kept a chain (default: 1000)")
    add("--tune", type=int, default=1000, metavar="N", help="sweeps before those (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(argv)
    try:
        options.run(options)
    except (OSError, ValueError) as error:
        _notice(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        _notice("interrupted")
        os._exit(_INTERRUPTED)  # a normal exit would wait for any compilation to finish
    return 0


def _notice(text: str) -> None:
    print(f"bayeslm: {text}", file=sys.stderr, flush=True)


def _series(options: argparse.Namespace) -> "pd.Series":
    """The series to analyse, once it is known that the plot can be written."""
    if options.plot is not None:
        check_writable(options.plot)
        if Path(options.plot).suffix.lower() not in _PLOT_FORMATS:
            raise ValueError(f"--plot must end in {', '.join(_PLOT_FORMATS)}; got {options.plot}.")
    if options.file is not None:
        return bayeslm.read_series(options.file, options.column)
    if options.column is not None:
        raise ValueError("--column names a column of FILE, but no FILE was given.")
    return bayeslm.datasets.real_interest_rate()


def _memory(options: argparse.Namespace) -> None:
    found = bayeslm.compare_memory(_series(options), options.bandwidth, options.trend)
    result = json.dumps(found.summary().to_dict("index"), indent=2) if options.json else str(found)
    _finish(options, result, list(found.notes), found.plot)


def _breaks(options: argparse.Namespace) -> None:
    y = _series(options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bayeslm.BayeslmWarning)
        choice = bayeslm.compare_breaks(
            y,
            options.max_breaks,
            breaking=[name.strip() for name in options.breaking.split(",")],
            min_duration=options.min_duration,
            prior=bayeslm.Prior(d=options.d_range),
            draws=options.draws,
            tune=options.tune,
            seed=options.seed,
            progress=sys.stderr.isatty(),
        )
    messages = [str(warning.message) for warning in caught]
    result = json.dumps(_as_json(choice, messages), indent=2) if options.json else str(choice)
    _finish(options, result, messages, choice.plot)


def _finish(options: argparse.Namespace, result: str, messages: list[str], plot: Callable) -> None:
    print(result, flush=True)
    for message in messages:
        if not (sys.stdout.isatty() and message in result):  # not twice on one screen
            _notice(f"warning: {message}")
    if options.plot is not None:
        _write_plot(plot, options.plot)


def _as_json(choice: "BreakComparison", messages: list[str]) -> dict[str, Any]:
    from bayeslm.data.labels import plain_label

    best = choice.best
    return {
        "series": best.model.y.name,
        "n_obs": best.model.n_obs,
        "breaking": best.model.breaking,
        "min_duration": best.model.min_duration,
        "seed": best.settings.seed,
        "version": bayeslm.__version__,
        "n_breaks": best.n_breaks,
        "table": choice.summary().reset_index().replace(float("nan"), None).to_dict("records"),
        "breaks": best.break_dates().map(plain_label).to_dict("records"),
        "d": choice.memory().loc["average"].to_dict(),
        "parameters": best.summary()[["mean", "sd", "lower", "upper"]].to_dict("index"),
        "warnings": messages,
    }


def _write_plot(plot: Callable, path: str) -> None:
    import matplotlib

    matplotlib.use("agg")
    with atomic_write(path) as scratch:
        plot().savefig(scratch, dpi=120, format=Path(path).suffix[1:])
    _notice(f"wrote {path}")
