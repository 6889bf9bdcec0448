"""A shrinkzoo result as plain arrays. Chains and draws are merged into one leading axis."""

import math
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..models.kinds import Floats
from .compat import Result, get_group
from .data import MISSING, Data
from .description import describe
from .group import builders_part
from .labels import check_dims, draws_in_order, fitted_dates, fitted_labels, in_order

Draws = TypeVar("Draws", xr.Dataset, xr.DataArray)


def flat_draws(variable: xr.DataArray, *dims: str) -> Floats:
    """The draws as (chain * draw, *dims), without a copy where possible. A missing dim has length 1."""
    ordered = variable.transpose("chain", "draw", *(dim for dim in dims if dim in variable.dims))
    return np.asarray(ordered, dtype=float).reshape(-1, *(variable.sizes.get(dim, 1) for dim in dims))


def like(variable: xr.DataArray, values: Floats, *dims: str) -> xr.DataArray:
    """The inverse of `flat_draws`."""
    order = ["chain", "draw", *(dim for dim in dims if dim in variable.dims)]
    return xr.DataArray(
        values.reshape([variable.sizes[dim] for dim in order]), dims=order, attrs=variable.attrs
    )


def spaced(draws: xr.Dataset | xr.DataArray, count: int) -> NDArray[np.intp]:
    """Positions along ``draw``, evenly spaced by label, that give about ``count`` draws in all chains."""
    step = math.ceil(draws.sizes["chain"] * draws.sizes["draw"] / count)
    return draws.get_index("draw").argsort()[::step]


def some_draws(draws: Draws, count: int) -> Draws:
    """The draws at those positions."""
    return draws.isel(draw=spaced(draws, count))


