import inspect
import re

import pytest

import bayeslm as blm

MODELS = [blm.ARFIMA, blm.LevelShiftARFIMA, blm.MarkovSwitchingARFIMA]


@pytest.mark.parametrize("kind", MODELS)
def test_the_docstrings_name_exactly_the_parameters(kind):
    members = [x for name, x in inspect.getmembers(kind, inspect.isroutine) if name[0] != "_"]
    for member in [*members, kind]:
        section = inspect.getdoc(member).partition("Parameters\n----------\n")[2]
        lines = re.findall(r"^\**(\w[\w, ]*?)(?: : |$)", section, re.MULTILINE)
        names = [name for name in inspect.signature(member).parameters if name != "self"]
        assert ", ".join(lines) == ", ".join(names), member.__qualname__
