import pandas as pd
import pytest

from bayeslm.data.calendar import frequency_name


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (pd.Index(range(622, 662)), "yearly"),
        (pd.Index(range(622, 822, 5)), "every 5 years"),
        (pd.period_range("2000", periods=40, freq="Q"), "quarterly"),
        (pd.date_range("2000", periods=40, freq="ME"), "monthly"),
        (pd.Index([2000 + k / 12 for k in range(40)]), "monthly"),
        (pd.date_range("2000", periods=40, freq="W"), "weekly"),
        (pd.bdate_range("2000", periods=40), "daily, 5 days a week"),
        (pd.date_range("2000", periods=40, freq="h"), "every hour"),
        (pd.timedelta_range(0, periods=40, freq="5min"), "every 5 minutes"),
        (pd.Index(range(0, 80, 2)), "steps of 2"),
        (pd.Index([k**1.5 for k in range(40)]), "irregular"),
    ],
)
def test_the_name_holds_with_a_gap(index, name):
    assert frequency_name(index) == frequency_name(index.delete([5, 6, 7])) == name
