"""How much fit a sparsifier gave up: a Kullback-Leibler divergence a date, for each equation."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..models.kinds import Floats
from ..models.notices import AccuracyWarning, warn
from ..models.results.pooling import pooled
from .equations import Equations
from .thinning import some_draws

LARGE = 0.5
"""A mean that has moved by one standard deviation. benchmarks/sparse_loss.py has the evidence."""

DRAWS = 200
"""Enough for an average, and cheap in a model of any size."""

_ROWS = 5_000  # of a user's X at a time


class Loss(NamedTuple):
    """In nats a date. NaN where it cannot be measured."""

    equations: Sequence[str]
    values: Floats
    last_date_only: bool = False

    def attributes(self, method: str) -> dict[str, float | str]:
        """What the sparse group records. The labelled values are JSON, which netCDF leaves as it is."""
        return {
            f"{method}_loss": float(self.values.max()),
            f"{method}_loss_by_equation": json.dumps(
                dict(zip(self.equations, self.values.tolist(), strict=True))
            ),
            f"{method}_loss_dates": "last" if self.last_date_only else "all",
        }

    def warn_if_large(self, method: str, remedy: str) -> None:
        large = np.flatnonzero(self.values > LARGE)
        if not len(large):
            return
        worst = large[self.values[large].argmax()]
        others = (
            f", and over {LARGE} in {len(large) - 1} more of {len(self.values)}" if len(large) > 1 else ""
        )
        warn(
            AccuracyWarning,
            f"{method} gave up much of the fit, so forecasts from posterior_sparse may be far worse than the "
            f"dense ones. The loss at the {'last' if self.last_date_only else 'average'} date is "
            f"{self.values[worst]:.3g} in the equation of {self.equations[worst]!r}{others}; {LARGE} is like "
            f"moving the fit by one standard deviation. {remedy}",
        )


def divergence(dense: Floats, sparse: Floats, variance: Floats, median: bool) -> Floats:
    """Between normals of one variance around fitted values (draws, T, ...), averaged over the draws.

    A median is one point, and is compared with the mean of the dense fits.
    """
    shift = sparse - (dense.mean(axis=0) if median else dense)
    return (shift**2).mean(axis=0) / (2 * variance)


def coefficient_loss(equations: Equations, sparse: xr.Dataset, median: bool) -> Loss:
    """The shift of each equation's fitted values, against their posterior predictive variance.

    The error variance alone would overstate the harm where drifts have absorbed the noise.
    """
    fit, whole = equations.fit, equations.has_all_dates
    dense, sparse = some_draws(equations.posterior, DRAWS), some_draws(sparse, DRAWS)
    dates = slice(None) if whole else slice(-1, None)

    def errors(draws: xr.Dataset) -> Floats:
        path = pooled(draws["beta" if fit.drifting else "beta0"], "time", "coefficient")
        path = fit.design.to_standard_units(path) if fit.drifting else path
        return equations.errors(equations.y[dates], equations.X[dates], path)

    dims = fit.form.error_variables()
    noise = fit.form.error_variances(lambda name: pooled(dense[name], *dims[name])).mean(axis=0)
    noise = (noise + fit.rounding[dates]) * equations.error_factors(dense).mean(axis=0)
    before = errors(dense)
    variance = noise / fit.design.y_scale**2 + before.var(axis=0)
    values = divergence(before, errors(sparse), variance, median).mean(axis=0)
    return Loss(fit.design.variables, values, not whole)


def regression_loss(X: Floats, dense: Floats, sparse: Floats, sigma: Floats | None, median: bool) -> float:
    """The same for a user's coefficients (draws, K) and error standard deviations (draws, T or 1)."""
    blocks = [slice(first, first + _ROWS) for first in range(0, len(X), _ROWS)]
    # An intercept outside X offsets what the slopes add at the means, so that part is no uncertainty.
    means, deviations = X.mean(axis=0) * np.ptp(X, axis=0).any(), dense - dense.mean(axis=0)

    def spread(rows: slice) -> Floats:
        return deviations @ (X[rows] - means).T

    if sigma is None:
        # Under a flat prior the fit has the error's variance along every direction. Take the least shrunk.
        products = sum(block @ block.T for block in map(spread, blocks))
        noise = np.linalg.eigvalsh(products)[-1:] / len(dense)
        if not noise[0] > 0:
            return np.nan
    else:
        noise = (sigma**2).mean(axis=0)
    noise, total = np.broadcast_to(noise, len(X)), 0.0
    for rows in blocks:
        variance = noise[rows] + spread(rows).var(axis=0)
        total += divergence(dense @ X[rows].T, sparse @ X[rows].T, variance, median).sum()
    return total / len(X)


def precision_loss(dense: Floats, sparse: Floats) -> Floats:
    """For precisions (draws, M, M): the divergence of each error given the others, averaged over draws."""
    own, new = (matrix.diagonal(axis1=1, axis2=2) for matrix in (dense, sparse))
    # Row i of a precision over its diagonal turns the errors into the residual of error i on the others.
    squares = (np.linalg.solve(np.linalg.cholesky(dense), sparse) ** 2).sum(axis=1) / new
    return ((squares - 1 - np.log(new / own)) / 2).mean(axis=0)
