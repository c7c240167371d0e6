import pandas as pd
import pytest

import bayeslm as blm


def test_the_bundled_real_interest_rate():
    y = blm.datasets.real_interest_rate()
    assert y.index.equals(pd.period_range("1953-01", "1990-12", freq="M"))
    assert (y.mean(), y.std()) == pytest.approx((1.292828, 3.070123), abs=1e-6)


def test_the_bundled_nile_is_statsmodels_and_falls_after_1898():
    from statsmodels.datasets import nile

    y = blm.datasets.nile_flow()
    assert dict(y.items()) == dict(nile.load().data.to_numpy())
    assert blm.find_breaks(y).break_dates()[["kind", "date"]].to_numpy().tolist() == [
        ["level", 1899]
    ]
