"""Logs, roots and differences of a series that has been read."""

import numpy as np
import pandas as pd

from bayeslm.data.labels import label_text
from bayeslm.reading.request import option

TRANSFORMS = ("log", "diff", "logdiff", "sqrt")


def apply_transform(series: pd.Series, transform: str) -> pd.Series:
    """A difference has the later of its two dates."""
    asked = option("transform", transform)
    if transform != "diff":
        outside = series[series < 0 if transform == "sqrt" else series <= 0]
        if outside.size:
            needs = "values of 0 or more" if transform == "sqrt" else "positive values"
            others = f" (one of {outside.size:,} such)" if outside.size > 1 else ""
            raise ValueError(
                f"{asked} needs {needs}, but the value at {label_text(outside.index[0])} is "
                f"{outside.iloc[0]:g}{others}. Choose another transform, or other dates with "
                f"{option('start')} and {option('end')}."
            )
        series = np.sqrt(series) if transform == "sqrt" else np.log(series)
    if series.name is not None:
        series = series.rename(f"{transform}({series.name})")
    if not transform.endswith("diff"):
        return series
    if series.size < 2 or not (series.index.is_monotonic_increasing and series.index.is_unique):
        raise ValueError(f"{asked} needs two values or more, in order of date, one for each date.")
    return series.diff().iloc[1:]
