import numpy as np
import pandas as pd
import pytest

import bayeslm as blm


@pytest.fixture(scope="session")
def eventful():
    """Monthly, with a season, a regressor, a step, an outlier, and both kinds of gap."""
    index = pd.period_range("1990-01", periods=96, freq="M", name="month")
    x = pd.DataFrame({"price": 50 + 10 * np.random.default_rng(0).normal(size=96)}, index)
    terms = {"intercept": 100, "level": {60: -8}, "outliers": {20: 12}, "season": {12: 4}}
    y = pd.Series(blm.simulate_random_breaks(96, **terms), index, name="sales") + 0.3 * x["price"]
    y.iloc[[5, 58, 59]] = np.nan
    return y.drop(index[30:33]), x.drop(index[30:33])


@pytest.fixture(scope="session")
def found(eventful):
    return blm.find_breaks(eventful[0], exog=eventful[1], progress=False)
