"""``bayeslm memory``."""

import argparse
from collections.abc import Callable

import bayeslm
from bayeslm.cli.flags import add_plot_flag, read_input
from bayeslm.cli.output import check_plot_path, show_result, to_json

DESCRIPTION = "Estimate the memory d in seven ways."
EXAMPLES = ["memory rates.csv --trend linear --plot memory.png", "memory - < rates.csv"]


def add_flags(add: Callable) -> None:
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
    add_plot_flag(add)


def run(args: argparse.Namespace) -> None:
    check_plot_path(args.plot, args.file)
    comparison = bayeslm.compare_memory(read_input(args), args.bandwidth, args.trend)
    text = to_json(comparison.summary().to_dict("index")) if args.json else str(comparison)
    show_result(text, comparison.notes, comparison.plot, args.plot)
