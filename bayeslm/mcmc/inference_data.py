"""The draws as xarray and ArviZ data, for ArviZ 0.23 and 1.x."""

import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray as xr

from bayeslm._version import __version__
from bayeslm.components.parameters import Draws, Parameter


@cache
def arviz() -> ModuleType:
    """ArviZ, imported on first use. Version 0.23 announces its successor as it loads."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return import_module("arviz")
        except OSError:  # it notes the day of that in the cache folder, which may be unwritable
            with (
                TemporaryDirectory() as spare,
                patch("platformdirs.user_cache_dir", lambda *_, **__: spare),
            ):
                return import_module("arviz")


def to_tree(
    y: np.ndarray, parameters: Mapping[str, Parameter], draws: Draws, stats: Draws
) -> xr.DataTree:
    """ArviZ's groups, over copies of the arrays. Every coordinate counts from 0."""

    def dataset(variables: dict[str, tuple]) -> xr.Dataset:
        attrs = {"inference_library": "bayeslm", "inference_library_version": __version__}
        data = xr.Dataset(variables, attrs=attrs)
        return data.assign_coords({name: np.arange(size) for name, size in data.sizes.items()})

    dims = {name: ("chain", "draw", one.dim) for name, one in parameters.items()}
    return xr.DataTree.from_dict(
        {
            "posterior": dataset({k: (dims[k][: x.ndim], x.copy()) for k, x in draws.items()}),
            "sample_stats": dataset({k: (("chain", "draw"), x.copy()) for k, x in stats.items()}),
            "observed_data": dataset({"y": ("position", y.copy())}),
        }
    )


def to_arviz(tree: xr.DataTree) -> Any:
    """The tree as the installed ArviZ wants it: itself for 1.x, ``InferenceData`` before."""
    return arviz().from_datatree(tree) if arviz().__version__.startswith("0.") else tree
