"""A fit in a netCDF file. docs/saved-fits.md describes the format."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayeslm._version import __version__
from bayeslm.components.parameters import Draws, Parameter
from bayeslm.components.shocks import UnknownDistributionError
from bayeslm.data.labels import decode_labels, encode_labels, plain_label
from bayeslm.mcmc.chain import Settings
from bayeslm.mcmc.inference_data import to_tree
from bayeslm.runtime.files import atomic_write

FORMAT_VERSION = 2


class Model(Protocol):
    """What a fit and its file need of a model."""

    y: pd.Series
    prior: Any  # a dataclass

    @property
    def _parameters(self) -> Mapping[str, Parameter]:
        """The declarations of what is reported."""

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make the model again, with the series and the prior."""


SomeModel = TypeVar("SomeModel", bound=Model)
SomeSettings = TypeVar("SomeSettings", bound=Settings)


def write_fit(
    path: str | os.PathLike[str], model: Model, settings: Settings, draws: Draws, stats: Draws
) -> None:
    """Write a fit. An existing file is replaced only once the new one is whole."""
    tree = to_tree(model.y.to_numpy(), model._parameters, draws, stats)
    labels, _ = encode_labels(model.y.index)
    tree["observed_data/label"] = xr.DataArray(labels, dims="position")
    tree.attrs = {
        "bayeslm_format": FORMAT_VERSION,
        "bayeslm_version": __version__,
        "bayeslm_fit": json.dumps(describe(model, settings)),
    }
    checksums = {
        node.path: {
            name: {"fletcher32": True} for name, x in node.data_vars.items() if x.dtype != "O"
        }
        for node in tree.children.values()
    }
    with atomic_write(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=checksums)


def describe(model: Model, settings: Settings) -> dict[str, Any]:
    """All that a fit was made from, except the values and labels of its series, for JSON."""
    return {
        "name": _encode_name(model.y.name),
        "index_name": _encode_name(model.y.index.name),
        "labels": encode_labels(model.y.index)[1],
        "model": model.keywords,
        "prior": asdict(model.prior),
        "settings": asdict(settings),
    }


def read_fit(
    path: str | os.PathLike[str],
    restore: Callable[[pd.Series, dict[str, Any]], tuple[SomeModel, SomeSettings]],
) -> tuple[SomeModel, SomeSettings, Draws, Draws]:
    """Read what `write_fit` wrote. ``restore`` takes the series and what `describe` gave."""
    tree = _open(path)
    try:
        description = json.loads(tree.attrs["bayeslm_fit"])
        draws, stats, observed = (
            {str(name): array.to_numpy() for name, array in tree[group].data_vars.items()}
            for group in ("posterior", "sample_stats", "observed_data")
        )
        index = decode_labels(observed["label"], description["labels"])
        index.name = _decode_name(description["index_name"])
        y = pd.Series(observed["y"], index=index, name=_decode_name(description["name"]))
        model, settings = restore(y, description)
        for one in (*model._parameters.values(), Parameter("loglike")):
            expected = settings.chains * settings.draws * one.size
            if np.size((draws | stats).get(one.name, ())) != expected:
                raise ValueError(f"draws of {one.name} are missing")
    except UnknownDistributionError:
        raise
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is a damaged bayeslm fit ({error}). Copy it again, or refit and save."
        ) from error
    return model, settings, {name: draws[name] for name in model._parameters}, stats


def _open(path: str | os.PathLike[str]) -> xr.DataTree:
    """The contents of a fit's file in a known format. The file is left closed."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="access") as opened:
            tree = opened.load()
    except PermissionError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a fit saved by bayeslm, or it is truncated or damaged. "
            "Copy it again, or refit and save."
        ) from error
    version = tree.attrs.get("bayeslm_format")
    if not isinstance(version, int | np.integer):
        raise ValueError(
            f"{path} is a netCDF file, but not a fit saved by bayeslm. "
            "Give a file written by fit.save, or open this one with xarray or ArviZ."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, from a newer bayeslm; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade bayeslm."
        )
    return tree


def _encode_name(name: Any) -> Any:
    if isinstance(name, tuple):
        return [_encode_name(part) for part in name]
    return None if name is None else plain_label(name)


def _decode_name(name: Any) -> Any:
    return tuple(map(_decode_name, name)) if isinstance(name, list) else name
