"""Real series that come with the package."""

from importlib import resources

import pandas as pd

from bayeslm.reading.reader import read_series

__all__ = ["real_interest_rate"]


def real_interest_rate() -> pd.Series:
    """The US ex-post real interest rate, monthly from 1953-01 to 1990-12, in percent a year.

    It is the one-month Treasury bill rate less one-month inflation, from Mishkin (1992), "Is the
    Fisher effect for real?", Journal of Monetary Economics 30, 195-215: ``tb1 - pai1`` of the
    data set ``Mishkin`` in the R package Ecdat.

    Returns
    -------
    pandas.Series
        456 values, indexed by monthly periods.
    """
    with resources.as_file(resources.files("bayeslm.data") / "real_interest_rate.csv") as path:
        return read_series(path)
