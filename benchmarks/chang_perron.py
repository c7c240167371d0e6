"""Chang and Perron's Tables 1 to 8, the dates of Table 9, and the sizes of the bootstraps.

The printed figures were read from a scan, which lost the third decimal of a few.
"""

import os
import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from study import AS_IT_IS, options, printed, rate, report, seed_of

import bayeslm as blm
from bayeslm.runtime.batches import run_rows
from bayeslm.stattests.trend_break import TRIM, searched_dates
from bayeslm.stattests.unit_root import WINDOW, statistic

TABLE_9 = {
    "CAN": "1986-05",
    "FRA": "1985-11",
    "DEU": "1982-10",
    "ITA": "1986-07",
    "JPN": "1980-11",
    "GBR": "1983-11",
    "USA": "1984-06",
}


def trend_of(table, n_obs):
    t = np.arange(1, n_obs + 1)
    kink = np.maximum(t - n_obs // 2, 0)
    return {1: kink / 2, 2: 1.72 + 0.03 * t, 3: kink > 0, 6: kink > 0}.get(table, kink)


@lru_cache(11)
def noise(n_obs, d, ar, count):
    seed = seed_of(n_obs, d, ar)
    return blm.simulate_arfima(n_obs, d=d, ar=[ar], n_series=count, seed=seed).T


def tables(count):
    cells = printed("chang_perron").sort_values(["T", "ar"], kind="stable")
    rows = []
    for cell in cells.to_dict("records"):
        named = {name: cell.pop(name) for name in ("table", "T", "ar", "model", "dating")}
        n_obs, has_ar = named["T"], not np.isnan(named["ar"])
        settings = {"model": named["model"], "dating": named["dating"], "order": (int(has_ar), 0)}
        ar, searched = named["ar"] if has_ar else 0.0, searched_dates(TRIM, n_obs)
        for d, paper in cell.items():
            series = trend_of(named["table"], n_obs) + noise(n_obs, float(d), ar, count)
            score = run_rows(statistic, series, searched, WINDOW, **settings)
            rejected = score.stat < stats.norm.ppf(0.05)
            rows.append(named | {"d": float(d), "paper": paper} | rate(rejected))

    def missed(table):
        gap = table["ours"] - table["paper"]
        return np.where(table["d"] == 1, gap.abs() > 0.03, gap < -0.05)

    report("chang_perron", sorted(rows, key=lambda row: row["table"]), missed)


def dates():
    file = Path(os.environ["BAYESLM_DATA"]) / "g7_cpi_bis.csv"
    prices = np.log(
        pd.read_csv(file, index_col="date", parse_dates=True).to_period("M")["1969":"2007"]
    )
    rows = []
    for country, paper in TABLE_9.items():
        plain = blm.fractional_unit_root_test(prices[country], small_sample=False)
        rows.append(
            {
                "country": country,
                "paper": paper,
                "ours": str(plain.last_before_break),
                "SW": blm.trend_break_test(prices[country], small_sample=False).stat,
                "LM": plain.stat,
                "LM with AR(1)": blm.fractional_unit_root_test(
                    prices[country], order=(1, 0), small_sample=False
                ).stat,
            }
        )
    report("chang_perron_dates", rows, lambda table: table["ours"] != table["paper"])


def bootstrap(count):
    """Sizes at T = 150, where the limits are at their worst."""
    unit_root, less = blm.fractional_unit_root_test, {"alternative": "less"}
    cases = [
        (unit_root, 3, 1.0, 0.0, {"model": "A1"} | less),
        (unit_root, 4, 1.0, 0.0, less),
        (unit_root, 2, 1.0, 0.0, less),
        (unit_root, 5, 1.0, 0.0, {"model": "A3", "dating": "static"} | less),
        (unit_root, 7, 1.0, 0.3, {"order": (1, 0)} | less),
        *[(blm.perron_yabu_test, 2, d, ar, {"value": 0.03}) for d, ar in ((0.0, 0.8), (1.0, 0.0))],
    ]
    rows = []
    for test, table, d, ar, settings in cases:
        series = trend_of(table, 150) + noise(150, d, ar, count)
        stated = AS_IT_IS | ({"order": (0, 0)} if test is unit_root else {})
        limit = [test(y, small_sample=False, **settings).rejects() for y in series]
        drawn = [
            test(y, bootstrap=99, seed=k, **stated | settings).rejects()
            for k, y in enumerate(series)
        ]
        named = {"test": test.__name__, "trend of table": table, "d": d, "ar": ar}
        named["settings"] = " ".join(f"{name}={value}" for name, value in settings.items())
        rows.append(named | {"limit": np.mean(limit)} | rate(drawn))
    report("chang_perron_bootstrap", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", blm.BoundaryWarning)
    chosen = options(__doc__, 2000, ["tables", "dates", "bootstrap"]).parse_args()
    if chosen.part == "dates":
        dates()
    else:
        {"tables": tables, "bootstrap": bootstrap}[chosen.part](chosen.replications)
