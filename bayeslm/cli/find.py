"""``bayeslm find``."""

import argparse
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayeslm
from bayeslm.cli import flags
from bayeslm.cli.output import (
    check_output,
    check_plot_path,
    print_message,
    show_result,
    to_csv,
    to_json,
)
from bayeslm.errors import held_warnings
from bayeslm.runtime.files import atomic_write

if TYPE_CHECKING:
    from bayeslm.randombreak.fit import RandomBreakFit

DESCRIPTION = "Find breaks and long memory, allowing for trends, seasons, outliers and gaps."
CSV = "the breaks, or with --all a row for each series,"
EXAMPLES = [
    "find",
    "find casualties.csv --column drivers --transform log --exog petrol --plot breaks.png",
    "find grid.nc --all -o maps.nc --plot maps.png",
]
_MOST_WARNINGS = 10  # of many series


def add_flags(add: Callable) -> None:
    add("--all", action="store_true", help="fit every series of the file, on all cores")
    add("-o", "--output", metavar="PATH", help="with --all: write the findings, as .nc or .csv")
    add(
        "--folder", metavar="PATH", help="with --all: keep the results here, to resume after a stop"
    )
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
    known: dict[str, list[str]] = {}
    for kind, date in args.known or ():
        known.setdefault(kind, []).append(date)
    keywords = {name: getattr(args, name) for name in ("method", "draws", "tune", "seed", "device")}
    keywords["kinds"] = [name.strip() for name in args.kinds.split(",")]
    keywords |= {"period": flags.period_of(args), "known": known}
    keywords["transform"] = None if args.transform else "auto"
    if args.all:
        return _run_all(args, keywords)
    if args.output or args.folder:
        raise ValueError(
            "--output and --folder go with --all. For one series, use --csv or --json."
        )
    y, exog = flags.read_with_regressors(args)
    with held_warnings() as messages:
        fit = bayeslm.find_breaks(y, exog=exog, **keywords)
    text = to_json(_findings(fit, messages)) if args.json else str(fit)
    show_result(to_csv(fit.break_dates()) if args.csv else text, messages, fit.plot, args.plot)


def _run_all(args: argparse.Namespace, keywords: dict[str, Any]) -> None:
    from bayeslm.reading.panel import read_panel
    from bayeslm.studies.panel_study import MOST_KEPT, MOST_POOLED

    if args.file is None or args.exog:
        raise ValueError("--all needs a FILE, and takes no --exog.")
    if args.output is not None:
        check_output(args.output, args.file)
        if Path(args.output).suffix.lower() not in (".nc", ".csv"):
            raise ValueError(f"--output must end in .nc or .csv; got {args.output}.")
    data, unread = read_panel(args.file, **flags.reading_keywords(args))
    with held_warnings():  # they are given below, with the reasons that the reader gave
        study = bayeslm.find_breaks(data, folder=args.folder, **keywords)
    study.errors.update(unread)
    if study.table.empty:
        raise ValueError(study.notes[0])
    rows = _rows(study)
    try:
        if args.output is not None:
            _write(study, rows, args.output)
    finally:
        pooled = 1 < len(study.table) <= min(MOST_KEPT, MOST_POOLED / len(data)) and not args.csv
        text = _of_all(args, study, rows, study.common_breaks() if pooled else None)
        show_result(text, study.notes[:_MOST_WARNINGS], study.plot, args.plot)


def _rows(study: Any) -> Any:
    """One for each series. Counts and years are whole numbers, though some may be missing."""
    rows = study.to_xarray().to_dataframe().assign(error="")
    rows.loc[rows["verdict"] == "failed", "error"] = list(study.errors.values())
    whole = ["n_breaks", "break_date"] if study._panel.dates.dtype.kind in "iu" else ["n_breaks"]
    return rows.astype(dict.fromkeys(whole, "Int64"))


def _write(study: Any, rows: Any, path: str) -> None:
    as_csv = Path(path).suffix.lower() == ".csv"
    content = (
        f"{to_csv(rows)}\n".encode() if as_csv else study.to_xarray().to_netcdf(engine="h5netcdf")
    )
    with atomic_write(path) as scratch:
        scratch.write_bytes(content)
    print_message(f"wrote {path}")


def _of_all(args: argparse.Namespace, study: Any, rows: Any, common: Any) -> str:
    if args.csv:
        return to_csv(rows)
    if args.json:
        findings = {
            "series": rows.reset_index().to_dict("records"),
            "breaks": study.break_dates().reset_index().to_dict("records"),
            "common_breaks": None if common is None else common.to_dict("records"),
            "warnings": study.notes,
            "version": bayeslm.__version__,
        }
        return to_json(findings)
    if common is None:
        return str(study)
    from bayeslm.data.display import join_names, percent
    from bayeslm.data.labels import label_text

    lines = [
        f"A common break in the {x.kind} at {label_text(x.date)} (probability "
        f"{percent(x.probability)}), in {join_names(x.series)}."
        for x in common.itertuples()
    ]
    return "\n".join([f"{study}\n", *(lines or ["No common break."])])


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
