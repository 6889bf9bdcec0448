"""The PyMC graph that every regression and VAR shares."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks import check_flag, check_number
from ..components.random_walk import check_initial_variance, unit_walks
from ..components.volatility import Volatility
from ..data import Design
from ..data.identities import check_identities, rough_error_sds
from ..priors import Prior
from ..priors.distributions import scaled_beta
from ..priors.scope import Parameter
from .blocks import plan_blocks
from .recipe import Recipe, empty_model, guard, seal
from .rounding import detected_rounding, stated_rounding


def _by_equation(design: Design) -> Any:
    return (design.equation_index[:, None] == np.arange(len(design.variables))).astype(float)


def _in_user_units(design: Design, beta: Any) -> Any:
    offset = design.y_center - (beta * design.units * design.centers) @ _by_equation(design)
    return beta * design.units + offset[..., design.equation_index] * (design.column_index == 0)


def _mean(design: Design, beta: Any) -> Any:
    """(T, M) in the user's units, given the lags and the date's earlier variables."""
    x, on_residual = design.X_std[:, design.column_index], design.on_residual
    fit = (x * ~on_residual * beta) @ _by_equation(design)
    if on_residual.any():
        residual = (design.y_std - fit)[:, np.maximum(design.column_index - design.n_common, 0)]
        fit = fit + (residual * on_residual * beta) @ _by_equation(design)
    return design.y_center + design.y_scale * fit


def _collect(name: str, built: list[tuple[Any, Any]], wanted: Any) -> Any:
    """The members `wanted`, from those blocks only that have any, so that a drawing has no false edges."""
    members, values = zip(*(pair for pair in built if np.isin(pair[0], wanted).any()), strict=True)
    position = {member: k for k, member in enumerate(np.concatenate(members))}
    return pm.Deterministic(name, pt.concatenate(values)[[position[k] for k in wanted]], dims="coefficient")


def _correlation_factor(size: int, concentration: float) -> tuple[Any, Parameter]:
    """The Cholesky factor of an LKJ matrix, from the partial correlations of a C-vine."""
    rows, columns = np.tril_indices(size, -1)
    shape = concentration + (size - 2 - columns) / 2
    partial = scaled_beta("partial_correlation", shape, shape, -1.0, 1.0, dims="pair")
    below = pt.set_subtensor(pt.zeros((size, size))[rows, columns], partial)
    left = pt.log1p(-(below**2))
    factor = (below + np.eye(size)) * pt.exp(0.5 * (pt.cumsum(left, axis=1) - left))
    pm.Deterministic("correlation", factor @ factor.T, dims=("variable", "variable_2"))
    return factor, Parameter.of(partial, (-1.0, 1.0))


def _correlated_draw(mean: Any, sd: Any, factor: Any, size: Any) -> Any:
    return mean + sd * (pm.Normal.dist(size=mean.shape) @ factor.T)


def _correlated_density(value: Any, mean: Any, sd: Any, factor: Any) -> Any:
    factor = factor[0] if factor.ndim == 3 else factor
    shocks = pt.linalg.solve_triangular(factor, ((value - mean) / sd).T, lower=True).T
    return pt.sum(-0.5 * (shocks**2 + np.log(2 * np.pi)) - pt.log(sd) - pt.log(pt.diagonal(factor)), axis=-1)


def _likelihood(design: Design, mean: Any, sd: Any, factor: Any) -> None:
    dims = ("time", "variable")
    if factor is not None:
        functions = {"dist": _correlated_draw, "logp": _correlated_density, "signature": "(m),(m),(m,m)->(m)"}
        pm.CustomDist("y", mean, sd, factor, **functions, observed=design.y, dims=dims)
    elif design.kind == "var":
        pm.Normal("y", mean, sd, observed=design.y, dims=dims)
    elif (seen := ~np.isnan(design.y[:, 0])).all():
        pm.Normal("y", mean[:, 0], sd, observed=design.y[:, 0], dims="time")
    else:
        pm.modelcontext(None).add_coord("observed_time", design.time[seen])
        rows = np.flatnonzero(seen)
        pm.Normal("y", mean[rows, 0], sd[rows], observed=design.y[rows, 0], dims="observed_time")


def build(
    design: Design,
    priors: dict[str, Prior | None],
    volatility: Volatility,
    rounding: float | None,
    *,
    drifting: bool,
    shared_scale: bool = False,
    initial_variance: float = 0.0,
    concentration: float = 1.0,
) -> pm.Model:
    """The number of random variables does not depend on the number of equations."""
    if not isinstance(volatility, Volatility):
        raise TypeError(
            "volatility must be ConstantVariance(), StochasticVolatility() or RandomWalkVolatility(), "
            f"got {volatility!r}."
        )
    check_flag(shared_scale, "shared_scale")
    check_initial_variance(initial_variance)
    check_number(concentration, "lkj_concentration")
    if rounding is not None and rounding != 0:
        check_number(rounding, "rounding, unless 0,")
    n, names, is_var = len(design.labels), design.variables, design.kind == "var"
    coords: dict[str, Any] = {"time": design.time, "coefficient": design.labels}
    if is_var:
        coords["variable"] = names
    if correlated := design.form == "correlation":
        if len(names) < 2:
            raise ValueError("form='correlation' needs two or more variables.")
        pairs = [f"{names[i]}, {names[j]}" for i, j in zip(*np.tril_indices(len(names), -1), strict=True)]
        coords |= {"variable_2": names, "pair": pairs}
    blocks = plan_blocks(design, drifting, shared_scale, priors, coords)
    identities, error_variance = check_identities(design), rough_error_sds(design) ** 2
    if volatility._label == "constant":
        known = np.zeros(design.y.shape)
    else:
        known = (
            detected_rounding(design, identities) if rounding is None else stated_rounding(design, rounding)
        )
    series = slice(None) if is_var else 0

    with empty_model(coords) as model:
        guarded = guard()
        built = [(block.members, block.prior.build(block.scope)) for block in blocks]
        beta = _collect("beta0", built, np.arange(n))
        dims: tuple[str, ...] = ("coefficient",)
        if drifting:
            dims = ("time", "coefficient")
            drift = _collect("sqrt_theta", built, n + np.arange(n))
            beta = beta + drift * unit_walks("innovations", dims, initial_variance)
        beta = guarded(beta)
        pm.Deterministic("beta", _in_user_units(design, beta), dims=dims)
        dims = ("time", "variable") if is_var else ("time",)
        log_variance, parameters = volatility._build(
            "volatility", dims, 2 * np.log(design.y_scale)[series], error_variance[series]
        )
        log_variance = pm.Deterministic("log_variance", guarded(log_variance), dims=dims)
        sd = pt.sqrt(pt.exp(log_variance) + known[:, series]) if known.any() else pt.exp(log_variance / 2)
        factor, partial = _correlation_factor(len(names), concentration) if correlated else (None, None)
        _likelihood(design, _mean(design, beta), sd, factor)

    initial, concentration = float(initial_variance), float(concentration)
    recipe = Recipe(
        design,
        drifting,
        initial,
        blocks,
        volatility,
        parameters,
        error_variance,
        known,
        concentration,
        partial,
        coords,
    )
    choices = [(block.scope.name, block.prior) for block in blocks]
    return seal(model, recipe, choices, volatility, rounding, initial, concentration)
