"""Sections 6.2, 6.5 and 6.6 of Nonejad (2013) on S&P 500 volatility, 2000 to 2009."""

import argparse
import warnings

import pandas as pd
from cases import MIN_DURATION, sp500_volatility
from study import PAPERS_MODEL, report

import bayeslm as blm
from bayeslm.evidence.marginal import METHODS

SHARED = PAPERS_MODEL | {"min_duration": MIN_DURATION, "progress": False}


def described(comparison) -> pd.DataFrame:
    fits = comparison.fits.values()
    return comparison.table.assign(
        d=[fit.memory_draws().mean() for fit in fits],
        r_hat=[fit.summary()["r_hat"].max() for fit in fits],
        dates=[" ".join(fit.break_dates()["date"].astype(str)) for fit in fits],
    ).reset_index()


def by_estimator(comparison) -> dict[str, list[float]]:
    found = {
        name: [fit.marginal_likelihood(name) for fit in comparison.fits.values()]
        for name in METHODS[1:]
    }
    return {
        f"{name} {part}": [getattr(x, part) for x in found[name]]
        for name in found
        for part in ("log_ml", "se")
    }


def breaks(y: pd.Series) -> pd.DataFrame:
    choice = blm.compare_breaks(y, 6, **SHARED)
    return described(choice).assign(**by_estimator(choice))


def grid(y: pd.Series) -> pd.DataFrame:
    papers = ["mu", "d", "sigma2", ("mu", "d"), ("mu", "sigma2"), ("mu", "d", "sigma2")]
    return described(blm.compare_breaking(y, 6, papers, **SHARED))


def garch(y: pd.Series) -> pd.DataFrame:
    return described(blm.compare_breaks(y, 4, **SHARED | {"garch": True}))


def forecasts(y: pd.Series) -> pd.DataFrame:
    models = {
        "breaks": {"max_breaks": 6, "min_duration": MIN_DURATION},
        "no breaks": {"n_breaks": 0},
        "GARCH": {"n_breaks": 0, "garch": True},
    }
    found = blm.evaluate_forecasts(y, "2006-01-23", models, level=0.9, progress=False)
    print(found.refits.loc["breaks", "n_breaks"].tolist(), *found.notes, sep="\n")
    table = found.summary("no breaks")
    small = ["mae", "rmse", "linex_over", "linex_under"]
    return table.drop(columns=small).join(100 * table[small].add_suffix(" x 100")).reset_index()


def main() -> None:
    parts = {part.__name__: part for part in (breaks, grid, garch, forecasts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    warnings.simplefilter("ignore", blm.BayeslmWarning)  # the tables hold each R-hat and error
    for name in parser.parse_args().parts:
        report(f"sp500_{name}", parts[name](sp500_volatility()))


if __name__ == "__main__":
    main()
