"""Keep a result in a netCDF file."""

import io
from os import PathLike
from pathlib import Path

import h5py
import xarray as xr

from ..compat import Result, get_group, groups_of, make_result
from ..notices import IncompleteWarning, warn
from ..period_labels import periods_restored
from ..replacing import replacing
from .checksum import SIGNATURE, append_checksum, is_intact
from .components import KIND, comparable_dates
from .description import DESCRIPTION, FORMAT, VERSION, check_format, get_description
from .graph_variables import add_graph_variables, without_graph_variables
from .migration import migrated
from .netcdf import write_groups
from .storable import restored, storable, storable_attrs
from .terms import with_readers_terms, with_terms_once


def save(idata: Result, path: str | PathLike[str]) -> None:
    """Write a result, with all its groups, to a netCDF file that ``arviz.from_netcdf`` also opens.

    An existing file is replaced only once the new one is complete, and keeps its permissions. If the disk is
    full, an ``OSError`` is raised, and the old file and the result in memory are left as they were.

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
    get_description(idata)
    groups = {name: without_graph_variables(group) for name, group in groups_of(idata).items()}
    groups, path = with_terms_once(groups), Path(path).expanduser()
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is a folder or a device. Give the name of a file, such as fit.nc.")
    unknown: set[str] = set()
    root = xr.Dataset(attrs=storable_attrs({**idata.attrs, VERSION: FORMAT}))
    stored = {"/": root} | {name: storable(group, unknown) for name, group in groups.items()}
    try:
        with replacing(path) as file:
            write_groups(stored, file)
            append_checksum(file)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"{error.strerror}, so the result was not saved", str(path)) from None
    if unknown:
        warn(
            IncompleteWarning,
            f"Labels of the type {', '.join(sorted(unknown))} were saved as text, and will load as text.",
        )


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
    groups, attrs = _read(Path(path).expanduser())
    groups = {name: periods_restored(restored(group)) for name, group in groups.items()}
    result = _completed(with_readers_terms(migrated(groups)))
    result.attrs = {key: value for key, value in attrs.items() if key != VERSION}
    return result


def _read(path: Path) -> tuple[dict[str, xr.Dataset], dict[str, object]]:
    """The groups as they are stored, and the attributes of the file."""
    opened: dict[str, xr.Dataset] = {}
    try:
        _check_file(path)
        # Seconds are the coarsest resolution, and reach back to any year. xarray refines them where it must.
        dates = xr.coders.CFDatetimeCoder(time_unit="s")
        opened = xr.open_groups(path, engine="h5netcdf", phony_dims="access", decode_times=dates)
        groups = {name.strip("/"): group for name, group in opened.items()}
        attrs = groups.pop("").attrs
        # A file from ArviZ's own to_netcdf has the version only in its groups.
        versioned = [own for own in (attrs, *(group.attrs for group in groups.values())) if VERSION in own]
        check_format(versioned[0] if versioned else {}, str(path))
        groups = {name: group.load() for name, group in groups.items()}
    except BlockingIOError as error:
        cause = "Another program has the file open for writing. Close it there, and load it again"
        raise BlockingIOError(error.errno, cause, str(path)) from None
    except (OSError, KeyError, RuntimeError) as error:
        if getattr(error, "errno", None):  # The system's error, and not HDF5's judgement of the contents.
            raise
        raise ValueError(f"{path} is truncated or damaged ({error}). Copy or save it again.") from None
    finally:
        for group in opened.values():
            group.close()
    return groups, attrs


def _check_file(path: Path) -> None:
    with io.FileIO(path) as file:
        if not SIGNATURE.startswith(file.read(len(SIGNATURE))):
            raise ValueError(
                f"{path} is not a saved result: it is not a netCDF-4 file, or its first bytes are damaged."
            )
        if not is_intact(file):
            h5py.File(path).close()  # Raises if the file is locked: while it is written, it is incomplete.
            raise OSError("its checksum does not match")


def _completed(groups: dict[str, xr.Dataset]) -> Result:
    """The result with what is not written."""
    attrs = groups.get(DESCRIPTION, xr.Dataset()).attrs
    if attrs.get("kind") == KIND:
        return make_result({name: comparable_dates(group) for name, group in groups.items()})
    result = make_result(groups)
    return add_graph_variables(result) if "posterior" in groups and "prior" in attrs else result
