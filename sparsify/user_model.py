"""Sparsify the coefficients of any regression, given its design matrix."""

from collections.abc import Hashable
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from ..models.compat import Result
from ..models.kinds import Floats, Rng, Table
from ..models.results.fit import Fit
from ..models.results.reading import find_reader
from .checks import check_finite
from .chunks import for_chunks
from .dependents import find_model, without_dependents
from .group import builders_part, earlier_results, get_posterior
from .loss import DRAWS, Loss, regression_loss
from .median import first_draw, median_coefficients, median_draw
from .rule import RegressionDraws, Rule
from .target import Sparsified, Target
from .thinning import some_draws
from .threshold import Threshold

Sigma: TypeAlias = str | ArrayLike | None
"""The error's standard deviation: the name of a variable, or known values."""


def get_variable(group: xr.Dataset, name: str, argument: str) -> xr.DataArray:
    """One variable of a posterior, or an error that lists the others."""
    if name not in group.data_vars:
        raise ValueError(f"{argument}={name!r} is not among the draws, which are {list(group.data_vars)}.")
    return group[name]


class MatrixTarget(Target):
    """The draws of ``var_name``, whose further dims index separate regressions on one X."""

    title = "var_name"

    def __init__(self, idata: Result, var_name: str, X: Table, sigma: Sigma, model: pm.Model | None) -> None:
        self.idata, self.name = idata, var_name
        self.posterior = posterior = get_posterior(idata)
        beta = get_variable(posterior, var_name, "var_name")
        if beta.ndim == 2:
            beta = beta.expand_dims("_column")
        self.X, self.dim = _columns(X, beta)
        self.labels = beta.get_index(self.dim)
        self.beta = beta.transpose("chain", "draw", ..., self.dim)
        check_finite(np.asarray(self.beta, dtype=float), var_name)
        rows = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(self.X))
        self.sigma = _sigma(posterior, sigma, self.beta.isel({self.dim: 0}, drop=True), rows)
        self.model = find_model(model, var_name)
        # Fitted values would still be those of the dense coefficients.
        by_row = {dim for dim, size in posterior.sizes.items() if size == len(self.X)} - set(beta.dims)
        named = sigma if isinstance(sigma, str) else None
        self.fitted = [
            str(name) for name in posterior if by_row & set(posterior[name].dims) and name != named
        ]

    def is_weighted(self, asked: bool | None) -> bool:
        if asked is not None and asked != (self.sigma is not None):
            raise ValueError(
                "In a regression of your own the weights come from sigma, the error's standard deviation: "
                "give it for weighted=True, and leave it out for weighted=False."
            )
        return self.sigma is not None

    def unused_options(self, rule: Threshold) -> list[str]:
        unused = super().unused_options(rule)
        return unused if rule.weighted else ["sigma", *unused]

    def sparsify(self, rule: Rule, cores: int, *, median: bool = False, rng: Rng | None = None) -> Sparsified:
        self.refuse(redraw_variance=rng is not None)
        posterior, name = self.posterior, self.name
        coefficients = self._sparse(rule, median, cores)
        earlier = earlier_results(self.idata, coefficients.to_dataset(), [name])
        if isinstance(fit := find_reader(self.idata), Fit):
            posterior = builders_part(fit, posterior, also=[name, *earlier])
        sparse = without_dependents(posterior, [name, *map(str, earlier)], self.model, self.fitted)
        sparse = (median_draw(sparse) if median else sparse).assign({name: self._as_given(coefficients)})
        return Sparsified(sparse, [name], earlier, self._loss(coefficients, median))

    def _sparse(self, rule: Rule, median: bool, cores: int) -> xr.DataArray:
        """Of every draw, or of the median, with the dims of ``beta``."""
        rule = rule.for_coefficients(self.labels)
        beta, sigma = self._median() if median else (self.beta, self.sigma)
        alpha = np.asarray(beta, dtype=float).reshape(-1, len(self.labels))
        weights = (
            np.ones((len(alpha), 1)) if sigma is None else sigma.to_numpy().reshape(len(alpha), -1) ** -2.0
        )
        gamma = np.empty(alpha.shape)

        def work(rows: slice) -> None:
            gamma[rows], _ = rule.solve(RegressionDraws(slice(None), self.X, weights[rows], alpha[rows]))

        for_chunks(work, len(alpha), len(self.labels) * weights.shape[1] * rule.effort, cores)
        return beta.copy(data=gamma.reshape(beta.shape))

    def _median(self) -> tuple[xr.DataArray, xr.DataArray | None]:
        draws = np.asarray(self.beta, dtype=float).reshape(-1, *self.beta.shape[2:])
        beta = first_draw(self.beta).copy(data=median_coefficients(draws, self.X)[None, None])
        if self.sigma is None:
            return beta, None
        return beta, first_draw(self.sigma).copy(data=np.median(self.sigma, axis=(0, 1), keepdims=True))

    def _as_given(self, sparse: xr.DataArray) -> xr.DataArray:
        """With the dims that the variable has in the posterior."""
        return (
            sparse.squeeze(self.dim)
            if self.dim == "_column"
            else sparse.transpose(*self.posterior[self.name].dims)
        )

    def _loss(self, sparse: xr.DataArray, median: bool) -> Loss:
        """As for the builders' models, one regression at a time."""
        outcomes = self.beta.dims[2:-1]
        names = [", ".join(map(str, key)) for key in product(*map(self.beta.get_index, outcomes))]

        def by_regression(draws: xr.DataArray) -> Floats:
            values = np.asarray(some_draws(draws, DRAWS), dtype=float)
            return values.reshape(values.shape[0] * values.shape[1], len(names), -1)

        dense, new = by_regression(self.beta), by_regression(sparse)
        sigma = None if self.sigma is None else by_regression(self.sigma)
        values = [
            regression_loss(self.X, dense[:, k], new[:, k], None if sigma is None else sigma[:, k], median)
            for k in range(len(names))
        ]
        return Loss(names if outcomes else [self.name], np.array(values))


