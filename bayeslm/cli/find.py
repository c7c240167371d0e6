"""``bayeslm find``."""

import argparse
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import bayeslm
from bayeslm.cli import flags
from bayeslm.cli.output import check_plot_path, show_result, to_csv, to_json
from bayeslm.errors import held_warnings

if TYPE_CHECKING:
    from bayeslm.randombreak.fit import RandomBreakFit

DESCRIPTION = "Find breaks and long memory, allowing for trends, seasons, outliers and gaps."
CSV = "the breaks"
EXAMPLES = [
    "find",
    "find casualties.csv --column drivers --transform log --exog petrol --plot breaks.png",
]


def add_flags(add: Callable) -> None:
    flags.add_term_flags(add)
    add(
        "--kinds",
        default="level,slope,variance,season,coefficient",
        metavar="NAMES",
        help="what may break (default: %(default)s)",
    )
    add(
        "--known",
        type=_known,
        action="append",
        metavar="KIND=DATE",
        help="a break at a stated date, such as level=1983-02; repeatable",
    )
    add(
        "--method",
        choices=("auto", "laplace", "mcmc"),
        default="auto",
        help="approximate, sample, or sample only if needed (default: auto). --draws, --tune and "
        "--device mean mcmc",
    )
    flags.add_sampling_flags(add, draws=None, tune=None)
    flags.add_plot_flag(add)


def _known(text: str) -> tuple[str, str]:
    kind, _, date = text.partition("=")
    if not (kind and date):
        raise argparse.ArgumentTypeError(f"write KIND=DATE, such as level=1983-02; got {text!r}")
    return kind, date


def run(args: argparse.Namespace) -> None:
    check_plot_path(args.plot, args.file)
    y, exog = flags.read_with_regressors(args)
    known: dict[str, list[str]] = {}
    for kind, date in args.known or ():
        known.setdefault(kind, []).append(date)
    with held_warnings() as messages:
        fit = bayeslm.find_breaks(
            y,
            flags.period_of(args),
            exog,
            kinds=[name.strip() for name in args.kinds.split(",")],
            transform=None if args.transform else "auto",
            known=known,
            **{name: getattr(args, name) for name in ("method", "draws", "tune", "seed", "device")},
        )
    text = to_json(_findings(fit, messages)) if args.json else str(fit)
    show_result(to_csv(fit.break_dates()) if args.csv else text, messages, fit.plot, args.plot)


def _findings(fit: "RandomBreakFit", messages: list[str]) -> dict[str, Any]:
    parameters = fit.summary().to_dict("index")
    return {
        "series": fit.y.name,
        "n_obs": fit.n_obs,
        "n_missing": fit.model.n_missing,
        "kinds": fit.model.kinds,
        "periods": fit.model.periods,
        "transform": fit.transform,
        "method": fit.method,
        "doubts": fit.doubts,
        "seed": fit.settings.seed,
        "version": bayeslm.__version__,
        "verdict": asdict(fit.verdict),
        "breaks": fit.break_dates().to_dict("records"),
        "outliers": fit.outliers().to_dict("records"),
        "probabilities": fit.probabilities.to_dict(),
        "d": parameters["d"],
        "parameters": parameters,
        "warnings": messages,
    }
