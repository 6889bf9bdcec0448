"""A dataset in the types that netCDF has, and back.

Labels of any other type are written twice: under their own name as dates or text, for ArviZ and xarray, and
exactly, as JSON, in a further coordinate along the same dims. That one follows any selection made elsewhere.
"""

import json
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..kinds import Label
from .label_text import from_json, to_json
from .netcdf import TIME_UNITS

_LABELS_OF, _INDEX = "shrinkzoo_labels_of", "shrinkzoo_index"
_RENAMED = "shrinkzoo_renamed"
_NOT_UTF8 = re.compile("[\0\ud800-\udfff]")


def storable(group: xr.Dataset, unknown: set[str]) -> xr.Dataset:
    """The group for writing; its numbers are not copied. `unknown` collects the types that become text."""
    indexes = {name: group.indexes[name] for name in group.dims if name in group.indexes}
    levels = [name for index in indexes.values() if isinstance(index, pd.MultiIndex) for name in index.names]
    variables: dict[Hashable, object] = {}
    exact: dict[Hashable, object] = {}
    for name, variable in group.variables.items():
        if name in levels:
            continue
        values, attrs = variable.data, storable_attrs(variable.attrs)
        if not (isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biufc"):
            labels = indexes[name] if name in indexes else _as_index(values)
            if not _is_native(labels):
                texts = np.array([json.dumps(to_json(label, unknown)) for label in labels], dtype=object)
                about = {_LABELS_OF: name, _INDEX: json.dumps(_describe(labels, unknown))}
                exact[f"exact_labels_{len(exact)}"] = (variable.dims, texts.reshape(variable.shape), about)
                labels = _readable(labels)
            values = labels.to_numpy().reshape(variable.shape)
        variables[name] = (variable.dims, values, attrs)
    coords = {name: variables.pop(name) for name in group.coords if name in variables}
    stored = xr.Dataset(variables, coords | exact, storable_attrs(group.attrs))
    # HDF5 would take a slash for a folder.
    if slashed := {n: str(n).replace("/", "|") for n in (*stored.variables, *stored.dims) if "/" in str(n)}:
        stored = stored.rename(slashed).assign_attrs({_RENAMED: json.dumps(slashed)})
    return stored


def restored(stored: xr.Dataset) -> xr.Dataset:
    """The inverse of `storable`, for a group as it was read."""
    slashed = json.loads(stored.attrs.pop(_RENAMED, "{}"))
    group = stored.rename(
        {new: old for old, new in slashed.items() if new in {*stored.variables, *stored.dims}}
    )
    for name, variable in dict(group.variables).items():
        if (owner := variable.attrs.get(_LABELS_OF)) is not None:
            labels = [from_json(json.loads(text)) for text in variable.to_numpy().ravel()]
            index = _index(labels, json.loads(variable.attrs[_INDEX]))
            group = _with_labels(group.drop_vars([name]), owner, index)
    for name, variable in dict(group.variables).items():
        if _lacks_resolution(variable):
            group = _with_labels(group, name, pd.DatetimeIndex(variable.data.ravel()).as_unit("ns"))
    return group.drop_encoding()


def storable_attrs(attrs: Mapping[str, object]) -> dict[str, object]:
    """netCDF has numbers, text and lists of either, but no booleans."""
    for key, value in attrs.items():
        if np.asarray(value).dtype.kind not in "biufcSU":
            raise TypeError(
                f"The attribute {key!r} is {value!r}, but a file holds only numbers, text and lists of them. "
                "Convert it with str, or delete it."
            )
    return {key: int(value) if isinstance(value, bool | np.bool_) else value for key, value in attrs.items()}


def _as_index(values: Any) -> pd.Index:
    flat = values.ravel()
    return pd.Index(
        flat, dtype=object if flat.dtype.kind in "OSTU" and isinstance(flat, np.ndarray) else None
    )


def _is_native(labels: pd.Index) -> bool:
    """Whether xarray, with no options, reads these labels back as they are."""
    if labels.dtype == object or isinstance(labels.dtype, pd.StringDtype):
        return all(isinstance(label, str) and not _NOT_UTF8.search(label) for label in labels)
    return isinstance(labels, pd.DatetimeIndex) and labels.tz is None and _fits_nanoseconds(labels)


def _fits_nanoseconds(labels: pd.Index) -> bool:
    """xarray decodes times to those, which reach from 1677 to 2262."""
    kind = pd.Timestamp if labels.dtype.kind == "M" else pd.Timedelta
    return not ((labels < kind.min) | (labels > kind.max)).any()


def _lacks_resolution(variable: xr.Variable) -> bool:  # type: ignore[type-arg]
    """Dates that another writer stored are read as xarray would, where it can."""
    units = variable.encoding.get("units")
    return (
        variable.dtype.kind == "M"
        and units not in (None, *TIME_UNITS.values())
        and _fits_nanoseconds(pd.DatetimeIndex(variable.data.ravel()))
    )


def _readable(labels: pd.Index) -> pd.Index:
    """What other programs see: the first day of a period, a moment in UTC, a duration, or else text."""
    dates: pd.Index | None = labels if isinstance(labels, pd.TimedeltaIndex) else None
    if isinstance(labels, pd.PeriodIndex):
        dates = labels.to_timestamp() if labels.year.isin(range(1679, 2262)).all() else None
    elif isinstance(labels, pd.DatetimeIndex) or labels.inferred_type in ("date", "datetime"):
        dates = pd.DatetimeIndex([pd.Timestamp(label).asm8 for label in labels])
    if dates is not None and _fits_nanoseconds(dates):
        return dates
    return pd.Index([_NOT_UTF8.sub("\ufffd", str(label)) for label in labels], dtype=object)


def _describe(labels: pd.Index, unknown: set[str]) -> dict[str, object]:
    """What the labels do not say of their index."""
    if isinstance(labels, pd.MultiIndex):
        levels = map(labels.get_level_values, range(labels.nlevels))
        return {"levels": [[level.name, _describe(level, unknown)] for level in levels]}
    if isinstance(labels, pd.CategoricalIndex):
        categories = [to_json(category, unknown) for category in labels.categories]
        about = _describe(labels.categories, unknown)
        return {"categories": categories, "of_categories": about, "ordered": bool(labels.ordered)}
    # The name of a dtype of times may hold a time zone that pandas cannot read back.
    inferred = labels.dtype.kind in "mM" or isinstance(labels, pd.IntervalIndex)
    return {"dtype": None if inferred else str(labels.dtype)}


def _index(labels: list[Label], about: dict[str, Any]) -> pd.Index:
    if levels := about.get("levels"):
        arrays = [_index([label[k] for label in labels], own) for k, (_, own) in enumerate(levels)]
        return pd.MultiIndex.from_arrays(arrays, names=[name for name, _ in levels])
    if "categories" in about:
        categories = _index([from_json(value) for value in about["categories"]], about["of_categories"])
        return pd.CategoricalIndex(_index(labels, {"dtype": "object"}), categories, about["ordered"])
    return pd.Index(labels, dtype=about["dtype"], tupleize_cols=False)


def _with_labels(group: xr.Dataset, name: Hashable, labels: pd.Index) -> xr.Dataset:
    if name not in group.variables:  # Dropped by another program.
        return group
    old = group.variables[name]
    if isinstance(labels, pd.MultiIndex) and old.dims == (name,):
        return group.drop_vars([name]).assign_coords(xr.Coordinates.from_pandas_multiindex(labels, name))
    values = labels if old.dims == (name,) else labels.to_numpy().reshape(old.shape)
    new = {name: (old.dims, values, old.attrs)}
    return group.assign_coords(new) if name in group.coords else group.assign(new)
