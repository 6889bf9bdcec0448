"""Draws as plain arrays, with chains and draws pooled into one leading axis."""

import numpy as np
import xarray as xr

from ..kinds import Flags, Floats


def pooled(variable: xr.DataArray, *dims: str) -> Floats:
    """The draws as (chain * draw, *dims), without a copy where possible. A missing dim has length 1."""
    ordered = variable.transpose("chain", "draw", *(dim for dim in dims if dim in variable.dims))
    return np.asarray(ordered, dtype=float).reshape(-1, *(variable.sizes.get(dim, 1) for dim in dims))


def like(variable: xr.DataArray, values: Floats | Flags, *dims: str) -> xr.DataArray:
    """The inverse of `pooled`, but without labels: it takes those of the dataset that it is put in."""
    order = ["chain", "draw", *(dim for dim in dims if dim in variable.dims)]
    shape = [variable.sizes[dim] for dim in order]
    return xr.DataArray(values.reshape(shape), dims=order, attrs=variable.attrs)
