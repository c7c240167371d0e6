"""What users call stays as the manual shows it, and is the same on every result.

tests/reference/interface.txt has a line for each public function, class and command. After a change
that is meant, run this file with Python to write it again, and give users their upgrade step.
"""

import argparse
import inspect
import re
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest

import bayeslm as blm
from bayeslm.cli.parser import make_parser
from bayeslm.mle.arfima import ARFIMAFit
from bayeslm.mle.level_shift_fit import LevelShiftFit
from bayeslm.mle.result import OrderSelection
from bayeslm.mle.switching_fit import MarkovSwitchingFit
from bayeslm.studies.breaks import BreakComparison
from bayeslm.studies.random_breaks import RandomBreakStudy

ROOT = Path(__file__).parents[1]
SNAPSHOT = ROOT / "tests" / "reference" / "interface.txt"
FITS = [blm.ChangePointFit, blm.RandomBreakFit, ARFIMAFit, LevelShiftFit, MarkovSwitchingFit]

# The command, with a standard input that raises an exception when it is touched.
FAILING_RUN = """
import sys
from unittest import mock
from bayeslm.cli import main
sys.stdin = mock.Mock(**{{"isatty.side_effect": {}}})
sys.exit(main())
"""


def documented():
    pages = (page.read_text("utf-8") for page in (ROOT / "docs" / "api").glob("*.md"))
    things = map(resolve_name, re.findall(r"^::: (\S+)$", "\n".join(pages), re.MULTILINE))
    return sorted(filter(callable, things), key=lambda thing: thing.__name__)


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [x.replace(annotation=x.empty) for x in parameters if x.name != "self"]


def methods(kind):
    return {name: x for name, x in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"}


def interface():
    for thing in documented():
        if inspect.isfunction(thing):
            yield f"{thing.__name__}{inspect.Signature(arguments(thing))}"
        elif not issubclass(thing, Warning):
            own = {x for base in thing.__mro__ if "bayeslm" in base.__module__ for x in vars(base)}
            own |= set(getattr(thing, "__dataclass_fields__", ()))
            members = [
                f"{x}{inspect.Signature(arguments(methods(thing)[x]))}"
                if x in methods(thing)
                else x
                for x in sorted(own)
                if x[0] != "_"
            ]
            made_by_users = thing.__name__.endswith(("ARFIMA", "Prior"))
            call = inspect.Signature(arguments(thing)) if made_by_users else ""
            yield f"{thing.__name__}{call}: {' '.join(members)}"
    (commands,) = [x for x in make_parser()._actions if isinstance(x, argparse._SubParsersAction)]
    for name, parser in commands.choices.items():
        flags = [(x.option_strings[-1], x.default) for x in parser._actions[1:] if x.option_strings]
        shown = [flag if x is None or x is False else f"{flag}={x}" for flag, x in flags]
        yield f"bayeslm {name} {' '.join(shown)}"


def test_the_interface_is_that_of_the_snapshot():
    assert list(interface()) == SNAPSHOT.read_text("utf-8").splitlines()


@pytest.mark.parametrize(
    ("name", "others"),
    [
        ("summary", []),
        ("conf_int", []),
        ("save", [BreakComparison]),
        ("plot", [BreakComparison, OrderSelection]),
        ("plot_fitted", []),
        ("check_residuals", []),
        ("plot_residuals", []),
        ("forecast", [BreakComparison, OrderSelection]),
        ("plot_forecast", [BreakComparison]),
    ],
)
def test_every_fit_is_called_alike(name, others):
    expected = arguments(getattr(blm.ChangePointFit, name))
    by_position = [x for x in expected if x.kind == x.POSITIONAL_OR_KEYWORD]
    for kind in FITS + others:
        own = arguments(getattr(kind, name))
        assert own[: len(by_position)] == by_position and all(x in own for x in expected), kind


def test_the_first_argument_of_break_dates_is_the_level():
    for kind in (blm.ChangePointFit, blm.RandomBreakFit, RandomBreakStudy):
        assert str(arguments(kind.break_dates)[0]) == "level=0.95"


@pytest.mark.parametrize(("name", "default"), [("level", 0.95), ("progress", None), ("seed", 0)])
def test_a_keyword_has_one_default(name, default):
    functions = [x for x in documented() if inspect.isfunction(x)]
    functions += [
        x for kind in documented() if inspect.isclass(kind) for x in methods(kind).values()
    ]
    defaults = {
        x.__qualname__: y.default for x in functions for y in arguments(x) if y.name == name
    }
    defaults.pop("HypothesisTest.rejects", None)  # a test's level is its significance
    if name == "level":
        del defaults["simulate_random_breaks"]  # and this one is that of the series
        del defaults["RandomBreakFit.components"]  # which has intervals only on request
    assert len(defaults) > 5
    assert {where: x for where, x in defaults.items() if x != default} == {}


@pytest.mark.parametrize(
    ("status", "error", "words"),
    [
        (0, "None", "--version"),
        (2, "None", "--no-such-flag"),
        (1, "ValueError", "show -"),
        (1, "MemoryError", "show -"),
        (130, "KeyboardInterrupt", "show -"),
        (141, "BrokenPipeError", "show -"),
    ],
)
def test_the_exit_statuses(status, error, words):
    command = [sys.executable, "-c", FAILING_RUN.format(error), *words.split()]
    assert subprocess.run(command, capture_output=True, timeout=300).returncode == status


if __name__ == "__main__":
    SNAPSHOT.write_text("".join(f"{line}\n" for line in interface()), "utf-8")
