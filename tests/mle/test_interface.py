import inspect
import re

import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.mle.arfima import ARFIMAFit
from bayeslm.mle.level_shift_fit import LevelShiftFit
from bayeslm.mle.result import LikelihoodFit, OrderSelection
from bayeslm.mle.switching_fit import MarkovSwitchingFit

MODELS = [blm.ARFIMA, blm.LevelShiftARFIMA, blm.MarkovSwitchingARFIMA]
FITS = [ARFIMAFit, LevelShiftFit, MarkovSwitchingFit]


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return [(x.name, x.default) for x in parameters if x.kind == x.POSITIONAL_OR_KEYWORD]


@pytest.mark.parametrize("kind", FITS)
def test_a_fit_is_called_as_a_change_point_fit_is(kind):
    for name in ("summary", "plot_forecast"):
        assert defaults(getattr(kind, name)) == defaults(getattr(blm.ChangePointFit, name))
    assert defaults(kind.forecast)[:2] == defaults(blm.ChangePointFit.forecast)[:2]
    for name in ("forecast", "plot"):
        assert defaults(getattr(kind, name)) == defaults(getattr(OrderSelection, name))


@pytest.mark.parametrize("kind", [*MODELS, *FITS, OrderSelection])
def test_the_docstrings_name_exactly_the_parameters(kind):
    members = [x for name, x in inspect.getmembers(kind, inspect.isroutine) if name[0] != "_"]
    for member in members + [kind] * (kind in MODELS):
        section = inspect.getdoc(member).partition("Parameters\n----------\n")[2]
        lines = re.findall(r"^\**(\w[\w, ]*?)(?: : |$)", section, re.MULTILINE)
        names = [name for name in inspect.signature(member).parameters if name != "self"]
        assert ", ".join(lines) == ", ".join(names), member.__qualname__


def test_a_fit_of_ones_own_needs_only_errors_a_forecast_and_a_plot():
    class Own(LikelihoodFit):
        resid, forecast, plot = pd.Series([1.0, -7.0]), None, None

    fit = Own("own", Own.resid, pd.Series(), pd.DataFrame(), 0.0, True, pd.DataFrame(), ())
    assert fit.standardised_resid.tolist() == pytest.approx([0.2, -1.4])
