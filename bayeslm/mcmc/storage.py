"""A fit in a netCDF file. docs/saved-fits.md describes the format."""

import io
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from bayeslm._version import __version__
from bayeslm.components.parameters import Draws, Parameter
from bayeslm.data.labels import decode_labels, encode_labels, plain_label
from bayeslm.errors import UnknownDistributionError
from bayeslm.mcmc.settings import Settings
from bayeslm.runtime.files import atomic_write, user_path

if TYPE_CHECKING:  # it is slow to load, and a fit that is only printed has no need of it
    import xarray as xr

NEWEST_FORMAT = 7


class Model(Protocol):
    """What a fit and its file need of a model."""

    y: pd.Series
    prior: Any  # a dataclass

    @property
    def exog(self) -> pd.DataFrame:
        """The regressors, a column each."""

    @property
    def _parameters(self) -> Mapping[str, Parameter]:
        """The declarations of what is reported."""

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make the model again, with the series and the prior."""


Fit = TypeVar("Fit")
SomeModel = TypeVar("SomeModel", bound=Model)
SomeSettings = TypeVar("SomeSettings", bound=Settings)


def with_series(
    tree: "xr.DataTree", y: pd.Series, exog: pd.DataFrame | None, description: dict, version: int
) -> "xr.DataTree":
    """These groups, with all else that a file of this format has."""
    import xarray as xr

    tree["observed_data/y"] = xr.DataArray(y.to_numpy(), dims="position")
    tree["observed_data/label"] = xr.DataArray(encode_labels(y.index)[0], dims="position")
    if exog is not None and version >= 3:
        tree["constant_data"] = xr.Dataset(
            {
                "exog": (("position", "regressor"), exog.to_numpy()),
                "name": ("regressor", exog.columns.to_numpy(object)),
            }
        )
    tree.attrs = {
        "bayeslm_format": version,
        "bayeslm_version": __version__,
        "bayeslm_fit": json.dumps(_describe_series(y) | description),
    }
    return tree


def write_tree(path: str | os.PathLike[str], tree: "xr.DataTree") -> None:
    """An existing file is replaced only once the new one is whole."""
    content = _as_netcdf(tree)
    with atomic_write(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def _as_netcdf(tree: "xr.DataTree") -> io.BytesIO:
    """In memory, as the HDF5 library crashes the process when a disk fills up under it.

    ``to_netcdf`` would ask any Dask client for a lock, and gets none for a buffer.
    """
    import h5netcdf
    import xarray as xr

    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        for node in tree.subtree:
            group = file if node is tree else file.create_group(node.path)
            checksums = {
                name: {"fletcher32": True}
                for name, x in node.data_vars.items()
                if x.dtype.kind not in "OU" and x.size
            }
            store = xr.backends.H5NetCDFStore(group, mode="w")
            node.to_dataset(inherit=False).dump_to_store(store, encoding=checksums)
    return content


def describe(model: Model, settings: Settings) -> dict[str, Any]:
    """All that a fit was made from, except the values and labels of its series, for JSON."""
    # A study's files are named by a digest of this, so a later part of a prior counts only if set.
    prior = asdict(model.prior)
    unset = [
        x.name for x in fields(model.prior) if x.metadata.get("optional") and not prior[x.name]
    ]
    return _describe_series(model.y) | {
        "model": model.keywords,
        "prior": {name: x for name, x in prior.items() if name not in unset},
        "settings": asdict(settings),
    }


class SavedFit:
    """What `with_series` made: its format's ``version``, its ``y``, and its ``description``."""

    def __init__(self, tree: "xr.DataTree") -> None:
        self.tree, self.version = tree, int(tree.attrs["bayeslm_format"])
        self.description = facts = json.loads(tree.attrs["bayeslm_fit"])
        observed = self.group("observed_data")
        index = decode_labels(observed["label"], facts["labels"])
        index.name = decode_name(facts["index_name"])
        self.y = pd.Series(observed["y"], index=index, name=decode_name(facts["name"]))

    def group(self, name: str) -> Draws:
        """Its arrays, by name."""
        return {str(key): x.to_numpy() for key, x in self.tree[name].data_vars.items()}

    def regressors(self) -> pd.DataFrame | None:
        """The model's ``exog``."""
        if "constant_data" not in self.tree.children:
            return None
        constant = self.group("constant_data")
        exog = pd.DataFrame(constant["exog"], self.y.index, constant["name"])
        return exog if exog.size else None

    def draws(self, model: Model, settings: Settings, sampled: bool = True) -> tuple[Draws, Draws]:
        """The draws and their statistics, if they are all that this model and run should have."""
        draws, stats = self.group("posterior"), self.group("sample_stats")
        statistics = [Parameter("loglike")] if sampled else []
        for one in (*model._parameters.values(), *statistics):
            expected = settings.chains * settings.draws * one.size
            if np.size((draws | stats).get(one.name, ())) != expected:
                raise ValueError(f"draws of {one.name} are missing")
        return {name: draws[name] for name in model._parameters}, stats


def read_fit(path: str | os.PathLike[str], restore: Callable[[SavedFit], Fit]) -> Fit:
    """The fit that ``restore`` makes of a file. Its errors are put down to damage."""
    tree = _open(path)
    try:
        return restore(SavedFit(tree))
    except UnknownDistributionError:
        raise
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is a damaged bayeslm fit ({error}). Copy it again, or refit and save."
        ) from error


def _open(path: str | os.PathLike[str]) -> "xr.DataTree":
    """The contents of a fit's file in a known format. The file is left closed."""
    import xarray as xr

    file = user_path(path)
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    try:
        # Given a name, HDF5 would lock the file, which the disks of many clusters cannot do.
        with (
            file.open("rb") as stream,
            xr.open_datatree(stream, engine="h5netcdf", phony_dims="access") as opened,
        ):
            tree = opened.load()
    except PermissionError:
        raise
    except (OSError, KeyError, OverflowError, RuntimeError, ValueError) as error:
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
    if not 1 <= version <= NEWEST_FORMAT:
        raise ValueError(
            f"{path} has format version {version}, from a newer bayeslm; this one reads up to "
            f"{NEWEST_FORMAT}. Upgrade bayeslm."
        )
    return tree


def _describe_series(y: pd.Series) -> dict[str, Any]:
    names = {"name": encode_name(y.name), "index_name": encode_name(y.index.name)}
    return names | {"labels": encode_labels(y.index)[1]}


def encode_name(name: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(name, tuple):
        return [encode_name(part) for part in name]
    return None if name is None else plain_label(name)


def decode_name(name: Any) -> Any:
    """The inverse of `encode_name`."""
    return tuple(map(decode_name, name)) if isinstance(name, list) else name
