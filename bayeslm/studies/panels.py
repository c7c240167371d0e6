"""A table or a cube of series on one axis of time, which is read a block at a time."""

from collections.abc import Iterator, Mapping
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.labels import native_index
from bayeslm.data.series import as_frame, as_pandas

BLOCK = 2000  # series
_TIME_NAMES = ("time", "date", "t", "year", "month", "day")


class Panel:
    """The series are numbered in the order of their ``keys``, and have the ``dates`` in common.

    ``template`` is a DataArray with a cube's other dimensions and their coordinates.
    """

    def __init__(self, data: Any) -> None:
        self.frame: Any = None
        self.values: Any = None
        self.template: Any = None
        if hasattr(data, "dims"):
            self._take_cube(_one_variable(data))
        else:
            self.frame = _dated(pd.DataFrame(data) if isinstance(data, Mapping) else as_frame(data))
            self.dates, self.keys = self.frame.index, self.frame.columns
            if self.keys.nlevels == 1:
                self.keys = self.keys.rename("series")
        if self.keys.has_duplicates:
            raise ValueError(
                f"Two series have the name {self.keys[self.keys.duplicated()][0]!r}. Rename one."
            )
        if self.keys.empty:
            raise ValueError("There is no series to fit. Give a table with a column for each.")
        self.dates = native_index(self.dates)

    def _take_cube(self, cube: Any) -> None:
        time = _time_dimension(cube)
        cube = cube.transpose(time, ...)
        if cube.chunks and len(cube.chunks[0]) > 1:  # a fit needs its whole series
            cube = cube.chunk(dict.fromkeys(cube.dims, "auto") | {time: -1})
        self.template, self.values = cube.isel({time: 0}, drop=True), cube.variable
        steps = np.zeros(cube.sizes[time])
        dated = as_pandas(cube[time].copy(data=steps)) if time in cube.indexes else steps
        self.dates = pd.Series(dated).index
        axes = [cube.get_index(name).rename(name) for name in cube.dims[1:]]
        self.keys = pd.MultiIndex.from_product(axes) if len(axes) > 1 else axes[0]

    @property
    def is_chunked(self) -> bool:
        return self.values is not None and self.values.chunks is not None

    def table(self, values: np.ndarray) -> pd.DataFrame:
        """From an array whose first axis is time."""
        return pd.DataFrame(values.reshape(self.dates.size, -1), self.dates)

    def series(self, number: int) -> pd.Series:
        """One of them, under its key."""
        if self.frame is not None:
            return self.frame.iloc[:, number].rename(self.keys[number])
        point = np.unravel_index(number, self.template.shape)
        return pd.Series(self.values[:, *point].to_numpy(), self.dates, name=self.keys[number])

    def chunks(self) -> Iterator[tuple[np.ndarray, Any]]:
        """The numbers of the series in each chunk of a Dask cube, and their values, still lazy."""
        numbers, array = np.arange(self.keys.size).reshape(self.template.shape), self.values.data
        edges = [[slice(*x) for x in pairwise(np.cumsum([0, *own]))] for own in array.chunks[1:]]
        for place, chunk in zip(product(*edges), array.to_delayed().ravel(), strict=True):
            yield numbers[place].ravel(), chunk

    def blocks(self) -> Iterator[tuple[np.ndarray, pd.DataFrame]]:
        """The numbers of some series, and their values."""
        if self.is_chunked:
            whole: Any = ((numbers, self.table(x.compute())) for numbers, x in self.chunks())
        else:
            frame = self.table(self.values.to_numpy()) if self.frame is None else self.frame
            whole = [(np.arange(self.keys.size), frame)]
        for numbers, frame in whole:
            for k in range(0, numbers.size, BLOCK):
                yield numbers[k : k + BLOCK], frame.iloc[:, k : k + BLOCK]


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    """A table without labels, as those of Polars are, may have its dates in a column."""
    if not isinstance(frame.index, pd.RangeIndex):
        return frame
    kinds = ("datetime64", "datetime", "date", "period")
    dates = [name for name, x in frame.items() if pd.api.types.infer_dtype(x) in kinds]
    return frame.set_index(dates[0]) if len(dates) == 1 else frame


def _one_variable(data: Any) -> Any:
    if not hasattr(data, "data_vars"):
        return data
    names = [name for name, x in data.data_vars.items() if x.ndim > 1]
    if len(names) != 1:
        raise ValueError(f"Choose one variable of the Dataset, as in data[name], from {names}.")
    return data[names[0]]


def _time_dimension(cube: Any) -> Any:
    dated = [
        name
        for name, index in cube.indexes.items()
        if name in cube.dims
        and type(index).__name__ in ("DatetimeIndex", "PeriodIndex", "CFTimeIndex")
    ]
    named = [name for word in _TIME_NAMES for name in cube.dims if str(name).lower() == word]
    if len(dated) == 1 or named:
        return dated[0] if len(dated) == 1 else named[0]
    raise ValueError(
        f"It is not clear which of the dimensions {cube.dims} is time. Name that one 'time', with "
        "cube.rename."
    )
