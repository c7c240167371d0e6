"""A fit in a netCDF file. docs/saved-fits.md describes the format."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayeslm._version import __version__
from bayeslm.changepoint.prior import Prior
from bayeslm.changepoint.sampler import Settings
from bayeslm.changepoint.specification import PARAMETERS, Specification
from bayeslm.changepoint.standardised import Draws
from bayeslm.data.labels import decode_labels, encode_labels, plain_label
from bayeslm.mcmc.inference_data import to_tree
from bayeslm.runtime.files import atomic_write

FORMAT_VERSION = 2
Model = TypeVar("Model", bound=Specification)


def write_fit(
    path: str | os.PathLike[str],
    model: Specification,
    settings: Settings,
    draws: Draws,
    stats: Draws,
) -> None:
    """Write a fit. An existing file is replaced only once the new one is whole."""
    tree = to_tree(model.y.to_numpy(), draws, stats)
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


def describe(model: Specification, settings: Settings) -> dict[str, Any]:
    """All that a fit was made from, except the values and labels of its series, for JSON."""
    return {
        "name": _encode_name(model.y.name),
        "index_name": _encode_name(model.y.index.name),
        "labels": encode_labels(model.y.index)[1],
        "model": {
            name: getattr(model, name)
            for name in ("n_breaks", "breaking", "min_duration", "truncation", "order", "garch")
        },
        "prior": asdict(model.prior),
        "settings": asdict(settings),
    }


def read_fit(
    path: str | os.PathLike[str], model_class: type[Model]
) -> tuple[Model, Settings, Draws, Draws]:
    """Read what `write_fit` wrote, and leave the file closed."""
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
    try:
        return _from_tree(tree, model_class)
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is a damaged bayeslm fit ({error}). Copy it again, or refit and save."
        ) from error


def _from_tree(tree: xr.DataTree, model_class: type[Model]) -> tuple[Model, Settings, Draws, Draws]:
    description = json.loads(tree.attrs["bayeslm_fit"])
    draws, stats, observed = (
        {str(name): array.to_numpy() for name, array in tree[group].data_vars.items()}
        for group in ("posterior", "sample_stats", "observed_data")
    )
    index = decode_labels(observed["label"], description["labels"])
    index.name = _decode_name(description["index_name"])
    y = pd.Series(observed["y"], index=index, name=_decode_name(description["name"]))
    # Format 1 has no order, garch or priors for them, and the defaults are what it meant.
    model = model_class(y, **description["model"], prior=Prior(**description["prior"]))
    settings = Settings(**description["settings"])

    widths = {name: model.n_values(name) for name in PARAMETERS} | {"loglike": 1}
    if model.n_breaks:
        widths |= {"breaks": model.n_breaks, "stay": model.n_breaks}
    if isinstance(model.truncation, tuple):
        widths["truncation"] = 1
    widths |= dict(zip(("ar", "ma"), model.order, strict=True))
    if model.garch:
        widths |= {"omega": 1, "alpha": 1, "beta": 1}
        widths["gamma"] = widths["sigma2"] * (widths["sigma2"] > 1)
    for name, width in widths.items():
        if np.size((draws | stats).get(name, ())) != settings.chains * settings.draws * width:
            raise ValueError(f"draws of {name} are missing")
    return model, settings, draws, stats


def _encode_name(name: Any) -> Any:
    if isinstance(name, tuple):
        return [_encode_name(part) for part in name]
    return None if name is None else plain_label(name)


def _decode_name(name: Any) -> Any:
    return tuple(map(_decode_name, name)) if isinstance(name, list) else name
