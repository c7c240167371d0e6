"""Trading volume as a share of the shares outstanding."""

from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_number
from bayeslm.data.conversion import as_pandas
from bayeslm.data.labels import label_kind, label_text
from bayeslm.data.series import check_series
from bayeslm.realized.cleaning_log import CleaningLog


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
        "date(s) before the first count of shares. Add an earlier count to keep them.",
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
