"""Sparsify the constant parts and drifts of a shrinkzoo result, and rebuild its paths."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import xarray as xr

from ..models.kinds import Floats
from .checks import check_finite
from .chunks import for_chunks
from .fit import Fit, flat_draws, like
from .regressions import blocks, factor_effects, whole_path
from .rule import Rule, Terms, constant_columns
from .steps import BREAKS, Sparse, solve_in_steps

Solver: TypeAlias = Callable[[slice], Sparse]
"""For some draws."""


def sparse_coefficients(fit: Fit, posterior: xr.Dataset, rule: Rule, cores: int) -> dict[str, xr.DataArray]:
    """The variables ``beta0``, ``beta`` and any ``sqrt_theta`` and ``breaks`` of the sparse group."""
    beta0 = flat_draws(posterior["beta0"], "coefficient")
    check_finite(beta0, "beta0")
    sqrt_theta = None
    if "sqrt_theta" in posterior:
        sqrt_theta = flat_draws(posterior["sqrt_theta"], "coefficient")
        check_finite(sqrt_theta, "sqrt_theta")
    beta = flat_draws(posterior["beta"], "time", "coefficient")

    size, stepping = beta[0].size, bool(fit.model.increment_variables)
    if fit.model.has_precision:
        solver = _common_columns(fit, posterior, rule, beta0)
    elif not (rule.needs_columns or stepping):
        solver = _stored_norms(posterior, rule, beta0, sqrt_theta)
    else:
        solver, size = _from_paths(fit, posterior, rule, beta0, sqrt_theta), len(fit.X) * len(fit.labels)
    sparse0, paths = np.empty(beta0.shape), np.empty(beta.shape)
    drifts = np.empty(0 if sqrt_theta is None else beta0.shape)
    breaks = np.empty(beta.shape if stepping else 0, bool)

    def work(rows: slice) -> None:
        sparse0[rows], ratio, stepped, marks = solver(rows)
        if ratio is None or sqrt_theta is None:
            paths[rows, 0] = fit.to_user_units(sparse0[rows])
            return
        drifts[rows] = np.where(ratio == 0, 0.0, ratio * sqrt_theta[rows])
        if stepped is None:
            fit.rebuild_paths(beta[rows], beta0[rows], sparse0[rows], ratio, paths[rows])
        else:
            paths[rows], breaks[rows] = fit.to_user_units(stepped), marks

    for_chunks(work, len(beta0), size * rule.effort, cores)
    variables = {"beta0": like(posterior["beta0"], sparse0, "coefficient")}
    if sqrt_theta is not None:
        variables["sqrt_theta"] = like(posterior["sqrt_theta"], drifts, "coefficient")
    if stepping:
        variables[BREAKS] = like(posterior["beta"], breaks, "time", "coefficient")
    return {**variables, "beta": like(posterior["beta"], paths, "time", "coefficient")}


def _stored_norms(posterior: xr.Dataset, rule: Rule, beta0: Floats, sqrt_theta: Floats | None) -> Solver:
    """The sampler kept the weighted column norms, so this needs no paths."""
    parts = {"beta0": beta0} | ({} if sqrt_theta is None else {"sqrt_theta": sqrt_theta})
    norms = []
    for name in (f"{part}_norm" for part in parts):
        if name not in posterior:
            raise ValueError(f"The posterior lacks {name}. Pass the result of models.sample unchanged.")
        norms.append(flat_draws(posterior[name], "coefficient"))
        check_finite(norms[-1], name)
    sparse0, ratio = rule.solve_by_norms(list(parts.values()), norms)
    return lambda rows: Sparse(sparse0[rows], None if ratio is None else ratio[rows])


def _common_columns(fit: Fit, posterior: xr.Dataset, rule: Rule, beta0: Floats) -> Solver:
    """The conjugate form: all equations have the same columns, and one weight for all dates.

    A draw's scales of extreme dates divide the columns, so that its equations still share one Gram matrix.
    """
    weights = np.ones((len(beta0), len(fit.equations)))
    if rule.weighted:
        precision = flat_draws(posterior["precision"], "variable", "variable_2")
        weights = precision.diagonal(axis1=1, axis2=2) * fit.y_scale**2

    scales, free = fit.error_scales(posterior), constant_columns(fit.X)

    def solve(rows: slice, x: Floats) -> Floats:
        level = beta0[rows].reshape(-1, fit.n_common)
        index = np.arange(level.size).reshape(level.shape) % len(fit.labels)
        sparse0, _ = rule.solve(Terms(index, x, weights[rows].reshape(-1, 1), level, free=free))
        return sparse0.reshape(-1, len(fit.labels))

    def solver(rows: slice) -> Sparse:
        if not fit.model.error_variables:
            return Sparse(solve(rows, fit.X), None)
        each = [solve(slice(s, s + 1), fit.X / scales[s]) for s in range(rows.start, rows.stop)]
        return Sparse(np.vstack(each), None)

    return solver


def _from_paths(
    fit: Fit, posterior: xr.Dataset, rule: Rule, beta0: Floats, sqrt_theta: Floats | None
) -> Solver:
    """Give the rule each draw's regressions, on the standardised scale."""
    stepping = bool(fit.model.increment_variables)
    purpose = rule.needs_columns or "savs"
    beta = whole_path(fit, posterior["beta"], "coefficient", purpose)
    log_variance = joining = factor_variance = None
    scales = fit.error_scales(posterior)
    if rule.weighted:
        for scale in fit.model.error_variables[:1]:
            whole_path(fit, posterior[scale], "variable", purpose)
        log_variance = whole_path(fit, posterior["log_variance"], "variable", purpose)
        if name := fit.model.error_matrix:
            joining = flat_draws(
                posterior[name], "variable", "factor" if fit.model.has_factors else "variable_2"
            )
        if fit.model.has_factors:
            factor_variance = whole_path(fit, posterior["factor_log_variance"], "factor", purpose)

    def solver(rows: slice) -> Sparse:
        level = beta0[rows]
        path = level[:, None] if sqrt_theta is None else fit.to_standard_units(beta[rows])
        errors = [None if values is None else values[rows] for values in (log_variance, joining)]
        if joining is not None and factor_variance is not None:
            errors[1] = factor_effects(joining[rows], factor_variance[rows])
        sparse0, ratio = np.empty(level.shape), np.empty(level.shape)
        stepped, breaks = np.empty(path.shape), np.empty(path.shape, bool)
        for span, x, weights in blocks(
            fit, *fit.data(posterior, rows), path, errors[0], errors[1], scales[rows]
        ):
            drifts = () if sqrt_theta is None else (sqrt_theta[rows, span], path[:, :, span])
            if fit.fixed_at_zero[span].any():  # Or they would stand in for the terms that are dropped.
                x = x * (1 - fit.fixed_at_zero[span])
            terms = Terms(span, x, weights, level[:, span], *drifts)._replace(free=fit.unshrunk[span] != 0)
            if stepping:
                found = solve_in_steps(rule, terms, path[:, :, span], np.arange(len(fit.X)))
                stepped[:, :, span], breaks[:, :, span] = found.path, found.breaks
            else:
                found = Sparse(*rule.solve(terms))
            sparse0[:, span] = found.level
            if found.ratio is not None:
                ratio[:, span] = found.ratio
        if stepping:
            return Sparse(sparse0, ratio, stepped, breaks)
        return Sparse(sparse0, None if sqrt_theta is None else ratio)

    return solver
