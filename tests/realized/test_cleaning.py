import numpy as np
import pandas as pd
import pytest

import bayeslm as blm

pytestmark = pytest.mark.filterwarnings("ignore::bayeslm.DataWarning")

MINUTES = pd.date_range("2024-01-02", "2024-01-04", freq="min")
MINUTES = MINUTES[MINUTES.indexer_between_time("09:30", "16:00")]


def removed(prices):
    """The times of the prices that cleaning takes out, apart from a session's last."""
    returns = blm.intraday_returns(prices, "1min", clean=True)
    return returns.index[returns["stale"]], returns.attrs["dropped"]["outliers"]


def test_it_is_the_papers_rule_within_each_session():
    rng = np.random.default_rng(0)
    walk = 100 + 0.02 * rng.normal(size=MINUTES.size).cumsum() + 30 * (MINUTES.day == 3)
    prices = pd.Series(walk, MINUTES)
    prices.iloc[30::37] += np.linspace(0.2, 1.5, prices.iloc[30::37].size)
    expected = []
    for _, day in prices.groupby(MINUTES.day):
        for k in range(day.size):
            around = day.iloc[np.argsort(np.abs(np.arange(day.size) - k), kind="stable")[1:51]]
            if abs(day.iloc[k] - around.median()) > 10 * (around - around.median()).abs().mean():
                expected.append(day.index[k])
    times, count = removed(prices)
    assert list(times) == expected and 5 < count == len(expected) < 20
    assert "outliers" not in blm.realized_measures(prices).attrs["dropped"]


def test_a_tick_after_a_standstill_stays_and_a_slipped_decimal_point_goes():
    prices = pd.Series(20.0, MINUTES)
    prices.iloc[[100, 500]], prices.iloc[300] = 20.01, 200
    assert list(removed(prices)[0]) == [MINUTES[300]]


@pytest.mark.parametrize("column", ["stock", "market"])
def test_wrong_prices_among_real_ones(real_data, column, record):
    table = pd.read_csv(real_data / "intraday_1min.csv", index_col="date", parse_dates=True)
    prices, rng = table[column].copy(), np.random.default_rng(0)
    inner = prices.between_time("09:32", "15:58").index
    wrong = inner[rng.integers(100) :: 173]
    prices[wrong] *= rng.choice([0.1, 0.9, 0.95, 1.05, 1.1, 10], wrong.size)
    times, count = removed(prices)
    record("others removed", count - wrong.size)
    assert wrong.isin(times).all() and count - wrong.size < 0.001 * prices.size
