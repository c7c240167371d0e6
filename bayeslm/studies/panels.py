"""A table or a cube of series on one axis of time, which is read a block at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.data.labels import native_index
from bayeslm.data.series import as_frame, as_pandas

_MOST_IN_CHUNK = 2**24  # values, which is Dask's usual size
_TIME_NAMES = ("time", "date", "t", "year", "month", "day")


class Block(NamedTuple):
    """Some series of a panel: their numbers, their names, and a column for each."""

    numbers: np.ndarray
    keys: pd.Index
    frame: pd.DataFrame

    def split(self, size: int) -> Iterator["Block"]:
        """Into blocks of at most so many series."""
        for first in range(0, self.numbers.size, size):
            own = slice(first, first + size)
            yield Block(self.numbers[own], self.keys[own], self.frame.iloc[:, own])


class Panel:
    """The series are numbered in the order of their ``keys``, and have the ``dates`` in common.

    ``axes`` are the labels along a cube's other dimensions, or the names of a table's columns.
    ``template`` is a DataArray with those dimensions and their coordinates.
    """

    def __init__(self, data: Any) -> None:
        self.frame: Any = None
        self.values: Any = None
        self.template: Any = None
        if hasattr(data, "dims"):
            self._take_cube(_one_variable(data))
        else:
            self.frame = _dated(pd.DataFrame(data) if isinstance(data, Mapping) else as_frame(data))
            self.dates, names = self.frame.index, self.frame.columns
            self.axes = [names.rename("series") if names.nlevels == 1 else names]
        for axis in self.axes:
            if axis.has_duplicates:
                raise ValueError(
                    f"Two series have the name {axis[axis.duplicated()].tolist()[0]!r}. Rename one."
                )
        self.size = math.prod(axis.size for axis in self.axes)
        if not self.size:
            raise ValueError("There is no series to fit. Give a table with a column for each.")
        self.dates = native_index(self.dates)

    def _take_cube(self, cube: Any) -> None:
        time = _time_dimension(cube)
        cube = cube.transpose(time, ...)
        if cube.chunks and len(cube.chunks[0]) > 1:  # a fit needs its whole series
            joined = cube.chunk({time: -1})
            is_small = math.prod(joined.data.chunksize) <= _MOST_IN_CHUNK
            cube = joined if is_small else cube.chunk(dict.fromkeys(cube.dims, "auto") | {time: -1})
        self.template, self.values = cube.isel({time: 0}, drop=True), cube.variable
        steps = np.zeros(cube.sizes[time])
        dated = as_pandas(cube[time].copy(data=steps)) if time in cube.indexes else steps
        self.dates = pd.Series(dated).index
        self.axes = [cube.get_index(name).to_flat_index().rename(name) for name in cube.dims[1:]]

    @cached_property
    def keys(self) -> pd.Index:
        return keys_along(self.axes)

    @property
    def is_chunked(self) -> bool:
        return self.values is not None and self.values.chunks is not None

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

    def blocks(self, size: int) -> Iterator[Block]:
        """Of at most so many series. A chunk is read when its turn comes."""
        if self.is_chunked:
            whole: Any = ((numbers, chunk.compute()) for numbers, chunk in self.chunks())
        else:
            whole = [(np.arange(self.size), self.values if self.frame is None else self.frame)]
        for numbers, values in whole:
            frame = as_table(values, self.dates) if self.frame is None else values
            yield from Block(numbers, self.keys[numbers], frame).split(size)


def keys_along(axes: Sequence[pd.Index]) -> pd.Index:
    """The name of each series of a grid."""
    return pd.MultiIndex.from_product(axes) if len(axes) > 1 else axes[0]


def as_table(values: Any, dates: pd.Index) -> pd.DataFrame:
    """From an array whose first axis is time."""
    return pd.DataFrame(np.asarray(values).reshape(dates.size, -1), dates, copy=False)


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
