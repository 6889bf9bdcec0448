"""Sparsify the constant parts and drifts of a shrinkzoo result, and rebuild its paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr

from .checks import Floats, check_finite
from .chunks import for_chunks
from .fit import Fit, flat_draws, like
from .regressions import blocks, whole_path
from .rule import adaptive_penalty, soft_threshold, solve

Solver: TypeAlias = Callable[[slice], tuple[Floats, Floats | None]]
"""For some draws: the sparse constant parts, and the ratios of sparse to dense drifts if there are any."""

# A smaller drift is lost in the rounding of the stored path, so its column cannot be recovered.
SMALLEST_DRIFT = 1e-13


@dataclass(frozen=True)
class Rule:
    """The penalty's scale for each constant part and each drift, and how the loss is minimised."""

    scale: Floats
    drift_scale: Floats
    exponent: float
    weighted: bool
    converge: bool


def lagwise_factors(fit: Fit) -> Floats:
    """Equation 14 of Hauzenberger, Huber and Onorante (2021). Terms that it leaves out get 1."""
    variables = len(fit.equations)
    first_lag = fit.n_common - int(fit.constant.attrs["lags"]) * variables
    own = (fit.column - first_lag) % variables == fit.equation
    factors = np.where(fit.lag > 0, (fit.lag - own) ** 2, 1.0)
    if fit.intercept:
        factors[fit.column == 0] = 0.0
    return factors


def sparse_coefficients(fit: Fit, posterior: xr.Dataset, rule: Rule, cores: int) -> dict[str, xr.DataArray]:
    """The variables ``beta0``, ``beta`` and, in a TVP model, ``sqrt_theta`` of the sparse group."""
    beta0 = flat_draws(posterior["beta0"], "coefficient")
    check_finite(beta0, "beta0")
    sqrt_theta = None
    if "sqrt_theta" in posterior:
        sqrt_theta = flat_draws(posterior["sqrt_theta"], "coefficient")
        check_finite(sqrt_theta, "sqrt_theta")
    beta = flat_draws(posterior["beta"], "time", "coefficient")

    size = beta[0].size
    if fit.model.has_precision:
        solver = _common_columns(fit, posterior, rule, beta0)
    elif rule.weighted and not rule.converge:
        solver = _stored_norms(posterior, rule, beta0, sqrt_theta)
    else:
        solver, size = _from_paths(fit, posterior, rule, beta0, sqrt_theta), len(fit.X) * len(fit.labels)
    sparse0, paths = np.empty(beta0.shape), np.empty(beta.shape)
    drifts = np.empty(0 if sqrt_theta is None else beta0.shape)

    def work(rows: slice) -> None:
        sparse0[rows], ratio = solver(rows)
        if ratio is None or sqrt_theta is None:
            paths[rows, 0] = fit.to_user_units(sparse0[rows])
        else:
            drifts[rows] = np.where(ratio == 0, 0.0, ratio * sqrt_theta[rows])
            fit.rebuild_paths(beta[rows], beta0[rows], sparse0[rows], ratio, paths[rows])

    for_chunks(work, len(beta0), size, cores)
    variables = {"beta0": like(posterior["beta0"], sparse0, "coefficient")}
    if sqrt_theta is not None:
        variables["sqrt_theta"] = like(posterior["sqrt_theta"], drifts, "coefficient")
    return {**variables, "beta": like(posterior["beta"], paths, "time", "coefficient")}


def _stored_norms(posterior: xr.Dataset, rule: Rule, beta0: Floats, sqrt_theta: Floats | None) -> Solver:
    """The default rule. The sampler kept the weighted column norms, so it needs no paths."""

    def threshold(name: str, alpha: Floats, scale: Floats) -> Floats:
        if f"{name}_norm" not in posterior:
            raise ValueError(f"The posterior lacks {name}_norm. Pass the result of models.sample unchanged.")
        norm = flat_draws(posterior[f"{name}_norm"], "coefficient")
        check_finite(norm, f"{name}_norm")
        return soft_threshold(alpha, norm**2, adaptive_penalty(alpha, scale, rule.exponent))

    sparse0 = threshold("beta0", beta0, rule.scale)
    if sqrt_theta is None:
        return lambda rows: (sparse0[rows], None)
    ratio = threshold("sqrt_theta", sqrt_theta, rule.drift_scale)
    np.divide(ratio, sqrt_theta, out=ratio, where=ratio != 0)
    return lambda rows: (sparse0[rows], ratio[rows])


def _common_columns(fit: Fit, posterior: xr.Dataset, rule: Rule, beta0: Floats) -> Solver:
    """The conjugate form: all equations have the same columns, and one weight for all dates."""
    weights = np.ones((len(beta0), len(fit.equations)))
    if rule.weighted:
        precision = flat_draws(posterior["precision"], "variable", "variable_2")
        weights = precision.diagonal(axis1=1, axis2=2) * fit.y_scale**2

    def solver(rows: slice) -> tuple[Floats, None]:
        alpha = beta0[rows].reshape(-1, fit.n_common)
        kappa = adaptive_penalty(beta0[rows], rule.scale, rule.exponent).reshape(alpha.shape)
        gamma = solve(alpha, fit.X, weights[rows].reshape(-1, 1), kappa, rule.converge)
        return gamma.reshape(-1, len(fit.labels)), None

    return solver


def _from_paths(
    fit: Fit, posterior: xr.Dataset, rule: Rule, beta0: Floats, sqrt_theta: Floats | None
) -> Solver:
    """Any other rule: build each draw's columns, ``x_t`` and ``x_t s_t``, from its paths."""
    purpose = "converge=True" if rule.converge else "weighted=False"
    beta = whole_path(fit, posterior["beta"], "coefficient", purpose)
    log_variance = correlation = None
    if rule.weighted:
        log_variance = whole_path(fit, posterior["log_variance"], "variable", purpose)
        if fit.model.has_correlation:
            correlation = flat_draws(posterior["correlation"], "variable", "variable_2")

    def solver(rows: slice) -> tuple[Floats, Floats | None]:
        alpha = beta0[rows]
        path = alpha[:, None] if sqrt_theta is None else fit.to_standard_units(beta[rows])
        kappa = adaptive_penalty(alpha, rule.scale, rule.exponent)
        errors = [None if values is None else values[rows] for values in (log_variance, correlation)]
        sparse0, ratio = np.empty(alpha.shape), np.empty(alpha.shape)
        for span, columns, weights in blocks(fit, path, *errors):
            if sqrt_theta is None:
                sparse0[:, span] = solve(alpha[:, span], columns, weights, kappa[:, span], rule.converge)
                continue
            # A drift is solved for as a multiple of itself, which avoids dividing the path by it.
            size = np.abs(sqrt_theta[rows, span])
            drift = (path[:, :, span] - alpha[:, None, span]) * (size > SMALLEST_DRIFT)[:, None]
            drift_kappa = adaptive_penalty(size, rule.drift_scale[span], rule.exponent - 1)
            gamma = solve(
                np.hstack([alpha[:, span], (size > 0).astype(float)]),
                np.concatenate(np.broadcast_arrays(columns, columns * drift), axis=2),
                weights,
                np.hstack([kappa[:, span], drift_kappa]),
                rule.converge,
            )
            sparse0[:, span], ratio[:, span] = np.hsplit(gamma, 2)
        return sparse0, None if sqrt_theta is None else ratio

    return solver
