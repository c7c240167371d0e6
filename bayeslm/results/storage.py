"""Saving and loading every kind of result. docs/saved-fits.md describes the files.

A result says what it consists of, as `Contents`. `save` writes that as netCDF, and `load` reads it
back and hands it to the function that makes that kind of result again.
"""

import io
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslm._version import __version__
from bayeslm.data.labels import decode_labels, encode_labels, plain_label
from bayeslm.errors import UnknownDistributionError
from bayeslm.runtime.files import atomic_write, user_path

if TYPE_CHECKING:  # it is slow to load, and a fit that is only printed has no need of it
    import xarray as xr

NEWEST_FORMAT = 10

# The function that makes each kind of result again. Only the one that a file needs is imported.
_RESTORERS = {
    "ChangePointARFIMA": "bayeslm.changepoint.model:restore",
    "RandomBreakARFIMA": "bayeslm.randombreak.model:restore",
    "Monitor": "bayeslm.randombreak.monitoring:Monitor._restore",
    "ARFIMA": "bayeslm.mle.arfima:restore",
    "LevelShiftARFIMA": "bayeslm.mle.level_shift:restore",
    "MarkovSwitchingARFIMA": "bayeslm.mle.switching:restore",
    "Comparison": "bayeslm.studies.comparison:Comparison._restore",
    "BreakComparison": "bayeslm.studies.breaks:BreakComparison._restore",
    "BreakingComparison": "bayeslm.studies.grid:BreakingComparison._restore",
}
# These formats hold one kind each. The others name theirs in the description.
_KIND_OF_FORMAT = {
    1: "ChangePointARFIMA",
    2: "ChangePointARFIMA",
    3: "RandomBreakARFIMA",
    4: "ChangePointARFIMA",
    7: "RandomBreakARFIMA",
    9: "RandomBreakARFIMA",
}


@dataclass(frozen=True, eq=False)
class Contents:
    """What a file holds."""

    format: int  # the oldest that can hold it
    y: pd.Series
    exog: pd.DataFrame | None
    description: dict[str, Any]  # as JSON can hold it
    groups: Mapping[str, "xr.Dataset"]
    fits: Mapping[str, "Contents"] = field(default_factory=dict)  # of a comparison, by group
    version: str = __version__  # of the package that wrote the file

    def arrays(self, group: str) -> dict[str, np.ndarray]:
        """Those of one group, by name."""
        return _arrays(self.groups[group])

    def restore(self) -> Any:
        """The result itself."""
        kind = _KIND_OF_FORMAT.get(self.format) or self.description["kind"]
        return resolve_name(_RESTORERS[kind])(self)


def save(path: str | os.PathLike[str], contents: Contents) -> None:
    """An existing file is replaced only once the new one is whole."""
    content = _as_netcdf(_to_tree(contents))
    with atomic_write(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit, a comparison or a monitor that its ``save`` wrote. No code in the file is run."""
    return load_with_version(path)[0]


def load_with_version(path: str | os.PathLike[str]) -> tuple[Any, str]:
    """The result in a file, and the version of the package that wrote it."""
    tree = _open(path)
    try:
        contents = _from_tree(tree)
        return contents.restore(), contents.version
    except UnknownDistributionError:
        raise
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is a damaged bayeslm fit ({error}). Copy it again, or refit and save."
        ) from error


def _to_tree(contents: Contents) -> "xr.DataTree":
    import xarray as xr

    y, exog = contents.y, contents.exog
    fits = {name: _to_tree(fit) for name, fit in contents.fits.items()}
    tree = xr.DataTree.from_dict({**contents.groups, **fits})
    tree["observed_data/y"] = xr.DataArray(y.to_numpy(), dims="position")
    tree["observed_data/label"] = xr.DataArray(encode_labels(y.index)[0], dims="position")
    if exog is not None and contents.format >= 3:
        tree["constant_data"] = xr.Dataset(
            {
                "exog": (("position", "regressor"), exog.to_numpy()),
                "name": ("regressor", exog.columns.to_numpy(object)),
            }
        )
    tree.attrs = {
        "bayeslm_format": contents.format,
        "bayeslm_version": __version__,
        "bayeslm_fit": json.dumps(describe_series(y) | contents.description),
    }
    return tree


def _from_tree(tree: "xr.DataTree") -> Contents:
    description, groups, fits = json.loads(tree.attrs["bayeslm_fit"]), {}, {}
    for name, node in tree.children.items():
        if "bayeslm_format" in node.attrs:
            fits[name] = _from_tree(node)
        else:
            groups[name] = node.to_dataset()
    observed = _arrays(groups["observed_data"])
    index = decode_labels(observed["label"], description["labels"])
    index.name = decode_name(description["index_name"])
    y, exog = pd.Series(observed["y"], index, name=decode_name(description["name"])), None
    if "constant_data" in groups and (constant := _arrays(groups["constant_data"]))["exog"].size:
        exog = pd.DataFrame(constant["exog"], index, constant["name"])
    number, version = int(tree.attrs["bayeslm_format"]), tree.attrs["bayeslm_version"]
    return Contents(number, y, exog, description, groups, fits, version)


def _arrays(group: "xr.Dataset") -> dict[str, np.ndarray]:
    return {str(name): x.to_numpy() for name, x in group.data_vars.items()}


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


def describe_series(y: pd.Series) -> dict[str, Any]:
    """Its names and the kind of its labels, as JSON can hold them."""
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
