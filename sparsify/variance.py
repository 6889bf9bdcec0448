"""Redraw the error variance given the sparse coefficients (Huber, Koop and Onorante, footnote 2)."""

import numpy as np
import xarray as xr

from .chunks import for_chunks
from .fit import Fit, flat_draws, like
from .regressions import independent_errors, whole_path


def check_redraw(fit: Fit, posterior: xr.Dataset) -> None:
    """Refuse the models in which the variance has no conditional in closed form."""
    if fit.model.error_variables:
        raise ValueError(
            "redraw_variance=True is not available with errors= or extreme_dates=. Leave it out."
        )
    if fit.model.has_precision:
        return
    if fit.model.error_matrix:
        form = fit.constant.attrs["form"]
        raise ValueError(f"redraw_variance=True is not available for form={form!r}. Use another form.")
    if fit.model.volatility_changes:
        raise ValueError(
            "redraw_variance=True needs a constant error variance. Build the model with "
            "volatility=models.ConstantVariance(), or leave the option out."
        )
    if fit.rounding_variance().any():
        raise ValueError(
            "redraw_variance=True is not available when a response is treated as rounded, as the "
            "variance added for that leaves no closed form. Leave the option out."
        )
    whole_path(fit, posterior["beta"], "coefficient", "redraw_variance=True")


def redraw_log_variance(fit: Fit, sparse: xr.Dataset, rng: np.random.Generator, cores: int) -> xr.DataArray:
    """Each equation's variance from InverseGamma(shape + T / 2, rate + sum of squared errors / 2)."""
    beta = flat_draws(sparse["beta"], "time", "coefficient")
    squares = np.empty((len(beta), len(fit.equations)))

    def work(rows: slice) -> None:
        errors = independent_errors(fit, *fit.data(sparse, rows), fit.to_standard_units(beta[rows]))
        squares[rows] = (fit.observed * errors**2).sum(axis=1)

    for_chunks(work, len(beta), len(fit.X) * len(fit.labels), cores)
    shape = fit.constant.attrs["variance_shape"] + fit.observed.sum(axis=0) / 2
    # Some results hold one rate for all equations, as an attribute.
    rate = (
        fit.constant["variance_rate"]
        if "variance_rate" in fit.constant
        else fit.constant.attrs["variance_rate"]
    )
    variance = (np.asarray(rate) + squares / 2) / rng.gamma(shape, size=squares.shape)
    log_variance = np.log(variance * fit.y_scale**2)[:, None].repeat(sparse.sizes["time"], axis=1)
    return like(sparse["log_variance"], log_variance, "time", "variable")


def redraw_precision(fit: Fit, sparse: xr.Dataset, rng: np.random.Generator) -> xr.DataArray:
    """The precision from Wishart(s_0 + T, inverse(S_0 + E'E)), for the sparse residuals E.

    The coefficients count as known. Their conjugate prior would add a degree of freedom for every column,
    the zeroed ones too, with almost nothing to match in the scale, and so shrink the covariance.
    """
    from scipy import stats  # slow to import

    variables = len(fit.equations)
    beta0 = flat_draws(sparse["beta0"], "coefficient").reshape(-1, variables, fit.n_common)
    prior_scale = np.diag(fit.constant["residual_scale"].to_numpy() ** 2)
    wishart = stats.wishart(fit.constant.attrs["covariance_degrees"] + len(fit.X), np.eye(variables))
    precision = np.empty((len(beta0), variables, variables))
    for d, coefficients in enumerate(beta0):
        errors = fit.y - fit.X @ coefficients.T
        root = np.linalg.inv(np.linalg.cholesky(prior_scale + errors.T @ errors)) / fit.y_scale
        draw = root.T @ np.atleast_2d(wishart.rvs(random_state=rng)) @ root
        precision[d] = (draw + draw.T) / 2
    return like(sparse["precision"], precision, "variable", "variable_2")
