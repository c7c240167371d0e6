"""``bayeslm memory``."""

import argparse
from collections.abc import Callable

import bayeslm
from bayeslm.cli.flags import add_period_flag, add_plot_flag, period_of, read_input
from bayeslm.cli.output import check_plot_path, show_result, to_csv, to_json

DESCRIPTION = "Estimate the memory d in seven ways."
CSV = "the estimates"
EXAMPLES = ["memory rates.csv --trend linear --plot memory.png", "memory - < rates.csv"]


def add_flags(add: Callable) -> None:
    add(
        "--bandwidth",
        type=int,
        metavar="N",
        help="the number of Fourier frequencies (default: chosen)",
    )
    add(
        "--trend",
        choices=("constant", "linear"),
        help="what is removed first (default: chosen)",
    )
    add_period_flag(add)
    add(
        "--outliers",
        action=argparse.BooleanOptionalAction,
        help="treat single values that are off as missing (default: yes)",
    )
    add_plot_flag(add)


def run(args: argparse.Namespace) -> None:
    check_plot_path(args.plot, args.file)
    y = read_input(args)
    if args.missing == "drop":  # the dates would show the gaps again
        y = y.reset_index(drop=True)
    comparison = bayeslm.compare_memory(
        y, args.bandwidth, args.trend, period=period_of(args), outliers=args.outliers
    )
    table = comparison.summary().assign(chosen=comparison.chosen)
    text = to_json(table.to_dict("index")) if args.json else str(comparison)
    show_result(to_csv(table) if args.csv else text, comparison.notes, comparison.plot, args.plot)
