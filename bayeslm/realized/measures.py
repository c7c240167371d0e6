"""Daily measures of variance from intraday prices, and of turnover from volumes."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_count, check_number
from bayeslm.data.labels import label_kind, label_text
from bayeslm.data.series import as_pandas, check_series
from bayeslm.realized.cleaning import CleaningLog
from bayeslm.realized.intraday import GridReturns, sample_returns
from bayeslm.realized.trading_hours import Hours, Zone


def realized_measures(
    prices: pd.Series,
    every: str | datetime.timedelta = "5min",
    hours: Hours = ("09:30", "16:00"),
    tz: Zone = None,
    *,
    lags: int = 1,
    days_per_year: float = 252,
    special_hours: Mapping[Any, Hours] | None = None,
    repeated: str = "last",
    min_returns: int | None = None,
    clean: bool = False,
) -> pd.DataFrame:
    """Realized variance, bipower variation and annualised volatility for each trading day.

    Prices are sampled on a regular grid of times. Each point takes the last price at or before it
    (previous-tick sampling), and a day's first price stands for the point before it. The grid ends
    with the day's last price, so there are no overnight returns.

    Parameters
    ----------
    prices : pandas.Series
        Prices, not their logarithms, indexed by timestamps in any order.
    every : str or timedelta
        The step of the grid, counted from the open. The last step is cut at the close.
    hours : (open, close) or None
        In the market's local time, both included. If the open is not before the close, as in
        ``("17:00", "17:00")``, the session starts the day before the one that labels it. None is
        midnight to midnight.
    tz : str or tzinfo, optional
        The market's time zone; by default that of the index. An index with a time zone is converted
        to it, and one without is taken to be in it.
    lags : int
        The number q of autocovariances in ``rv_corrected``. With 0 it equals ``rv``.
    days_per_year : float
        The number of trading days that ``volatility`` is scaled to.
    special_hours : mapping, optional
        Other hours for some days, such as ``{"2023-11-24": ("09:30", "13:00")}``. Needed only if
        the data go on after an early close, or begin before a late open.
    repeated : {"last", "first", "median"}
        Which of the prices that share a timestamp counts. First and last go by the order of the
        rows, which is reversed if they run from newest to oldest.
    min_returns : int, optional
        A day is dropped if fewer of its returns have a tick in their interval. By default a
        quarter of a session's, but at least 2 and at most 10.
    clean : bool
        Drop prices that lie far from their neighbours. With ``repeated="median"``, this is the
        cleaning of Barndorff-Nielsen, Hansen, Lunde and Shephard (2009).

    Returns
    -------
    pandas.DataFrame
        Indexed by local day, without a zone. With r the day's log returns, the columns are:

        - ``rv``: the sum of r[j]^2.
        - ``rv_corrected``: Hansen and Lunde's correction for microstructure noise, ``rv`` plus
          2 (1 - w / (q + 1)) times the sum of r[j] r[j + w], for w from 1 to q.
        - ``bipower``: pi / 2 times the sum of ``|r[j] r[j + 1]|``.
        - ``volatility``: the square root of ``days_per_year * rv_corrected``; 0.2 is 20% a year.
        - ``n_returns``, and ``n_stale``: how many of them are zero for lack of a tick.
        - ``coverage``: the share of the regular session that the returns span.

        ``attrs["dropped"]`` counts the rows and days left out, by cause, and ``attrs["notes"]``
        keeps what was said about them.

    Warns
    -----
    DataWarning
        For non-positive prices, invalid timestamps, days that cannot be measured, a grid finer
        than the data, and signs of a wrong time zone.
    """
    lags = check_count("lags", lags, 0)
    if check_number("days_per_year", days_per_year) <= 0:
        raise ValueError(f"days_per_year must be positive, such as 252; got {days_per_year!r}.")
    grid = sample_returns(prices, every, hours, tz, special_hours, repeated, min_returns, clean)
    n_returns = np.bincount(grid.day_codes)
    if lags >= n_returns.max():
        raise ValueError(
            f"lags={lags} needs more returns than the {n_returns.max()} of the longest day. "
            "Lower lags or shorten every."
        )
    rv = _lagged_products(grid.values, grid, 0)
    corrected = rv + sum(
        2 * (1 - lag / (lags + 1)) * _lagged_products(grid.values, grid, lag)
        for lag in range(1, lags + 1)
    )
    columns = {
        "rv": rv,
        "rv_corrected": corrected,
        "bipower": np.pi / 2 * _lagged_products(np.abs(grid.values), grid, 1),
        "volatility": np.sqrt(days_per_year * corrected),  # Bartlett's weights keep it positive
        "n_returns": n_returns,
        "n_stale": np.bincount(grid.day_codes[grid.stale], minlength=grid.days.size),
        "coverage": grid.coverage,
    }
    return grid.log.attach(pd.DataFrame(columns, index=grid.days))


def _lagged_products(values: np.ndarray, grid: GridReturns, lag: int) -> np.ndarray:
    """For each day, the sum of values[j] values[j + lag] over the pairs that lie within it."""
    early, late = slice(values.size - lag), slice(lag, None)
    same_day = grid.day_codes[early] == grid.day_codes[late]
    return np.bincount(
        grid.day_codes[late], values[early] * values[late] * same_day, grid.days.size
    )


def turnover(volume: Any, shares: float | pd.Series) -> pd.Series:
    """Volume divided by the number of shares outstanding at the time.

    Parameters
    ----------
    volume : list, array or pandas.Series
        The number of shares traded in each period, oldest first.
    shares : float or pandas.Series
        The number outstanding, in the same unit. A Series is read as of each date of ``volume``:
        a count holds from its own date until the next, and never earlier. A month or quarter is
        dated by its last day. If only one index has a time zone, local clocks are compared.

    Returns
    -------
    pandas.Series
        A fraction, with the index of ``volume``. Dates with no volume, or before the first count
        of shares, are left out: ``attrs["dropped"]`` counts them and ``attrs["notes"]`` says so.

    Warns
    -----
    DataWarning
        If ``volume`` starts before ``shares``.
    """
    traded = _checked("volume", volume)
    if (traded < 0).any():
        raise ValueError(
            f"volume is negative at {label_text((traded < 0).idxmax())}. Pass unsigned volume, "
            "and mark missing values as NaN."
        )
    log = CleaningLog()
    n_missing, traded = traded.isna().sum(), traded.dropna()
    outstanding = _outstanding(shares, traded.index)
    log.drop("missing_volume", n_missing, "date(s) with no volume.")
    log.drop(
        "before_shares",
        np.isnan(outstanding).sum(),
        "date(s) before the first count of shares.",
        "Add an earlier count to keep them.",
        warn=True,
    )
    ratio = (traded / outstanding).dropna().rename("turnover")
    if n_idle := (ratio == 0).sum():
        log.note(f"Turnover is zero on {n_idle:,} date(s), where it has no logarithm.")
    return log.attach(ratio)


def _checked(name: str, values: Any) -> pd.Series:
    try:
        return check_series(values, 1, varying=False, missing=True)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _outstanding(shares: Any, index: pd.Index) -> np.ndarray:
    """The latest count at each label, or NaN before the first."""
    if not isinstance(shares := as_pandas(shares), pd.Series):
        if np.ndim(shares) or check_number("shares", shares) <= 0:
            got = type(shares).__name__ if np.ndim(shares) else repr(shares)
            raise ValueError(
                f"shares must be one positive number, or a Series indexed by date; got {got}."
            )
        return np.full(index.size, float(shares))
    counts = _checked("shares", shares).dropna()
    if (counts <= 0).any():
        raise ValueError(
            f"shares is not positive at {label_text((counts <= 0).idxmax())}. Correct that count, "
            "or make it NaN to keep the one before."
        )
    wanted, known = _comparable("volume", index), _comparable("shares", counts.index)
    if isinstance(wanted, pd.DatetimeIndex) != isinstance(known, pd.DatetimeIndex):
        raise ValueError(
            "Only one of volume and shares is indexed by dates. Give both dates, or pass one "
            "number as shares."
        )
    if isinstance(wanted, pd.DatetimeIndex) and None in (wanted.tz, known.tz):
        wanted, known = wanted.tz_localize(None), known.tz_localize(None)
    latest = known.searchsorted(wanted, "right") - 1
    if (latest < 0).all():
        raise ValueError(
            f"The first count of shares, at {label_text(counts.index[0])}, comes after the last "
            f"volume, at {label_text(index[-1])}. Add an earlier count, or pass one number."
        )
    return np.where(latest < 0, np.nan, counts.to_numpy()[latest])


def _comparable(name: str, index: pd.Index) -> pd.Index:
    """Labels as timestamps, or else as numbers."""
    kind = label_kind(index)
    if kind in ("range", "number"):
        return index
    if kind == "period":
        starts, ends = index.to_timestamp(how="start"), index.to_timestamp(how="end").normalize()
        index = ends.where(ends > starts, starts)  # a period within a day keeps its time
    try:
        return pd.to_datetime(index, format="ISO8601").as_unit("ns")
    except (ValueError, TypeError, AttributeError):
        raise ValueError(
            f"The labels of {name}, such as {label_text(index[0])!r}, cannot be read as dates. "
            "Convert them with pandas.to_datetime."
        ) from None
