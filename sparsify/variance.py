"""Redraw the error variance given the sparse coefficients (Huber, Koop and Onorante, footnote 2)."""

import numpy as np
import xarray as xr
from scipy import stats

from ..models.kinds import Rng
from ..models.results.fit import Fit
from ..models.results.pooling import like, pooled
from .chunks import for_chunks
from .equations import Equations
from .group import with_log_variance


def check_normal_errors(fit: Fit) -> None:
    if fit.has_error_scales:
        raise ValueError(
            "redraw_variance=True is not available with errors= or extreme_dates=. Leave it out."
        )


def check_redraw(equations: Equations) -> None:
    """Require independent normal errors, each with one unknown variance for all dates."""
    fit = equations.fit
    check_normal_errors(fit)
    if list(fit.form.error_variables()) != ["log_variance"]:
        raise ValueError(
            f"redraw_variance=True is not available for form={fit.form.name!r}. Use another form."
        )
    if fit.law.changes:
        raise ValueError(
            "redraw_variance=True needs a constant error variance. Build the model with "
            "volatility=models.ConstantVariance(), or leave the option out."
        )
    if fit.rounding.any():
        raise ValueError(
            "redraw_variance=True is not available when a response is treated as rounded, as the "
            "variance added for that leaves no closed form. Leave the option out."
        )
    equations.check_whole(equations.posterior["beta"], "redraw_variance=True")


def with_redrawn_variance(equations: Equations, sparse: xr.Dataset, rng: Rng, cores: int) -> xr.Dataset:
    """Each equation's variance from InverseGamma(shape + T / 2, rate + sum of squared errors / 2)."""
    design, constant = equations.design, equations.fit.constant
    beta = pooled(sparse["beta"], "time", "coefficient")
    squares = np.empty((len(beta), len(design.variables)))

    def work(rows: slice) -> None:
        errors = equations.errors(*equations.data(sparse, rows), design.to_standard_units(beta[rows]))
        squares[rows] = (equations.observed * errors**2).sum(axis=1)

    for_chunks(work, len(beta), len(design.time) * len(design.labels), cores)
    shape = constant.attrs["variance_shape"] + equations.observed.sum(axis=0) / 2
    # Some results hold one rate for all equations, as an attribute.
    rate = constant["variance_rate"] if "variance_rate" in constant else constant.attrs["variance_rate"]
    variance = (np.asarray(rate) + squares / 2) / rng.gamma(shape, size=squares.shape)
    values = np.log(variance * design.y_scale**2)[:, None].repeat(sparse.sizes["time"], axis=1)
    return with_log_variance(
        sparse, equations.fit.law, like(sparse["log_variance"], values, "time", "series")
    )


def redraw_precision(equations: Equations, sparse: xr.Dataset, rng: Rng) -> xr.DataArray:
    """The precision from Wishart(s_0 + T, inverse(S_0 + E'E)), for the sparse residuals E.

    The coefficients count as known. Their conjugate prior would add a degree of freedom for every column,
    the zeroed ones too, with almost nothing to match in the scale, and so shrink the covariance.
    """
    design, constant = equations.design, equations.fit.constant
    variables = len(design.variables)
    beta0 = pooled(sparse["beta0"], "coefficient").reshape(-1, variables, design.n_common)
    prior_scale = np.diag(constant["residual_scale"].to_numpy() ** 2)
    wishart = stats.wishart(constant.attrs["covariance_degrees"] + len(design.time), np.eye(variables))
    precision = np.empty((len(beta0), variables, variables))
    for d, coefficients in enumerate(beta0):
        errors = equations.y - equations.X @ coefficients.T
        root = np.linalg.inv(np.linalg.cholesky(prior_scale + errors.T @ errors)) / design.y_scale
        draw = root.T @ np.atleast_2d(wishart.rvs(random_state=rng)) @ root
        precision[d] = (draw + draw.T) / 2
    return like(sparse["precision"], precision, "series", "series_2")
