"""The flags that commands share, and the series and keywords that they stand for."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import bayeslm

if TYPE_CHECKING:
    import pandas as pd

TRANSFORMS = ("log", "diff", "logdiff", "sqrt")
READING_KEYWORDS = (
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
    "table",
    "member",
    "frequency",
    "na_values",
    "zero_values",
    "missing",
)


def add_reading_flags(add: Callable) -> None:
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
    add("--transform", choices=TRANSFORMS, help="applied last")
    add("--date-column", metavar="NAME", help="the column of dates, if the wrong one is taken")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/2024")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250 (default: detected)")
    add("--sheet", metavar="NAME", help="of a workbook: a name, or a number from 1")
    add("--table", metavar="NAME", help="of a file with several: a name, or a number from 1")
    add("--member", metavar="NAME", help="the file to read in a zip archive")
    add(
        "--frequency",
        choices=("year", "quarter", "month", "day"),
        help="the rows to keep, if the dates mix several",
    )
    for flag, meaning in (("--na-values", "a missing value"), ("--zero-values", "zero")):
        add(flag, action="append", metavar="CODE", help=f"a code for {meaning}; repeatable")
    add(
        "--missing",
        choices=("drop", "keep"),
        help="drop missing values, or keep them as gaps (default: keep)",
    )


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not (column and equals):
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, such as LOCATION=USA; got {text!r}")
    return column, value


def reading_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_series` that were given."""
    given = {name: x for name in READING_KEYWORDS if (x := getattr(args, name)) is not None}
    if "where" in given:
        given["where"] = dict(args.where)
        if len(given["where"]) < len(args.where):
            raise ValueError("--where names a column twice. Give one value for each column.")
    return given


def read_input(args: argparse.Namespace) -> "pd.Series":
    """The series in FILE, or else the bundled one."""
    if args.file is not None:
        return bayeslm.read_series(args.file, **reading_keywords(args))
    for name in reading_keywords(args):
        raise ValueError(
            f"--{name.replace('_', '-')} says how to read FILE, but no FILE was given."
        )
    return bayeslm.datasets.real_interest_rate()


def read_with_regressors(
    args: argparse.Namespace,
) -> tuple["pd.Series", "pd.DataFrame | None"]:
    """The series, and the columns that ``--exog`` names."""
    import pandas as pd

    from bayeslm.data.series import check_series
    from bayeslm.reading.reader import read_columns

    if not args.exog:
        return read_input(args), None
    if args.file is None:
        raise ValueError("--exog names a column of FILE, but no FILE was given.")
    found = read_columns(args.file, args.exog, **reading_keywords(args) | {"missing": "keep"})
    y, *columns = (check_series(series, 1, varying=False, missing=True) for series in found)
    if any(column.name == y.name for column in columns):
        raise ValueError(
            f"--exog names {y.name!r}, which is the series itself. Name another column."
        )
    exog = pd.concat([column.reindex(y.index) for column in columns], axis=1)
    # A date with no value needs no regressors: the model finds the gap from the dates.
    kept = y.notna() | (exog.notna().all(axis=1) & (args.missing != "drop"))
    return y[kept], exog[kept]


def add_period_flag(add: Callable) -> None:
    add(
        "--period",
        type=_period,
        action="append",
        metavar="N",
        help="a season's length in observations, auto or none; repeatable (default: auto)",
    )


def add_term_flags(add: Callable) -> None:
    add_period_flag(add)
    add(
        "--exog",
        action="append",
        metavar="COLUMN",
        help="a column to use as a regressor; repeatable",
    )


def _period(text: str) -> float | str:
    try:
        return text.lower() if text.lower() in ("auto", "none") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write a number, auto or none; got {text!r}") from None


def period_of(args: argparse.Namespace) -> Any:
    """The keyword ``period``."""
    periods = args.period or ["auto"]
    if not any(isinstance(x, str) for x in periods):
        return periods
    if len(periods) > 1:
        raise ValueError("--period auto and --period none stand alone. Give numbers for several.")
    return None if periods == ["none"] else "auto"


def add_model_flags(add: Callable, max_breaks: str, garch: str) -> None:
    """``max_breaks`` and ``garch`` are the command's defaults, in words."""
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
    add("--order", type=int, nargs=2, metavar=("P", "Q"), help="AR and MA terms (default: chosen)")
    add(
        "--garch",
        action=argparse.BooleanOptionalAction,
        help=f"give the errors GARCH(1, 1) variances (default: {garch})",
    )
    add_sampling_flags(add, draws=1000, tune=1000)


def add_sampling_flags(add: Callable, draws: int | None, tune: int | None) -> None:
    kept = draws or "until the chains agree"
    add("--draws", type=int, default=draws, metavar="N", help=f"kept a chain (default: {kept})")
    add(
        "--tune",
        type=int,
        default=tune,
        metavar="N",
        help=f"sweeps before those (default: {tune or 100})",
    )
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add(
        "--device",
        choices=("cpu", "gpu", "tpu"),
        metavar="NAME",
        help="cpu or gpu (default: cpu)",
    )


def model_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that `compare_breaks` and `make_report` share."""
    names = "max_breaks", "min_duration", "garch", "draws", "tune", "seed", "device"
    keywords = {name: x for name in names if (x := getattr(args, name)) is not None}
    return keywords | ({"order": tuple(args.order)} if args.order else {})


def add_plot_flag(add: Callable) -> None:
    add("--plot", metavar="PATH", help="write a plot, as .png, .pdf or .svg")
