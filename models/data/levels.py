"""What the prior sees of persistent series: their distance from a random walk, in units of their errors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks import check_number
from ..kinds import Floats
from .design import Design
from .spreads import robust_spread

BY_RESIDUALS = "residuals"
_MOST_LAGS = 4


def checked_means(means: Any) -> float | dict[str, float]:
    """An argument ``own_lag_mean``."""
    if hasattr(means, "items"):
        for name, mean in means.items():
            check_number(mean, f"own_lag_mean[{name!r}]", -np.inf)
        return {str(name): float(mean) for name, mean in means.items()}
    if np.ndim(means):
        raise TypeError("own_lag_mean must be one number, or a mapping such as {'FEDFUNDS': 1}.")
    check_number(means, "own_lag_mean", -np.inf)
    return means


def own_lag_means(means: Any, variables: tuple[str, ...]) -> Floats:
    """The prior mean of each variable's own first lag."""
    if not isinstance(means := checked_means(means), Mapping):
        return np.full(len(variables), float(means))
    if unknown := [name for name in means if name not in variables]:
        raise ValueError(f"own_lag_mean names {unknown}, which data lacks. It has {list(variables)}.")
    return np.array([means.get(name, 0.0) for name in variables])


def is_standardized(standardize: object) -> bool:
    """An argument ``standardize`` of the builders that take `BY_RESIDUALS`."""
    if isinstance(standardize, bool | np.bool_):
        return bool(standardize)
    if not isinstance(standardize, str) or standardize != BY_RESIDUALS:
        raise TypeError(f"standardize must be True or False, or {BY_RESIDUALS!r}; got {standardize!r}.")
    return True


def residual_spreads(design: Design) -> Floats:
    """In the user's units: of each variable on up to four of its own lags, or of a regression."""
    design = design.rough
    seen, size = ~np.isnan(design.y[:, 0]), len(design.variables)
    x, most, spreads = design.X_std[seen, : design.n_common], seen.sum() // 2, np.empty(size)
    if not design.lags and x.shape[1] > most:
        raise ValueError(
            f"standardize='residuals' needs twice as many observations as regressors, but there are "
            f"{seen.sum()} for {x.shape[1]}. Use standardize=True."
        )
    for i, y in enumerate(design.y[seen].T):
        own = x[:, design.first_lag + i :: size][:, : min(_MOST_LAGS, most - 1)]
        spreads[i] = robust_spread(y, np.column_stack([np.ones(len(y)), own]) if design.lags else x)
        if spreads[i] < 1e-9 * y.std():
            raise ValueError(f"{design.variables[i]!r} is fitted exactly, so it has no residual spread.")
    return spreads


def as_the_prior_sees(design: Design, standardize: object, own_lag_mean: Any = 0.0) -> Design:
    """The design with those means, and with scales to suit."""
    means, size = own_lag_means(own_lag_mean, design.variables), len(design.variables)
    centred = replace(design, own_lag_mean=means)
    y_scale, x_scale = design.y_scale, design.x_scale.copy()
    if standardize == BY_RESIDUALS:
        y_scale = residual_spreads(design)
        if design.lags:
            # A lag keeps its own spread, so that a drift of 1 moves the fit by about one error a date.
            own = [robust_spread(y, np.ones((len(y), 1))) for y in design.rough.y.T]
            x_scale[design.first_lag : design.n_common] = np.tile(own, design.lags)
    elif standardize:
        y_scale = np.where(
            means == 0, y_scale, (centred.rough.y - centred.rough.baseline).std(axis=0, ddof=1)
        )
    if design.same_date != "none":
        x_scale[design.n_common :] = y_scale[: size - 1]
    return replace(centred, y_scale=y_scale, x_scale=x_scale)
