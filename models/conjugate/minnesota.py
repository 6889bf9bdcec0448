"""The conjugate Minnesota prior as dummy observations."""

from collections.abc import Mapping

import numpy as np

from ..data.design import Design
from ..kinds import Floats
from .extremes import Extremes


def residual_scales(design: Design, given: Mapping[str, float], extremes: Extremes | None) -> Floats:
    """Residual standard deviation of each variable's own AR(p), on the scale that the prior sees.

    Extreme dates are left out, also as lags.
    """
    if unknown := [name for name in given if name not in design.variables]:
        raise ValueError(
            f"residual_scales names {unknown}, which data lacks. It has {list(design.variables)}."
        )
    (dates, variables), named = design.y.shape, extremes.positions if extremes else np.empty(0)
    rows = np.setdiff1d(np.arange(dates), np.add.outer(named, np.arange(design.lags + 1)))
    spare = len(rows) - design.lags - design.intercept
    if spare < 1:
        raise ValueError(
            f"The Minnesota prior is scaled by an AR({design.lags}) of each variable, which needs "
            f"{dates + design.lags + 1 - spare} rows of data, not {dates + design.lags}. Use fewer lags."
        )
    scales = np.empty(variables)
    for j, name in enumerate(design.variables):
        y, X = design.y_std[rows, j], design.X_std[rows, design.first_lag + j :: variables]
        if design.intercept:
            y, X = y - y.mean(), X - X.mean(axis=0)
        scales[j] = np.linalg.norm(y - X @ np.linalg.lstsq(X, y)[0]) / np.sqrt(spare)
        if scales[j] < 1e-9 * y.std():
            raise ValueError(
                f"Column {name!r} of data is fitted exactly by its own lags, as a trend or a seasonal dummy "
                "would be. Pass it in exog, or drop it."
            )
        if name in given:
            scales[j] = given[name] / design.y_scale[j]
    return scales


def level_rows(design: Design) -> dict[str, Floats]:
    """The rows of ``[X, Y]`` of the two priors for levels, at a tightness of 1.

    They are made in the user's units, from the mean of the rows that serve only as lags. In the initial
    observation, exogenous regressors have their first fitted values.
    """
    start = design.presample.mean(axis=0)
    rows = np.hstack(
        [
            np.zeros((len(start) + 1, design.first_lag)),
            *[np.vstack([np.diag(start), start])] * (design.lags + 1),
        ]
    )
    rows[-1, : design.first_lag] = design.X[0, : design.first_lag]
    # A row loses as much of the centre as it has of the intercept.
    rows[-1] -= np.r_[design.x_center, design.y_center]
    rows /= np.r_[design.x_scale, design.y_scale]
    return {"sum_of_coefficients": rows[:-1], "initial_observation": rows[-1:]}


def dummy_observations(
    design: Design, tightness: float, means: Floats, scales: Floats, intercept_variance: float
) -> Floats:
    """The prior as K + M rows of ``[X, Y]``, in an order that makes them upper triangular."""
    columns, variables, first_lag = design.n_common, len(scales), design.first_lag
    lagged = np.kron(np.arange(1, design.lags + 1), scales) / tightness
    dummies = np.diag(np.r_[np.full(first_lag, intercept_variance**-0.5), lagged, scales])
    own = np.arange(variables)
    dummies[first_lag + own, columns + own] = means * scales / tightness
    return dummies
