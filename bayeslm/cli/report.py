"""``bayeslm report``."""

import argparse
from collections.abc import Callable

import bayeslm
from bayeslm.cli import flags
from bayeslm.cli.output import (
    check_output,
    print_message,
    print_result,
    to_csv,
    to_json,
    use_no_display,
)

DESCRIPTION = "Run every method, and write the verdict as one HTML page."
CSV = "the breaks"
EXAMPLES = [
    "report DGS10.csv -o report.html",
    "report prices.xlsx --column close --transform logdiff --start 2010",
    "report cpi.csv --where LOCATION=USA --json > findings.json",
]


def add_flags(add: Callable) -> None:
    add(
        "-o",
        "--output",
        metavar="PATH",
        help="the page to write (default: report.html, or none with --json or --csv)",
    )
    flags.add_term_flags(add)
    flags.add_model_flags(add, "4, and more if the most fit best", "no")


def run(args: argparse.Namespace) -> None:
    output = args.output or (None if args.json or args.csv else "report.html")
    if output is not None:
        check_output(output, args.file)
    (y, exog), source = flags.read_with_regressors(args), "blm.datasets.real_interest_rate()"
    if args.file is not None:
        reading = flags.reading_keywords(args)
        keywords = "".join(f", {name}={value!r}" for name, value in reading.items())
        source = f"blm.read_series({args.file!r}{keywords})"
    use_no_display()
    report = bayeslm.make_report(
        y, period=flags.period_of(args), exog=exog, **flags.model_keywords(args), source=source
    )
    try:
        if output is not None:
            report.save(output)
            print_message(f"wrote {output}")
    finally:  # a page that cannot be written must not cost the verdict too
        if not args.csv:
            print_result(to_json(report.findings) if args.json else str(report))
        elif report.fit is None:
            raise ValueError(report.verdict.explanation)
        else:
            print_result(to_csv(report.fit.break_dates()))
