"""Tests of what a whole column holds."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayeslm.reading.cells import is_missing, subsample

CellTest = Callable[[str], object] | re.Pattern[str] | str
_YEAR_FROM_500 = re.compile(r"[5-9]\d\d|1\d{3}|2[01]\d\d")


def share(test: CellTest, cells: pd.Series) -> float:
    """The share of cells that pass a test or match a pattern, of those that are not missing."""
    passes = test if callable(test) else re.compile(test).fullmatch
    present = [cell for cell in subsample(cells.tolist()) if not is_missing(cell)]
    present = present or subsample([cell for cell in cells.unique() if not is_missing(cell)])
    return sum(bool(passes(cell)) for cell in present) / max(len(present), 1)


def as_numbers(cells: pd.Series) -> np.ndarray:
    return pd.to_numeric(cells, errors="coerce").to_numpy(float)


def same_sign(steps: np.ndarray) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def is_counter(cells: pd.Series) -> bool:
    """Numbers that step by one, as row numbers do."""
    with np.errstate(invalid="ignore", over="ignore"):
        return len(cells) > 1 and all(
            (np.abs(np.diff(as_numbers(part))) == 1).all() for part in (cells.iloc[:20], cells)
        )


def looks_like_years(cells: pd.Series) -> bool:
    """Whole numbers that run through the years in one direction, seldom skipping one."""
    if not all(map(_YEAR_FROM_500.fullmatch, subsample(cells.tolist()))):
        return False
    steps = np.diff(as_numbers(cells))
    steps = steps[steps != 0]
    return bool(steps.size and same_sign(steps) and (np.abs(steps) == 1).mean() >= 0.75)
