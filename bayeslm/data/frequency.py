"""The frequency of a series, in words."""

import numpy as np
import pandas as pd

from bayeslm.data.labels import as_dates
from bayeslm.data.regular import regular_calendar

_DAYS = {"yearly": 365.25, "half-yearly": 182.6, "quarterly": 91.3, "monthly": 30.4}
_DAYS |= {"twice a month": 15.2, "weekly": 7, "daily": 1}
_SECONDS = {"year": 365.25 * 86400, "day": 86400, "hour": 3600, "minute": 60, "second": 1}


def frequency_name(index: pd.Index) -> str:
    """Such as "monthly", "every 5 minutes" or "irregular". Gaps do not change it."""
    index = index.unique().sort_values()
    if index.size < 2:
        return "unknown, as there is one date"
    calendar = regular_calendar(index)
    if not calendar.regular:
        return "irregular"
    dates = as_dates(index)
    labels = index if dates is None else dates
    steps = (labels[1:] - labels[:-1]) / np.diff(calendar.times)
    if steps.dtype.kind == "m":
        days = float(np.median(steps.total_seconds())) / _SECONDS["day"]
    elif index[0] >= 500 and index[-1] <= 2500:
        days = float(np.mean(steps)) * _DAYS["yearly"]
    else:
        return f"steps of {np.median(steps):g}"
    for name, length in _DAYS.items():
        if abs(days / length - 1) < 0.06:
            week = dates.day_of_week.nunique() if dates is not None and index.size > 14 else 7
            return f"daily, {week} days a week" if name == "daily" and week < 7 else name
    seconds = days * _SECONDS["day"]
    unit = next((unit for unit, length in _SECONDS.items() if seconds > 0.99 * length), "second")
    count = f"{seconds / _SECONDS[unit]:.3g}"
    return f"every {unit}" if count == "1" else f"every {count} {unit}s"
