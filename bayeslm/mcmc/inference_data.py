"""The draws as xarray and ArviZ data, for ArviZ 0.23 and 1.x."""

import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import platformdirs

from bayeslm._version import __version__
from bayeslm.components.parameters import Draws, Parameter

if TYPE_CHECKING:  # it is slow to load, and a fit that is only printed has no need of it
    import xarray as xr


@cache
def arviz() -> ModuleType:
    """ArviZ, imported on first use. Version 0.23 announces its successor as it loads."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return import_module("arviz")
        except OSError:  # it notes the day of that in the cache folder, which may be unwritable
            usual = platformdirs.user_cache_dir
            with TemporaryDirectory() as spare:
                platformdirs.user_cache_dir = lambda *_, **__: spare
                try:
                    return import_module("arviz")
                finally:
                    platformdirs.user_cache_dir = usual


def to_tree(
    y: np.ndarray, parameters: Mapping[str, Parameter], draws: Draws, stats: Draws
) -> "xr.DataTree":
    """ArviZ's groups, over copies of the arrays. Every coordinate counts from 0."""
    import xarray as xr

    return xr.DataTree.from_dict(
        {
            "posterior": parameter_group(parameters, draws),
            "sample_stats": _dataset({k: (("chain", "draw"), x.copy()) for k, x in stats.items()}),
            "observed_data": _dataset({"y": ("position", y.copy())}),
        }
    )


def parameter_group(parameters: Mapping[str, Parameter], draws: Draws) -> "xr.Dataset":
    """Draws by chain."""
    dims = {name: ("chain", "draw", one.dim) for name, one in parameters.items()}
    return _dataset({name: (dims[name][: x.ndim], x.copy()) for name, x in draws.items()})


def dated_group(values: np.ndarray, index: pd.Index) -> "xr.Dataset":
    """A series, or one for each chain and draw. A period is dated by its start."""
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.to_flat_index()
    data = _dataset({"y": (("chain", "draw", "date")[-values.ndim :], values)})
    return data.assign_coords(date=dates.rename("date"))


def _dataset(variables: dict[str, tuple]) -> "xr.Dataset":
    import xarray as xr

    attrs = {"inference_library": "bayeslm", "inference_library_version": __version__}
    data = xr.Dataset(variables, attrs=attrs)
    return data.assign_coords({name: np.arange(size) for name, size in data.sizes.items()})


def to_arviz(tree: "xr.DataTree") -> Any:
    """The tree as the installed ArviZ wants it: itself for 1.x, ``InferenceData`` before."""
    return arviz().from_datatree(tree) if arviz().__version__.startswith("0.") else tree