def _columns(X: Table, beta: xr.DataArray) -> tuple[Floats, Hashable]:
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
            f"{beta.name} has a value for every row of X, like a path, and X goes with constant "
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


def _sigma(
    posterior: xr.Dataset, sigma: Sigma, template: xr.DataArray, rows: pd.Index
) -> xr.DataArray | None:
    """With the dims of ``template``, which has one element a problem, and then that of the rows, if any."""
    if sigma is None:
        return None
    if isinstance(sigma, str):
        sigma = get_variable(posterior, sigma, "sigma")
    elif not isinstance(sigma, xr.DataArray):
        values = np.asarray(sigma, dtype=float)
        sigma = xr.DataArray(values, dims=[f"axis_{k}" for k in range(values.ndim)])
    own = {dim: size for dim, size in sigma.sizes.items() if dim not in template.dims}
    if list(own.values()) not in ([], [1], [len(rows)]):
        raise ValueError(
            f"sigma must be one number, or one for each of X's {len(rows)} rows; got sizes {own}."
        )
    shared = {str(dim): template.indexes[dim] for dim in sigma.indexes if dim in template.indexes}
    if any(set(sigma.indexes[dim]) != set(labels) for dim, labels in shared.items()):
        raise ValueError(f"sigma and {template.name} have different labels along {list(shared)}.")
    # Row numbers may be positions, which a shuffled X would not match.
    if rows.is_unique and rows.inferred_type != "integer":
        shared |= {str(dim): rows for dim in own if set(sigma.get_index(dim)) == set(rows)}
    sigma, _ = xr.align(
        sigma.reindex({dim: labels.to_numpy() for dim, labels in shared.items()}), template, join="exact"
    )
    if not (np.isfinite(sigma) & (sigma > 0)).all():
        raise ValueError("sigma is the error's standard deviation, and must be finite and positive.")
    return sigma.astype(float).broadcast_like(template).transpose(*template.dims, ...)
