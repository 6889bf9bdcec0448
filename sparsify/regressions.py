"""Each draw of a shrinkzoo result as weighted regressions, one an equation, on the standardised scale."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..models.kinds import Floats
from .fit import Fit, flat_draws


def whole_path(fit: Fit, variable: xr.DataArray, last_dim: str, purpose: str) -> Floats:
    """The draws as (draws, T, ...), or (draws, 1, ...) for a variable that cannot change over time."""
    steady = str(variable.name).endswith("log_variance") and not fit.model.volatility_changes
    if "time" in variable.dims and variable.sizes["time"] != len(fit.X) and not steady:
        raise ValueError(
            f"{purpose} needs {variable.name} at every date, but the result has {variable.sizes['time']} of "
            f"{len(fit.X)}. Sample with keep_paths=True (in a backtest, among sample_kwargs), and fewer "
            "draws if memory is short."
            + " Or use the default rule of savs, which needs no paths."
            * (not fit.model.increment_variables)
        )
    values = flat_draws(variable, "time", last_dim)
    return values[:, :1] if steady else values


def reduced_residuals(fit: Fit, y: Floats, X: Floats, path: Floats) -> Floats:
    """``y_t - B_t x_t`` without the lag-0 terms: (draws, T, M) from paths (draws, T or 1, n)."""
    common = path if fit.X.shape[1] == fit.n_common else path[:, :, fit.column < fit.n_common]
    common, X = common.reshape(*path.shape[:2], -1, fit.n_common), X[..., : fit.n_common]
    # Constant coefficients take one matrix product for all dates, which is several times faster.
    return y - (X @ common[:, 0].mT if path.shape[1] == 1 else (common @ X[..., None])[..., 0])


def independent_errors(fit: Fit, y: Floats, X: Floats, path: Floats) -> Floats:
    """The errors whose variances are ``log_variance``, (draws, T, M). A missing y counts as zero."""
    errors = reduced_residuals(fit, y, X, path)
    current = errors.copy() if fit.model.on_residuals else X[..., fit.n_common :]
    for i, span in enumerate(fit.equations):
        lag0 = path[:, :, span][:, :, fit.n_common :]
        errors[:, :, i] -= (lag0 * current[..., : lag0.shape[2]]).sum(axis=-1)
    return errors


def factor_effects(loading: Floats, log_variance: Floats) -> Floats:
    """What one standard deviation of each factor adds, (draws, T or 1, M, factors)."""
    return loading[:, None] * np.exp(log_variance / 2)[:, :, None]


def _unexplained(effects: Floats) -> Floats:
    """The diagonal of (I + A A')^-1. It is below 1 / (1 + a'a) only by rounding."""
    eye = np.broadcast_to(np.eye(effects.shape[-1]), (*effects.shape[:2], *effects.shape[-1:] * 2))
    basis = np.linalg.qr(np.concatenate([eye, effects], axis=2))[0][:, :, effects.shape[-1] :]
    return np.maximum(1 - np.sum(basis**2, axis=-1), 1 / (1 + np.sum(effects**2, axis=-1)))


def blocks(
    fit: Fit,
    y: Floats,
    X: Floats,
    path: Floats,
    log_variance: Floats | None,
    joining: Floats | None,
    scales: Floats,
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield (coefficients, columns, weights) for each set of coefficients that share a loss.

    The weight is the precision of the equation's error given the other equations' errors, or one if no
    ``log_variance`` is passed. `joining` is the errors' correlation, or the `factor_effects`.
    """
    own = conditional = fit.observed[None].astype(float)
    if log_variance is not None:
        variance = (np.exp(log_variance) + fit.rounding_variance()) * scales**2
        own = conditional = fit.observed * fit.y_scale**2 / variance
        if joining is not None and fit.model.has_factors:
            conditional = own * _unexplained(joining * scales[..., None] / np.sqrt(variance)[..., None])
        elif joining is not None:
            conditional = own * np.linalg.inv(joining).diagonal(axis1=1, axis2=2)[:, None]
        elif fit.model.on_residuals:
            conditional = own.copy()
            for i, span in enumerate(fit.equations):
                conditional[:, :, :i] += path[:, :, span.stop - i : span.stop] ** 2 * own[:, :, [i]]

    residuals = reduced_residuals(fit, y, X, path) if fit.model.on_residuals else None
    for i, span in enumerate(fit.equations):
        if residuals is None:
            yield span, X[..., : span.stop - span.start], conditional[:, :, i]
            continue
        yield slice(span.start, span.stop - i), X[..., : fit.n_common], conditional[:, :, i]
        if i:
            yield slice(span.stop - i, span.stop), residuals[:, :, :i], own[:, :, i]
