"""The flags of the ``bayeslm`` command. Nothing heavy is imported, so that --help is quick."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from bayeslm._version import __version__

READING = (
    "column",
    "where",
    "start",
    "end",
    "transform",
    "date_column",
    "date_order",
    "decimal",
    "encoding",
    "sheet",
)

_EXAMPLES = {
    "report": [
        "report DGS10.csv -o report.html",
        "report prices.xlsx --column close --transform logdiff --start 2010",
        "report cpi.csv --where LOCATION=USA --json > findings.json",
    ],
    "breaks": [
        "breaks",
        "breaks rates.csv --column real_rate --max-breaks 6 --plot breaks.png",
        "breaks rates.csv --json > result.json",
    ],
    "memory": ["memory rates.csv --trend linear --plot memory.png", "memory - < rates.csv"],
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayeslm: error: {message}. See {self.prog} --help.\n")


def make_parser() -> argparse.ArgumentParser:
    """The parser. Its result has the name of the ``command``."""

    def shown(*commands: str) -> dict[str, Any]:
        lines = [f"\n  bayeslm {line}" for name in commands for line in _EXAMPLES[name]]
        return {
            "epilog": "examples:" + "".join(lines),
            "formatter_class": argparse.RawDescriptionHelpFormatter,
        }

    parser = _Parser(
        "bayeslm", description="Long memory, structural breaks, or both?", **shown(*_EXAMPLES)
    )
    parser.add_argument("--version", action="version", version=f"bayeslm {__version__}")
    commands = parser.add_subparsers(
        title="commands", required=True, metavar="COMMAND", dest="command"
    )
    for name, about, add_own in (
        ("report", "Run every method, and write the verdict as one HTML page.", _report_flags),
        ("breaks", "Compare numbers of breaks by Bayes factors, and date them.", _breaks_flags),
        ("memory", "Estimate the memory d in seven ways.", _memory_flags),
    ):
        usage = "%(prog)s [FILE] [options]"
        command = commands.add_parser(
            name, help=about, description=about, usage=usage, **shown(name)
        )
        add = command.add_argument
        add(
            "file",
            nargs="?",
            metavar="FILE",
            help="CSV, xlsx or Parquet; - for standard input (default: the US real interest rate)",
        )
        add_own(add)
        add("--json", action="store_true", help="print the result as JSON, and nothing else")
        _reading_flags(command.add_argument_group("reading the file").add_argument)
    return parser


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not (column and equals):
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, such as LOCATION=USA; got {text!r}")
    return column, value


def _reading_flags(add: Callable) -> None:
    add("--column", metavar="NAME", help="the column to read, if the file has several")
    add(
        "--where",
        type=_condition,
        action="append",
        metavar="COLUMN=VALUE",
        help="keep these rows; repeatable",
    )
    add("--start", metavar="DATE", help="the first date to keep, such as 2000 or 2000-03-31")
    add("--end", metavar="DATE", help="the last date to keep")
    add("--transform", choices=("log", "diff", "logdiff", "sqrt"), help="applied last")
    add("--date-column", metavar="NAME", help="the column of dates, if the wrong one is taken")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/2024")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250 (default: detected)")
    add("--sheet", metavar="NAME", help="of a workbook: a name, or a number from 1")


def _short_form(add: Callable, *forms: str, **like: Any) -> None:
    """Abbreviations that scripts may use, though other flags start the same way."""
    add(*forms, default=argparse.SUPPRESS, help=argparse.SUPPRESS, **like)


def _plot_flag(add: Callable) -> None:
    add("--plot", metavar="PATH", help="write a plot, as .png, .pdf or .svg")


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
    _short_form(add, "--t", "--tr", dest="trend", choices=("constant", "linear"))
    _plot_flag(add)


def _report_flags(add: Callable) -> None:
    add(
        "-o",
        "--output",
        metavar="PATH",
        help="the page to write (default: report.html, or none with --json)",
    )
    _model_flags(add, "4, and more if the most fit best", "one where the data call for it")


def _breaks_flags(add: Callable) -> None:
    add(
        "--breaking",
        default="mu,sigma2",
        metavar="NAMES",
        help="which of mu, d and sigma2 break (default: %(default)s)",
    )
    add(
        "--d-range",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the prior range of d (default: -0.5 1)",
    )
    _model_flags(add, "4", "0 0")
    _short_form(add, "--s", dest="seed", type=int)
    _short_form(add, "--t", dest="tune", type=int)
    _plot_flag(add)


def _model_flags(add: Callable, max_breaks: str, order: str) -> None:
    add(
        "--max-breaks",
        type=int,
        metavar="N",
        help=f"the most breaks to try (default: {max_breaks})",
    )
    add(
        "--min-duration",
        type=int,
        metavar="N",
        help="the fewest observations in a regime (default: 2.5%% of them, at least 10)",
    )
    add(
        "--order", type=int, nargs=2, metavar=("P", "Q"), help=f"AR and MA terms (default: {order})"
    )
    add("--garch", action="store_true", help="give the errors GARCH(1, 1) variances")
    add("--draws", type=int, default=1000, metavar="N", help="kept a chain (default: 1000)")
    add("--tune", type=int, default=1000, metavar="N", help="sweeps before those (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add("--device", choices=("cpu", "gpu", "tpu"), help="where to sample (default: JAX's own)")
