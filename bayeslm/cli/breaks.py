"""``bayeslm breaks``."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import bayeslm
from bayeslm.cli import flags
from bayeslm.cli.output import check_plot_path, show_result, to_csv, to_json
from bayeslm.errors import held_warnings

if TYPE_CHECKING:
    from bayeslm.studies.breaks import BreakComparison

DESCRIPTION = "Compare numbers of breaks by Bayes factors, and date them."
CSV = "the evidence for each number of breaks"
EXAMPLES = [
    "breaks",
    "breaks rates.csv --column real_rate --max-breaks 6 --plot breaks.png",
    "breaks rates.csv --json > result.json",
]


def add_flags(add: Callable) -> None:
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
        help="the prior range of d (default: -0.5 1, or wider)",
    )
    add(
        "--break-prior",
        choices=("uniform", "nonejad"),
        default="uniform",
        help="the prior of the number of breaks (default: %(default)s)",
    )
    add(
        "--dist",
        choices=("auto", "normal", "t"),
        default="auto",
        help="the shocks' distribution: t allows for outliers (default: %(default)s)",
    )
    add(
        "--trend",
        action=argparse.BooleanOptionalAction,
        help="add a straight line to the mean (default: chosen)",
    )
    flags.add_term_flags(add)
    flags.add_model_flags(add, "4, or more if the series has more", "chosen")
    flags.add_plot_flag(add)


def run(args: argparse.Namespace) -> None:
    check_plot_path(args.plot, args.file)
    y, exog = flags.read_with_regressors(args)
    with held_warnings() as messages:
        comparison = bayeslm.compare_breaks(
            y,
            breaking=[name.strip() for name in args.breaking.split(",")],
            prior=bayeslm.Prior(d=args.d_range),
            dist=args.dist,
            trend="auto" if args.trend is None else args.trend,
            period=flags.period_of(args),
            exog=exog,
            missing={None: "auto", "keep": "keep", "drop": "raise"}[args.missing],
            break_prior=args.break_prior,
            **flags.model_keywords(args),
        )
    text = to_json(_findings(comparison, messages)) if args.json else str(comparison)
    show_result(
        to_csv(comparison.summary()) if args.csv else text, messages, comparison.plot, args.plot
    )


def _findings(comparison: "BreakComparison", messages: list[str]) -> dict[str, Any]:
    best = comparison.best
    return {
        "series": best.model.y.name,
        "n_obs": best.model.n_obs,
        "breaking": best.model.breaking,
        "family": best.model.family,
        "chosen": comparison.chosen,
        "min_duration": best.model.min_duration,
        "seed": best.settings.seed,
        "version": bayeslm.__version__,
        "n_breaks": best.n_breaks,
        "table": comparison.summary().reset_index().to_dict("records"),
        "breaks": best.break_dates().to_dict("records"),
        "d": comparison.memory().loc["average"].to_dict(),
        "parameters": best.summary()[["mean", "sd", "lower", "upper"]].to_dict("index"),
        "warnings": messages,
    }
