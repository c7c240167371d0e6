import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from tests import plain
from tests.report.support import NAME, QUICK


@pytest.fixture(scope="session")
def y():
    values = plain.noise(0.0) + 3 * (np.arange(plain.N_OBS) >= 120)
    return pd.Series(values, pd.period_range("1990-01", periods=plain.N_OBS, freq="M"), name=NAME)


@pytest.fixture(scope="session")
def report(y):
    return blm.make_report(y, **QUICK)
