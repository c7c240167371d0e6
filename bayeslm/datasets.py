"""Real series that come with the package."""

from importlib import resources

import pandas as pd

from bayeslm.reading.reader import read_series

__all__ = ["nile_flow", "real_interest_rate"]


def nile_flow() -> pd.Series:
    """The yearly flow of the Nile at Aswan from 1871 to 1970, in 100 million cubic metres.

    It fell after 1898, when work on the first Aswan dam began. From Cobb
    (1978), "The problem of the Nile", Biometrika 65, 243-251, by way of statsmodels. It is in the
    public domain.

    Returns
    -------
    pandas.Series
        100 values, indexed by year.
    """
    return _bundled("nile_flow.csv")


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
    return _bundled("real_interest_rate.csv")


def _bundled(name: str) -> pd.Series:
    with resources.as_file(resources.files("bayeslm.data") / name) as path:
        return read_series(path)