class Fit:
    """A result in the order fitted, with its data standardised: T dates, M variables, n coefficients."""

    def __init__(self, idata: Result) -> None:
        self.order = {**fitted_labels(idata), "time": fitted_dates(idata)}
        self.constant = constant = in_order(get_group(idata, "constant_data"), "constant_data", self.order)
        observed_data = in_order(get_group(idata, "observed_data"), "observed_data", self.order)
        variable = ["variable"] * (constant.attrs["kind"] == "var")
        check_dims(observed_data, "observed_data", ["time", *variable])
        self.model = describe(constant)
        self.labels: pd.Index = constant.indexes["coefficient"]
        self.equation = constant["equation_index"].to_numpy()
        self.column = constant["column_index"].to_numpy()
        self.names = [str(name) for name in constant["equation"].to_numpy()[self.column == 0]]
        self.lag = constant["lag"].to_numpy()
        self.intercept = bool(constant.attrs["intercept"])
        edges = [0, *np.cumsum(np.bincount(self.equation))]
        self.equations = [slice(*edges[i : i + 2]) for i in range(len(edges) - 1)]
        self.n_common = int(edges[1])

        self.y_center, self.y_scale, x_center, x_scale = (
            np.atleast_1d(constant[name]) for name in ("y_center", "y_scale", "x_center", "x_scale")
        )
        self.prior_mean, self.fixed_at_zero, self.unshrunk = (
            constant[name].to_numpy() if name in constant else np.zeros(len(self.labels))
            for name in ("prior_mean", "fixed_at_zero", "unshrunk")
        )
        self.first_lag = self.n_common - int(constant.attrs["lags"]) * len(self.equations)
        means = np.bincount(self.equation, self.prior_mean)
        self.units = self.y_scale[self.equation] / x_scale[self.column]
        self.centered = self.intercept and bool(constant.attrs["standardize"])
        # Residuals were never centred.
        self.on_residual = (self.lag == 0) & self.model.on_residuals
        self.center = np.where(self.on_residual, 0.0, x_center[self.column])
        # So such a term at lag 0 is, in the user's units, also one at lag 1.
        lag0 = np.flatnonzero((self.lag == 0) & ~self.on_residual)
        self._lag0 = lag0[means[self.column[lag0] - self.n_common] != 0]
        self._lag1 = self._lag0 - self.n_common + self.first_lag
        self._carried = means[self.column[self._lag0] - self.n_common]

        posterior = builders_part(get_group(idata, "posterior"), constant)
        second = "factor" if self.model.has_factors else "variable_2"
        dims = [second] * bool(self.model.error_matrix) + ["time"] * (not self.model.has_precision)
        check_dims(posterior, "posterior", ["coefficient", *variable, *dims])
        self.posterior = draws_in_order(posterior, "posterior", self.order)

        self._data = Data(constant, observed_data, self.posterior, self.first_lag, means.astype(float))
        y, self.X = self._data.typical()
        self.observed = ~np.isnan(y)
        self.y = np.where(self.observed, y, 0.0)

    def data(self, draws: xr.Dataset, rows: slice) -> tuple[Floats, Floats]:
        """`y` and `X` in some pooled draws. Those hold the posterior means of a VAR's missing values."""
        if MISSING not in draws:
            return self.y, self.X
        return self._data.completed(flat_draws(draws[MISSING], "gap")[rows])

    @property
    def has_all_dates(self) -> bool:
        """Whether the coefficients and the error variances are known at every date."""
        steady = not self.model.volatility_changes and "sqrt_theta" not in self.posterior
        return (steady and not self.model.error_variables) or self.posterior.sizes["time"] == len(self.X)

    def by_date(self, variable: xr.DataArray) -> Floats:
        """A variable of the data groups as (T, M)."""
        return variable.transpose("time", ...).to_numpy().reshape(len(self.X), -1)

    def rounding_variance(self) -> Floats:
        """The known part of the error variance, (T, M) in the user's units."""
        if "rounding_variance" not in self.constant:
            return np.zeros_like(self.y)
        return self.by_date(self.constant["rounding_variance"])

    def error_scales(self, draws: xr.Dataset) -> Floats:
        """What multiplies each error's standard deviation: (draws, T or 1, M or 1)."""
        if not self.model.error_variables:
            return np.ones((draws.sizes["chain"] * draws.sizes["draw"], 1, 1))
        return flat_draws(draws[self.model.error_variables[0]], "time", "variable")

    def to_user_units(self, beta_std: Floats) -> Floats:
        """Map coefficients (..., n) on standardised data to those on the user's data."""
        beta = beta_std * self.units
        if self.prior_mean.any():
            beta += self.prior_mean
            beta[..., self._lag1] -= self._carried * beta[..., self._lag0]
        if self.centered:
            beta[..., self.column == 0] += self._centering(beta)
        return beta

    def to_standard_units(self, beta: Floats) -> Floats:
        """The inverse of `to_user_units`."""
        beta_std = beta - self.prior_mean
        beta_std[..., self._lag1] += self._carried * beta[..., self._lag0]
        beta_std /= self.units
        if self.centered:
            beta_std[..., self.column == 0] -= self._centering(beta) / self.y_scale
        return beta_std

    def _centering(self, beta: Floats) -> Floats:
        starts = [equation.start for equation in self.equations]
        return self.y_center - np.add.reduceat(beta * self.center, starts, axis=-1)

    def rebuild_paths(self, beta: Floats, beta0: Floats, sparse0: Floats, ratio: Floats, out: Floats) -> None:
        """Write the paths ``sparse0 + ratio * (path - beta0)`` to ``out``, (draws, T, n) in user units.

        The map is affine, so it is applied to the user's units directly, in two passes over the paths, unless
        terms at lag 0 enter those at lag 1.
        """
        if len(self._lag0):
            deviations = self.to_standard_units(beta) - beta0[:, None]
            out[:] = self.to_user_units(sparse0[:, None] + ratio[:, None] * deviations)
            return
        old, new = self.to_user_units(beta0), self.to_user_units(sparse0)
        np.multiply(beta, ratio[:, None], out=out)
        out += (new - ratio * old)[:, None]
        if self.centered:
            # The user's intercept moves with every slope, and each slope has a ratio of its own.
            for span in self.equations:
                share = ((ratio[:, [span.start]] - ratio[:, span]) * self.center[span])[:, :, None]
                out[:, :, span.start] += (beta[:, :, span] @ share - old[:, None, span] @ share)[:, :, 0]
