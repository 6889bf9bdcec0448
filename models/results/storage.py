"""Keep a result in a netCDF file."""

import os
import uuid
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result, get_group, groups_of, make_result
from .components import comparable_dates
from .graph_variables import add_graph_variables, marked, without_graph_variables
from .labels import FORMAT, KIND, check_format

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FREQUENCY = "period_frequency"


def save(idata: Result, path: str | PathLike[str]) -> None:
    """Write a result, with all its groups, to a netCDF file that ``arviz.from_netcdf`` also opens.

    An existing file is replaced only once the new one is complete.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`.
    path : str or path
        The file, by convention ending in ``.nc``. Missing folders are made.

    Examples
    --------
    >>> models.save(idata, "us-macro.nc")
    """
    if isinstance(idata, str | PathLike):
        raise TypeError("The result comes first: save(idata, path).")
    get_group(idata, "posterior")
    groups = {name: without_graph_variables(group) for name, group in groups_of(idata).items()}
    check_format(groups.get("constant_data", xr.Dataset()).attrs, "The result")
    path = Path(path).expanduser().resolve()
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is a folder or a device. Give the name of a file, such as fit.nc.")
    path.parent.mkdir(parents=True, exist_ok=True)
    # In the same folder, because a rename is atomic only within one file system.
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        root = xr.Dataset(attrs=_storable({**idata.attrs, "shrinkzoo_format": FORMAT}))
        root.to_netcdf(partial, engine="h5netcdf")
        for name, group in groups.items():
            _write(group, partial, name)
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def load(path: str | PathLike[str]) -> Result:
    """Read a result that `save` wrote, under either version of PyMC.

    Parameters
    ----------
    path : str or path
        The file. It is read whole and closed.

    Returns
    -------
    InferenceData or DataTree
        The installed ArviZ's container, ready to be sparsified, scored and forecast from.

    Examples
    --------
    >>> models.forecast(models.load("us-macro.nc"), steps=8)
    """
    path = Path(path).expanduser()
    with path.open("rb") as file:
        signature = file.read(len(_HDF5_SIGNATURE))
    if not _HDF5_SIGNATURE.startswith(signature):
        raise ValueError(f"{path} is not a saved result: it is not a netCDF-4 file.")
    opened: dict[str, xr.Dataset] = {}
    try:
        opened = xr.open_groups(path, engine="h5netcdf", phony_dims="access")
        groups = {name.strip("/"): group for name, group in opened.items()}
        attrs = groups.pop("").attrs
        # A file from ArviZ's own to_netcdf has the version in constant_data alone.
        check_format({**groups.get("constant_data", xr.Dataset()).attrs, **attrs}, str(path))
        groups = {name: group.load().drop_encoding() for name, group in groups.items()}
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}). Copy or save it again.") from None
    finally:
        for group in opened.values():
            group.close()
    result = _restored(groups)
    result.attrs = {key: value for key, value in attrs.items() if key != "shrinkzoo_format"}
    return result


def _restored(groups: dict[str, xr.Dataset]) -> Result:
    """The result with what is not written, and with what the first files of format 1 did not record."""
    constant = groups.get("constant_data", xr.Dataset())
    if KIND in constant.attrs:
        return make_result({name: comparable_dates(_with_periods(group)) for name, group in groups.items()})
    if "posterior" not in groups or "prior" not in constant.attrs:  # Not the draws of a builder's model.
        return make_result(groups)
    constant.attrs.setdefault("n_dates", constant.sizes.get("time", 1))
    if "posterior_sparse" in groups:
        groups["posterior_sparse"] = marked(groups["posterior_sparse"])
    return add_graph_variables(make_result(groups))


def _write(group: xr.Dataset, path: Path, name: str) -> None:
    group = _without_periods(group.drop_encoding())
    group.attrs = _storable(group.attrs)
    # With a checksum, a damaged draw is an error on reading and not a wrong number.
    checked = [key for key, array in group.data_vars.items() if array.dtype.kind == "f" and array.size > 1]
    encoding = {key: {"fletcher32": True} for key in checked}
    group.to_netcdf(path, mode="a", group=name, engine="h5netcdf", encoding=encoding)


def _without_periods(group: xr.Dataset) -> xr.Dataset:
    """netCDF has none, so they become their first instants and a frequency."""
    periods = {dim: index for dim, index in group.indexes.items() if isinstance(index, pd.PeriodIndex)}
    return group.assign_coords(
        {dim: (dim, index.to_timestamp(), {_FREQUENCY: index.freqstr}) for dim, index in periods.items()}
    )


def _with_periods(group: xr.Dataset) -> xr.Dataset:
    stamped = {dim: group[dim].attrs[_FREQUENCY] for dim in group.indexes if _FREQUENCY in group[dim].attrs}
    return group.assign_coords({dim: group.indexes[dim].to_period(freq) for dim, freq in stamped.items()})


def _storable(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """netCDF has no booleans."""
    return {key: int(value) if isinstance(value, bool | np.bool_) else value for key, value in attrs.items()}
