"""What the group ``posterior_sparse`` holds beside the variables just sparsified."""

import json

import numpy as np
import xarray as xr

from ._compat import SPARSE, Result, find_group

DENSE_PRECISION = "redrawn_precision"
"""The redrawn precision, kept so that the graphical lasso can be run on it more than once."""


def sparsified(group: xr.Dataset, attribute: str = "sparsified") -> list[str]:
    """The variables of the group that have been sparsified. Kept as JSON, since netCDF alters lists."""
    return json.loads(group.attrs.get(attribute, "[]"))


def carried_over(posterior: xr.Dataset) -> xr.Dataset:
    """A shrinkzoo posterior without its norms and prior scales, which describe the dense draws."""
    dense = [name for name in posterior.data_vars if str(name).startswith(("beta0_", "sqrt_theta_"))]
    # The graphical lasso changes the correlations, and would leave their parametrisation behind.
    return posterior.drop_vars([*dense, "partial_correlation"], errors="ignore")


def median_draw(posterior: xr.Dataset, precision: str = "precision") -> xr.Dataset:
    """One draw of elementwise medians. A covariance gets its mean, which stays positive definite."""
    point = posterior.isel(chain=[0], draw=[0])
    for name, variable in posterior.data_vars.items():
        if not {"chain", "draw"} <= set(variable.dims):
            continue
        draws = variable.transpose("chain", "draw", ...)
        square = draws.ndim == 4 and draws.shape[2] == draws.shape[3]
        if square and name == precision:
            centre = np.linalg.inv(np.linalg.inv(draws.to_numpy()).mean(axis=(0, 1), keepdims=True))
        else:
            average = np.mean if square and name == "correlation" else np.median
            centre = average(draws.to_numpy(), axis=(0, 1), keepdims=True)
        point[name] = draws.dims, centre
    return point


def same_draws(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether two groups have the same chains and draws."""
    return all(one.get_index(dim).equals(other.get_index(dim)) for dim in ("chain", "draw"))


def keep_earlier(idata: Result, sparse: xr.Dataset, written: list[str]) -> xr.Dataset:
    """Add to a new sparse group the other variables that earlier calls sparsified in the same draws."""
    earlier = find_group(idata, SPARSE)
    kept = []
    # What was made from redrawn variances belongs to the coefficients that they were drawn for.
    if earlier is not None and same_draws(earlier, sparse) and DENSE_PRECISION not in {*earlier, *sparse}:
        kept = [name for name in sparsified(earlier) if name not in written and name in earlier]
        lasso = {key: value for key, value in earlier.attrs.items() if key.startswith("graphical_lasso")}
        sparse = sparse.assign({name: earlier[name] for name in kept}).assign_attrs(lasso)
    return sparse.assign_attrs(sparsified=json.dumps(written + kept))
