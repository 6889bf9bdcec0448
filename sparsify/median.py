"""One point that stands for the posterior. Its parts are medians only where any of them go together."""

import numpy as np
import xarray as xr

from ..models.components.gaps.labels import MISSING, POSITION
from ..models.kinds import Floats
from ..models.results.pooling import like, pooled
from .chunks import for_chunks
from .equations import Equations
from .group import with_log_variance
from .rule import constant_columns
from .thinning import Labelled


def median_draw(posterior: xr.Dataset, precision: str | None = "precision") -> xr.Dataset:
    """One draw of elementwise medians.

    Those of a positive definite matrix need not be positive definite, so it gets its mean, and the
    variable named ``precision`` the inverse of the mean covariance.
    """
    point = first_draw(posterior)
    for name, variable in posterior.data_vars.items():
        if not {"chain", "draw"} <= set(variable.dims):
            continue
        draws = variable.transpose("chain", "draw", ...)
        values = draws.to_numpy()
        if not is_positive_definite(values):
            centre = np.median(values, axis=(0, 1), keepdims=True)
        elif name == precision:
            centre = np.linalg.inv(np.linalg.inv(values).mean(axis=(0, 1), keepdims=True))
        else:
            centre = values.mean(axis=(0, 1), keepdims=True)
        point[name] = draws.dims, centre
    return point


def is_positive_definite(values: Floats) -> bool:
    """Whether (chain, draw, ...) holds a symmetric, positive definite matrix in every draw."""
    if values.ndim != 4 or values.shape[2] != values.shape[3] or values.dtype.kind != "f":
        return False
    try:
        np.linalg.cholesky(values)
    except np.linalg.LinAlgError:
        return False
    size = np.sqrt(values.diagonal(axis1=2, axis2=3))
    return bool((np.abs(values - values.mT) <= 1e-6 * size[..., None] * size[..., None, :]).all())


def first_draw(draws: Labelled) -> Labelled:
    """The point takes its labels from this one."""
    return draws.isel({dim: [draws.get_index(dim).argmin()] for dim in ("chain", "draw")})


def median_coefficients(draws: Floats, X: Floats) -> Floats:
    """The medians of coefficients (draws, ..., K). An intercept gives the median fit at the means of X.

    Its own median would move with the data's origin, by other than what the slopes imply.
    """
    point, means = np.median(draws, axis=0), X.mean(axis=0)
    for j in np.flatnonzero(constant_columns(X))[:1]:
        point[..., j] += (np.median(draws @ means, axis=0) - point @ means) / means[j]
    return point


def median_model(equations: Equations) -> xr.Dataset:
    """The point of a builder's result. Its coefficients are medians on centred data."""
    fit, posterior = equations.fit, equations.posterior
    others = posterior.drop_vars(["beta0", "beta"])
    if "sqrt_theta" in others:
        others = others.assign(sqrt_theta=abs(others["sqrt_theta"]))
    point = median_draw(others)
    for name, dim in {MISSING: "gap", POSITION: "gap_direction"}.items():
        if name in point:  # Their medians would not add up to a known aggregate.
            point[name] = like(point[name], pooled(others[name], dim).mean(axis=0), dim)
    point = point.assign(
        fit.form.central_draw(others).assign_coords(chain=point["chain"], draw=point["draw"])
    )
    if "log_variance" in point:
        point = with_log_variance(point, fit.law, point["log_variance"])

    beta0 = _centred_median(equations, pooled(posterior["beta0"], "coefficient"))
    path = beta0[None]
    if "sqrt_theta" in posterior:
        beta = pooled(posterior["beta"], "time", "coefficient")
        path = np.empty(beta.shape[1:])

        def work(dates: slice) -> None:
            path[dates] = _centred_median(equations, fit.design.to_standard_units(beta[:, dates]))

        for_chunks(work, len(path), beta[:, 0].size, 1)
    template = first_draw(posterior[["beta0", "beta"]])
    return point.assign(
        beta0=like(template["beta0"], beta0, "coefficient"),
        beta=like(template["beta"], fit.design.to_user_units(path), "time", "coefficient"),
    )


def _centred_median(equations: Equations, draws: Floats) -> Floats:
    """Of coefficients (draws, ..., n) on the scale that the prior sees."""
    design = equations.design
    if design.intercept and design.standardize:
        return np.median(draws, axis=0)
    parts = []
    for span in design.equation_spans:
        X = equations.X[:, design.column_index[span]] * ~design.on_residual[span]
        parts.append(median_coefficients(draws[..., span], X))
    return np.concatenate(parts, axis=-1)
