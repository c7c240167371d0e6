import importlib
import pickle
import subprocess
import sys
from importlib import resources
from pkgutil import resolve_name

import pytest

import bayeslm as blm
from bayeslm._aliases import ALIASES


@pytest.mark.parametrize("old", ALIASES)
def test_an_old_pickle_finds_the_present_object(old):
    module, _, name = old.rpartition(".")
    found = pickle.loads(f"cbayeslm.{module}\n{name}\n.".encode())
    assert found is resolve_name(f"bayeslm.{ALIASES[old]}")


def test_each_form_of_import_works_and_loads_nothing_early():
    script = """
import sys
import bayeslm.inference.memory
from bayeslm.data import reading
assert not {"jax", "pandas"} & set(sys.modules)
from bayeslm.likelihood.arfima import *
assert (ARFIMA, reading.read_series) == (bayeslm.ARFIMA, bayeslm.read_series)
assert bayeslm.inference.memory.estimate_memory is bayeslm.estimate_memory
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)


def test_a_module_that_still_exists_serves_a_name_that_it_lost(monkeypatch):
    monkeypatch.setitem(ALIASES, "datasets.Lost", "errors.DataWarning")
    monkeypatch.setattr(blm, "datasets", blm.datasets)  # so that it is put back
    monkeypatch.delitem(sys.modules, "bayeslm.datasets")
    module = importlib.import_module("bayeslm.datasets")
    assert module.Lost is blm.DataWarning and module.real_interest_rate().size == 456
    assert "def real_interest_rate" in module.__loader__.get_source(module.__name__)
    assert importlib.reload(module).Lost is blm.DataWarning


def test_a_package_with_aliases_keeps_its_data():
    assert (resources.files("bayeslm.data") / "real_interest_rate.csv").is_file()


def test_what_never_existed_fails_as_usual():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("bayeslm.likelihood.absent")
    for module in ("bayeslm", "bayeslm.likelihood.arfima"):
        with pytest.raises(AttributeError, match=f"module '{module}' has no attribute 'absent'"):
            _ = importlib.import_module(module).absent
