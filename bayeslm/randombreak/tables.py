"""A fit's breaks, slopes and coefficients as tables, in the series' own units and dates."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bayeslm.data.calendar import elapsed_time
from bayeslm.randombreak.breaks import Break, likeliest_date
from bayeslm.randombreak.kinds import COEFFICIENT, LEVEL, SEASON, SLOPE, VARIANCE
from bayeslm.randombreak.parts import FittedParts

_YEAR = 365.25  # days
_CLEARLY_GRADUAL = 0.85  # of a shift's draws: noise beside a sudden one can suggest a short ramp
COLUMNS = (
    {"kind": str}
    | dict.fromkeys(["position", "lower", "upper"], int)
    | dict.fromkeys(["probability", "size", "size_lower", "size_upper"], float)
    | {"term": str, "duration": int, "percent": float, "log_bayes_factor": float, "change": str}
)


def break_table(breaks: Sequence[Break], parts: FittedParts, tails: np.ndarray) -> pd.DataFrame:
    """A row a break, in order. Its dates are positions in the series."""
    rows = break_rows(breaks, parts, tails)
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS).rename_axis("break")


def break_rows(breaks: Sequence[Break], parts: FittedParts, tails: np.ndarray) -> list[list]:
    """Those of the `break_table`, as plain values."""
    rows = []
    for one in breaks:
        gradual = np.mean(one.durations > 1) > _CLEARLY_GRADUAL
        duration = int(np.quantile(one.durations, 0.5, method="inverted_cdf")) if gradual else 1
        date = likeliest_date(one.dates[(one.durations > 1) == gradual])
        lower, upper = np.quantile(one.dates, tails, method="inverted_cdf")
        positions = parts.times.searchsorted([date, min(lower, date), max(upper, date)])
        sizes, share = _in_units(
            one, np.quantile(one.sizes, [0.5, *tails]), parts, min(lower, date) - 1
        )
        more = _term(one, parts), duration, 100 * share, one.log_bayes_factor, one.change
        row = one.kind, *positions, one.probability, *sizes, *more
        rows.append([kind(x) for kind, x in zip(COLUMNS.values(), row, strict=True)])
    return sorted(rows, key=lambda row: row[1])


def with_dates(breaks: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """With a ``date`` after each ``position``, and ``lower`` and ``upper`` turned into dates."""
    table = breaks.assign(lower=index[breaks["lower"]], upper=index[breaks["upper"]])
    table.insert(table.columns.get_loc("position") + 1, "date", index[table["position"]])
    return table


def _in_units(
    one: Break, sizes: np.ndarray, parts: FittedParts, before: int
) -> tuple[np.ndarray, float]:
    """These sizes, and the first over the level ``before`` if the series is never negative."""
    if one.family.kind == VARIANCE:
        return np.exp(sizes / 2), np.expm1(sizes[0] / 2)
    if parts.transform.is_linear and parts.y.min() < 0:
        return sizes, np.nan
    level = parts.in_units(parts.level[before], before)
    if one.family.kind == LEVEL and not parts.transform.is_linear:
        # A larger shift means a lower level before it as much as a higher one after.
        middle = parts.level[before] + sizes[0] / 2
        sizes = parts.in_units(middle + sizes / 2, before) - parts.in_units(
            middle - sizes / 2, before
        )
    else:
        sizes = sizes * parts.derivative(before)
    return sizes, sizes[0] / level if level > 0 else np.nan


def _term(one: Break, parts: FittedParts) -> str:
    bases, term = parts.problem.bases, one.family.shapes[0].terms[0]
    if one.family.kind == COEFFICIENT:
        return str(parts.problem.model.exog.columns[bases.regressor(term)])
    if one.family.kind == SEASON:
        return f"period {bases.seasons.periods[bases.period[term - 1]]:.5g}"
    return ""


def dates_a_year(parts: FittedParts) -> float | None:
    """The number of the model's dates in a year, if the series is dated."""
    elapsed, day = elapsed_time(parts.y.index)
    if day is None:
        return None
    count = parts.problem.timeline.clock[-1] / elapsed[-1] * day * _YEAR
    # Months and years are of unequal lengths.
    return round(count) if count < 13 and abs(count - round(count)) < 0.01 * count else count


def slopes(parts: FittedParts, date: int) -> np.ndarray:
    """Each draw's slope there: a year's if the series is dated, and else an observation's."""
    draws = parts.draws
    changes = draws["size"].sum(axis=1, where=(draws["kind"] == SLOPE) & (draws["date"] <= date))
    return (draws["trend"] + changes) * parts.derivative(date) * (dates_a_year(parts) or 1)


def coefficients(parts: FittedParts, breaks: pd.DataFrame) -> Iterator[tuple[str, int, np.ndarray]]:
    """For each regressor and each regime between its breaks: its name, first row and draws."""
    draws, bases, model = parts.draws, parts.problem.bases, parts.problem.model
    for number, name in enumerate(map(str, model.exog)):
        own = (draws["kind"] == COEFFICIENT) & (bases.regressor(draws["term"]) == number)
        starts = breaks["position"][(breaks["kind"] == "coefficient") & (breaks["term"] == name)]
        for first, end in pairwise([0, *starts, model.n_obs]):
            # A draw's own dates differ a little, so its value is taken in the middle.
            changes = draws["size"].sum(
                axis=1, where=own & (draws["date"] <= parts.times[(first + end) // 2])
            )
            yield name, first, draws["beta"][:, number] + changes / bases.regression.scale[number]
