"""The public interface, and the contents of whatever it returns, as plain data."""

import dataclasses
import hashlib
import inspect
import re

import numpy as np
import pandas as pd
import xarray as xr

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, group_names
from shrinkzoo.models.prior_variances import with_log_prior_variances

MODULES = {"models": models, "sparsify": sparsify} | {
    f"models.{name}": getattr(models, name) for name in ("datasets", "plots", "priors", "simulate")
}
RENAMED = {"series": "variable", "series_2": "variable_2"}


def public_names():
    return {f"{path}.{name}": getattr(m, name) for path, m in MODULES.items() for name in m.__all__}


def arguments(function):
    """Each argument's kind, its position if it has one, and its default."""
    listed = {}
    for position, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        if not name.startswith("_"):
            place = "" if argument.kind is argument.KEYWORD_ONLY else f" {position}"
            listed[name] = [argument.kind.name.lower() + place, _default(argument.default)]
    return listed


def _default(value):
    if dataclasses.is_dataclass(value):  # Its fields are listed under its class, and may grow.
        return f"{type(value).__name__}()" if value == type(value)() else repr(value)
    return "required" if value is inspect.Parameter.empty else repr(value)


def interface():
    """``{name: {argument: [kind, default]}}``, for functions, classes, their fields and their methods."""
    listed = {}
    for name, value in public_names().items():
        if not inspect.isclass(value):
            listed[name] = arguments(value) if callable(value) else {}
            continue
        listed[name] = {}
        if dataclasses.is_dataclass(value):
            fields = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
            listed |= {f"{name}.{field}": {} for field in fields}
        for member, method in inspect.getmembers(value, inspect.isfunction):
            ours = dataclasses.is_dataclass(value) or method.__module__.startswith("shrinkzoo")
            if member == "__init__" or (ours and not member.startswith("_")):
                listed[f"{name}.{member}"] = arguments(method)
    return listed


def flags(root):
    """The command-line arguments of each example."""
    found = {}
    for path in sorted((root / "examples").rglob("*.py")):
        if names := re.findall(r'add_argument\(\s*"([^"]+)"', path.read_text("utf-8")):
            found[path.relative_to(root).as_posix()] = names
    return found


def datasets(output):
    """Whatever a public function returns, as datasets by name. A table's rows lie along ``row``."""
    if isinstance(output, xr.DataTree) or hasattr(output, "add_groups"):
        return _with_terms_by_date({name: _as_released(output, name) for name in group_names(output)})
    if isinstance(output, xr.DataArray):
        return {"array": output.to_dataset(name=output.name or "unnamed").assign_attrs(output.attrs)}
    if isinstance(output, xr.Dataset):
        return {"dataset": output}
    if isinstance(output, pd.Series | pd.DataFrame):
        table = pd.DataFrame(output)
        columns = {str(name): ("row", column.to_numpy()) for name, column in table.items()}
        rows = [str(label) for label in table.index]
        attrs = {f"index {name}": "" for name in table.index.names} | output.attrs
        return {type(output).__name__: xr.Dataset(columns, {"row": rows}, attrs)}
    if dataclasses.is_dataclass(output) or hasattr(output, "_fields"):
        parts = output._asdict() if hasattr(output, "_fields") else vars(output)
        return {f"{k} {name}": part for k, v in parts.items() for name, part in datasets(v).items()}
    return {"value": xr.Dataset({"value": xr.DataArray(output)})}


def _as_released(result, name):
    """A group with the upgrade steps undone, since the pins have the earlier dims and coordinates."""
    group = with_log_prior_variances(get_group(result, name))
    if "model_data" in group_names(result) and "draw" in group.dims:
        about = get_group(result, "model_data")
        for dim in {"coefficient", "gap"} & set(group.dims) & set(about.dims):
            group = group.assign_coords(about[dim].coords)
    return group.rename({new: old for new, old in RENAMED.items() if new in group.coords})


def _with_terms_by_date(groups):
    """With the upgrade step for ``log_likelihood`` undone, which had one term for each date."""
    if "log_likelihood_by_date" in groups:
        groups["log_likelihood"] = groups.pop("log_likelihood_by_date")
    elif (terms := groups.get("log_likelihood_by_equation")) is not None:
        groups["log_likelihood"] = terms.sum("variable") if "variable" in terms.dims else terms
    return groups


def layout(output):
    """The dims and the attributes' names of every variable and coordinate, and of every group."""
    listed = {}
    for group, dataset in datasets(output).items():
        listed[group] = {"dims": [], "attrs": sorted(dataset.attrs)}
        for name, variable in dataset.variables.items():
            listed[f"{group}/{name}"] = {"dims": list(variable.dims), "attrs": sorted(variable.attrs)}
    return listed


def arrays(output):
    """The values of every variable and coordinate, in types that every NumPy and pandas agree on."""
    return {
        f"{group}/{name}": _plain(variable.to_numpy())
        for group, dataset in datasets(output).items()
        for name, variable in dataset.variables.items()
    }


def _plain(values):
    if values.dtype.kind == "M":
        values = values.astype("datetime64[s]")
    if values.dtype.kind in "biuf":
        return values.astype(float)
    return np.array([str(value) for value in values.flat], dtype=str).reshape(values.shape)


def digests(result):
    """Of every array of a result, and the values of every group's attributes."""
    listed = {
        name: hashlib.sha256(repr(values.tolist()).encode()).hexdigest()[:12]
        for name, values in arrays(result).items()
    }
    for group, dataset in datasets(result).items():
        listed |= {f"{group}.{name}": np.asarray(value).tolist() for name, value in dataset.attrs.items()}
    return listed
