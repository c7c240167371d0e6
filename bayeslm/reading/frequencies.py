"""Columns of dates that mix years, quarters and months."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from bayeslm.data.display import plural
from bayeslm.reading.date_formats import date_unit
from bayeslm.reading.request import Request, option, quote

FREQUENCIES = ("year", "quarter", "month", "day")
_DIGIT_DATE = re.compile(r"(1[5-9]|2[01])\d\d(\d\d){0,2}", re.ASCII)
_SHAPE = str.maketrans("123456789", "000000000")


def rows_of_one_frequency(labels: pd.Series, request: Request) -> np.ndarray:
    """Those asked for, or else those of the commonest frequency."""
    shapes = [label.translate(_SHAPE) for label in labels.tolist()]
    examples = dict(zip(shapes, labels.tolist(), strict=True))
    unit_of = {shape: date_unit(example) for shape, example in examples.items()}
    if all(map(_DIGIT_DATE.fullmatch, labels.tolist())):
        unit_of = {"0000": "year", "000000": "month", "00000000": "day"}
    units = np.array([unit_of[shape] for shape in shapes], object)
    counts = Counter(filter(None, units))
    found = " and ".join(plural(counts[unit], unit) for unit in FREQUENCIES if counts[unit])
    if request.frequency is not None and not counts[request.frequency]:
        raise ValueError(
            f"{option('frequency', request.frequency)} keeps the rows whose dates are written as "
            f"{request.frequency}s, but {request.source} has {found or 'none'}. It does not "
            "aggregate. Leave it out, or name one of those."
        )
    if len(counts) < 2:
        return np.ones(len(labels), bool)
    unit = request.frequency or max(reversed(FREQUENCIES), key=counts.__getitem__)
    others = (units != unit) & units.astype(bool)
    if request.frequency is None and others.sum() == 1:  # more likely a slip than a series
        odd = int(np.argmax(others))
        raise ValueError(
            f"Line {labels.index[odd]} of {request.source} has the {units[odd]} "
            f"{quote(labels.iloc[odd])} among {unit}s. Correct it, or leave it out with "
            f"{option('frequency', unit)}."
        )
    if request.frequency is None:
        request.notice(
            f"{request.source} has {found} in one column. Read the {unit}s. For the others, use "
            f"{option('frequency', *(x for x in FREQUENCIES if counts[x] and x != unit))}."
        )
    return ~others
