"""Read the output of ``pm.sample`` in a model's own order."""

import pymc as pm
import xarray as xr

from ..compat import Result, get_group
from ..results.labels import select
from .computed import labels_of, with_model_labels

ANOTHER = "The trace is of another model"


def in_model_order(model: pm.Model, trace: Result, needed: list[str]) -> xr.Dataset:
    raw = with_model_labels(model, get_group(trace, "posterior"))
    if missing := [name for name in needed if name not in raw]:
        raise ValueError(f"The trace lacks {missing}. It must be of this model, sampled without var_names.")
    for dim in model.coords.keys() & raw.indexes.keys():
        if model.coords[dim] is not None:
            if raw.sizes[dim] > len(model.coords[dim]):
                raise ValueError(f"{ANOTHER}: its dim {dim!r} is longer.")
            raw = select(raw, dim, labels_of(model, dim, 0), "posterior")
    raw = raw.transpose("chain", "draw", ...).copy()
    for name in raw.keys() & model.named_vars_to_dims.keys():
        if None not in (dims := model.named_vars_to_dims[name]) and set(dims) == set(raw[name].dims[2:]):
            raw[name] = raw[name].transpose("chain", "draw", *dims)
    return raw
