"""Sparsify the coefficients of any regression, given its design matrix."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._chunks import for_chunks
from ._rule import Floats, adaptive_penalty, check_finite, penalty_vector, solve


def get_variable(group: xr.Dataset, name: str, argument: str) -> xr.DataArray:
    """One variable of a posterior, or an error that lists the others."""
    if name not in group.data_vars:
        raise ValueError(f"{argument}={name!r} is not among the draws, which are {list(group.data_vars)}.")
    return group[name]


def sparse_regression(
    posterior: xr.Dataset,
    var_name: str,
    X: Any,
    sigma: Any,
    penalty: Any,
    exponent: float,
    converge: bool,
    cores: int,
) -> xr.Dataset:
    """The posterior with ``var_name`` sparsified, less the variables that have one value an observation."""
    beta = get_variable(posterior, var_name, "var_name")
    scalar = beta.ndim == 2
    if scalar:
        beta = beta.expand_dims("_column")
    columns, dim = _columns(X, beta)
    labels = beta.get_index(dim)
    scale = penalty_vector(penalty, labels)
    stacked = beta.transpose("chain", "draw", ..., dim)
    alpha = np.asarray(stacked, dtype=float).reshape(-1, len(labels))
    check_finite(alpha, var_name)
    weights = _weights(posterior, sigma, stacked.isel({dim: 0}, drop=True), len(columns))
    gamma = np.empty(alpha.shape)

    def work(rows: slice) -> None:
        kappa = adaptive_penalty(alpha[rows], scale, exponent)
        gamma[rows] = solve(alpha[rows], columns, weights[rows], kappa, converge)

    for_chunks(work, len(alpha), len(labels) * weights.shape[1], cores)
    sparse = stacked.copy(data=gamma.reshape(stacked.shape)).transpose(*beta.dims)
    # Fitted values would still be those of the dense coefficients.
    by_row = {name for name, size in posterior.sizes.items() if size == len(columns)} - set(beta.dims)
    kept = posterior.drop_vars(
        [name for name, variable in posterior.data_vars.items() if by_row & set(variable.dims)]
    )
    if isinstance(sigma, str):
        kept = kept.assign({sigma: posterior[sigma]})
    return kept.assign({var_name: sparse.squeeze("_column") if scalar else sparse})


def _columns(X: Any, beta: xr.DataArray) -> tuple[Floats, Hashable]:
    """X as (rows, K) in the order of the coefficients, and the dim of ``beta`` that its columns match."""
    dims = [dim for dim in beta.dims if dim not in ("chain", "draw")]
    if isinstance(X, xr.DataArray) and X.ndim == 2:
        if len(shared := [dim for dim in dims if dim in X.dims]) == 1:
            X, named = X.transpose(..., shared[0]), shared
        else:
            named = dims
        X = X.to_pandas()
    else:
        named = dims
    try:
        values = np.asarray(X, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"X must hold numbers only: {error}") from error
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not len(values):
        raise ValueError(f"X must have one row an observation and one column a coefficient: {values.shape}.")
    for row, column in np.argwhere(~np.isfinite(values)):
        name = X.columns[column] if isinstance(X, pd.DataFrame) else int(column)
        raise ValueError(f"X is {values[row, column]} in row {row} of column {name!r}. Pass the X fitted.")

    matches = [dim for dim in named if beta.sizes[dim] == values.shape[1]]
    if len(matches) > 1 and isinstance(X, pd.DataFrame):
        matches = [dim for dim in matches if set(beta.get_index(dim)) == set(X.columns)] or matches
    if len(matches) != 1:
        sizes = {dim: beta.sizes[dim] for dim in dims}
        advice = "Pass X as a DataArray that names the dim." if matches else "Pass the X that it multiplies."
        raise ValueError(f"X has {values.shape[1]} columns, and {beta.name} has sizes {sizes}. {advice}")
    dim = matches[0]
    if any(beta.sizes[other] == len(values) for other in dims if other != dim):
        raise ValueError(
            f"{beta.name} has a value for every row of X, like a path, and SAVS applies to constant "
            "coefficients. Name the constant part, or use models.tvp_regression."
        )
    labels = beta.get_index(dim)
    if isinstance(X, pd.DataFrame) and labels.inferred_type == X.columns.inferred_type == "string":
        if unmatched := sorted(set(labels) ^ set(X.columns)):
            raise ValueError(
                f"The columns of X and the labels of {dim!r} differ in {unmatched[:5]}. Rename the "
                "columns, or pass X.to_numpy() to match by position."
            )
        if not labels.equals(X.columns):
            values = values[:, X.columns.get_indexer(labels)]
    return values, dim


def _weights(posterior: xr.Dataset, sigma: Any, template: xr.DataArray, rows: int) -> Floats:
    """``1 / sigma^2`` as (problems, 1) or (problems, rows); ``template`` has one element a problem."""
    if sigma is None:
        return np.ones((template.size, 1))
    if isinstance(sigma, str):
        sigma = get_variable(posterior, sigma, "sigma")
    elif not isinstance(sigma, xr.DataArray):
        values = np.asarray(sigma, dtype=float)
        sigma = xr.DataArray(values, dims=[f"axis_{k}" for k in range(values.ndim)])
    own = {dim: size for dim, size in sigma.sizes.items() if dim not in template.dims}
    if list(own.values()) not in ([], [1], [rows]):
        raise ValueError(f"sigma must be one number, or one for each of X's {rows} rows; got sizes {own}.")
    sigma, _ = xr.align(sigma, template, join="exact")
    spread = sigma.broadcast_like(template).transpose(*template.dims, ...)
    scale = np.asarray(spread, dtype=float).reshape(template.size, -1)
    if not (np.isfinite(scale) & (scale > 0)).all():
        raise ValueError("sigma is the error's standard deviation, and must be finite and positive.")
    return scale**-2.0
