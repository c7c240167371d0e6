import os
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from hypothesis import settings

import bayeslm as blm
from bayeslm.core.precision import float64
from tests.support import shifted_series

plt.switch_backend("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_compilations(tmp_path_factory):
    """Let the workers of one run, and the commands they start, share what they compile."""
    run = tmp_path_factory.getbasetemp()
    folder = str((run.parent if "PYTEST_XDIST_WORKER" in os.environ else run) / "compiled")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    jax.config.update("jax_compilation_cache_dir", folder)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture
def record(record_property):
    """Keep a measured error for `pytest --junitxml`. Workers can send only plain floats."""
    return lambda name, value: record_property(name, float(value))


@pytest.fixture
def x64():
    with float64():
        yield


@pytest.fixture(scope="session")
def real_data():
    if "BAYESLM_DATA" not in os.environ:
        pytest.skip("BAYESLM_DATA does not name a folder of real series")
    return Path(os.environ["BAYESLM_DATA"])


@pytest.fixture(scope="session")
def monthly():
    index = pd.period_range("1990-01", periods=80, freq="M", name="month")
    return pd.Series(shifted_series(), index=index, name="rate")


@pytest.fixture(scope="session")
def fit(monthly):
    return blm.ChangePointARFIMA(monthly, 1).sample(progress=False)


@pytest.fixture(scope="session")
def choice(monthly):
    return blm.compare_breaks(monthly, 2, progress=False)
