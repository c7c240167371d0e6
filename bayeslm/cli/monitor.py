"""``bayeslm monitor``."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import bayeslm
from bayeslm.cli import flags
from bayeslm.cli.output import check_output, check_plot_path, show_result, to_csv, to_json
from bayeslm.runtime.files import user_path

if TYPE_CHECKING:
    from bayeslm.randombreak.monitoring import Monitor

DESCRIPTION = "Take a file's new rows, and raise an alarm if the series has a new break."
CSV = "the new alarms"
EXAMPLES = ["monitor gauge.csv --state watch.nc", "monitor gauge.csv --state watch.nc --json"]
ALARM = 3  # the exit status


def add_flags(add: Callable) -> None:
    add(
        "--state",
        required=True,
        metavar="PATH",
        help="the file that keeps the series and its alarms between runs; the first run makes it",
    )
    add(
        "--watch-from",
        metavar="DATE",
        help="on the first run: the first date to watch (default: the one after the file's last)",
    )
    add(
        "--false-alarms",
        type=float,
        metavar="CHANCE",
        help="that of one in 100 new values (default: 0.05)",
    )
    flags.add_term_flags(add)
    flags.add_plot_flag(add)


def run(args: argparse.Namespace) -> int:
    check_output(args.state, args.file)
    check_plot_path(args.plot, args.file)
    y, exog = flags.read_with_regressors(args)
    if user_path(args.state).exists():
        watch = _saved(args, y.name)
        seen, raised = watch.fit.n_obs, len(watch.alarms)
        watch.update(y, exog)
    else:
        chance = 0.05 if args.false_alarms is None else args.false_alarms
        model = {"period": flags.period_of(args), "transform": None if args.transform else "auto"}
        watch = bayeslm.monitor(y, args.watch_from, chance, exog=exog, **model)
        seen, raised = watch.start, 0
    # An alarm is told before it is saved as told, so a kill may repeat one but cannot lose it.
    show_result(_text(args, watch, watch.fit.n_obs - seen, raised), (), watch.plot, args.plot)
    watch.save(args.state)
    return ALARM if len(watch.alarms) > raised else 0


def _saved(args: argparse.Namespace, name: Any) -> "Monitor":
    """The monitor in the state file, if the flags are those that made it."""
    from bayeslm.data.labels import first_position_from
    from bayeslm.randombreak.monitoring import Monitor

    watch = bayeslm.load(args.state)
    if not isinstance(watch, Monitor):
        raise ValueError(f"{args.state} holds a fit, and no monitor. Give --state another name.")
    period, model = flags.period_of(args), watch.fit.model
    start = args.watch_from and first_position_from(args.watch_from, model.y.index, "--watch-from")
    same = {
        f"the series {model.y.name!r}, and this is {name!r}": name == model.y.name,
        "another --false-alarms": args.false_alarms in (None, watch.false_alarms),
        "another --watch-from": start in (None, watch.start),
        "another --period": period == "auto" or sorted(period or ()) == sorted(model.periods),
    }
    for what in (what for what, holds in same.items() if not holds):
        raise ValueError(
            f"{args.state} was made for {what}. To start afresh, give another --state."
        )
    return watch


def _text(args: argparse.Namespace, watch: "Monitor", count: int, raised: int) -> str:
    from bayeslm.data.display import plural
    from bayeslm.data.labels import label_text

    new, last = watch.alarms.iloc[raised:], watch.fit._labels[-1]
    if args.csv:
        return to_csv(new)
    if not args.json:
        lead = f"{plural(count, 'new value')}, up to {label_text(last)}."
        return "\n".join([lead, *(watch._sentences(raised) or ["No new alarm."])])
    findings = {
        "series": watch.fit.y.name,
        "n_obs": watch.fit.n_obs,
        "n_new": count,
        "last": watch.fit.y.index[-1],
        "alarms": new.to_dict("records"),
        "earlier_alarms": watch.alarms.iloc[:raised].to_dict("records"),
        "outliers": watch.outliers().to_dict("records"),
        "false_alarms": watch.false_alarms,
        "version": bayeslm.__version__,
    }
    return to_json(findings)
