"""Points of a user's model from the last draws of an earlier result."""

import numpy as np
import pandas as pd
import xarray as xr

from ...compat import Result, get_group
from ...graphs import Function
from ...kinds import Floats, Point, Tensor
from ..computed import dims_of, labels_of
from .plan import Plan


def starting_points(plan: Plan, start: Result) -> list[Point]:
    """One for each of its chains. Whatever it has no label for, such as a new date, has its initial value."""
    model, last = plan.model, get_group(start, "posterior").isel(draw=-1)
    if absent := [variable.name for variable in model.free_RVs if variable.name not in last]:
        raise ValueError(f"start is the result of another model: it has no {absent[0]!r}.")
    initial = Function(model, model.free_RVs, transformed=True)(plan.start)
    forward = Function(model, [_unconstrained(plan, variable) for variable in model.free_RVs])
    points: list[Point] = []
    for chain in range(last.sizes["chain"]):
        pairs = zip(model.free_RVs, initial, strict=True)
        values = {v.name: _matched(plan, last[v.name].isel(chain=chain), own) for v, own in pairs}
        found = zip((model.rvs_to_values[v].name for v in model.free_RVs), forward(values), strict=True)
        points.append({name: np.where(np.isfinite(own), own, plan.start[name]) for name, own in found})
    return points


def _unconstrained(plan: Plan, variable: Tensor) -> Tensor:
    transform = plan.model.rvs_to_transforms[variable]
    return transform.forward(variable, *variable.owner.inputs) if transform else variable


def _matched(plan: Plan, draw: xr.DataArray, initial: Floats) -> Floats:
    dims = dims_of(plan.model, str(draw.name), initial.ndim)
    if set(dims) != set(draw.dims):
        raise ValueError(f"start is the result of another model: its {draw.name!r} has the dims {draw.dims}.")
    sizes = zip(dims, initial.shape, strict=True)
    labels = {dim: pd.Index(labels_of(plan.model, dim, size), tupleize_cols=False) for dim, size in sizes}
    values = draw.transpose(*dims).reindex(labels).to_numpy()
    return np.where(np.isnan(values), initial, values).astype(initial.dtype)
