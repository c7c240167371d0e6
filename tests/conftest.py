import functools
import gc
import os
import re
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import bayeslm as blm
from bayeslm.runtime import batches, compiling
from bayeslm.runtime.compiling import float64, quick_jit
from tests.support import shifted_series

LONG_RUNNING = re.compile(r"sweep|_maximise|_log_densities")  # in the names of functions
LAPACK = re.compile(r"= (cholesky|eigh?|geqrf|lu|qr|svd|triangular_solve)\b")

plt.switch_backend("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Tracing makes millions of objects. Spare the garbage collector from walking the libraries."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def shared_compilations(tmp_path_factory):
    """Let the workers of one run, and the commands they start, share what they compile."""
    run = tmp_path_factory.getbasetemp()
    folder = str((run.parent if "PYTEST_XDIST_WORKER" in os.environ else run) / "compiled")
    os.environ.setdefault("BAYESLM_CACHE_DIR", folder)


@pytest.fixture(scope="session", autouse=True)
def optimised_loops():
    """The Makefile turns LLVM's optimiser off. Samplers and searches need it, to run quickly."""

    class Program(compiling.Program):
        def __init__(self, function, name, device, options):
            if LONG_RUNNING.search(function.__name__):
                options = options | {"xla_backend_optimization_level": 1}
            super().__init__(function, name, device, options)

    with pytest.MonkeyPatch.context() as patch:
        if "optimization_level=0" in os.environ.get("XLA_FLAGS", ""):
            patch.setattr(compiling, "Program", Program)
        yield


@pytest.fixture(scope="session", autouse=True)
def no_batched_lapack():
    """It deadlocks only now and then, so refuse it in every batch that the tests trace."""

    def guarded_jit(function, identity):
        @functools.wraps(function)
        def guarded(*arguments):
            traced = jax.jit(function)
            assert not LAPACK.search(str(traced.trace(*arguments).jaxpr)), identity
            return traced(*arguments)

        # With its identity unchanged, a program that has passed is cached for the other workers.
        *_, batched = identity
        return quick_jit(guarded if batched else function, identity=identity)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "quick_jit", guarded_jit)
        yield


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
def peer_series(real_data):
    """The series of tests/reference/peer_values.json."""
    return {
        "nile": blm.read_series(real_data / "nile_minima.csv") / 100,
        "nhemi": blm.read_series(real_data / "nhemi_temp.csv"),
    }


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


@pytest.fixture(scope="session")
def eventful():
    """Monthly, with a season, a regressor, a step, an outlier, and both kinds of gap."""
    index = pd.period_range("1990-01", periods=96, freq="M", name="month")
    x = pd.DataFrame({"price": 50 + 10 * np.random.default_rng(1).normal(size=96)}, index)
    terms = {"intercept": 100, "level": {60: -8}, "outliers": {20: 12}, "season": {12: 4}}
    y = pd.Series(blm.simulate_random_breaks(96, **terms), index, name="sales") + 0.3 * x["price"]
    y.iloc[[5, 58, 59]] = np.nan
    return y.drop(index[30:33]), x.drop(index[30:33])


@pytest.fixture(scope="session")
def found(eventful):
    return blm.find_breaks(eventful[0], exog=eventful[1], progress=False)


@pytest.fixture(scope="session")
def sampled(eventful):
    return blm.find_breaks(eventful[0], exog=eventful[1], method="mcmc")
