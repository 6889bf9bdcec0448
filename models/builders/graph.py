"""The PyMC graph that every regression and VAR shares."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks import check_flag, check_number
from ..components.random_walk import check_initial_variance, unit_walks
from ..components.volatility import VOLATILITIES, Volatility
from ..components.volatility.law import PREFIX
from ..data import Design
from ..data.identities import check_identities, rough_error_sds
from ..forms.gibbs_form import GibbsForm, by_equation
from ..marks import mark
from ..priors import Prior
from ..priors.base import Coefficients
from .blocks import plan_blocks
from .recipe import Recipe, empty_model, guard, seal
from .rounding import detected_rounding, stated_rounding


def _in_user_units(design: Design, beta: Any) -> Any:
    offset = design.y_center - (beta * design.units * design.centers) @ by_equation(design)
    return beta * design.units + offset[..., design.equation_index] * (design.column_index == 0)


def _collect(name: str, built: list[tuple[Any, Any]], wanted: Any) -> Any:
    """The members `wanted`, from those blocks only that have any, so that a drawing has no false edges."""
    members, values = zip(*(pair for pair in built if np.isin(pair[0], wanted).any()), strict=True)
    position = {member: k for k, member in enumerate(np.concatenate(members))}
    return pm.Deterministic(name, pt.concatenate(values)[[position[k] for k in wanted]], dims="coefficient")


def build(
    form: GibbsForm,
    design: Design,
    priors: dict[str, Prior | None],
    volatility: Volatility,
    rounding: float | None,
    *,
    drifting: bool,
    shared_scale: bool = False,
    initial_variance: float = 0.0,
) -> pm.Model:
    """The number of random variables does not depend on the number of equations."""
    if not isinstance(volatility, Volatility):
        *others, last = (f"{kind.__name__}()" for kind in VOLATILITIES)
        raise TypeError(f"volatility must be {', '.join(others)} or {last}, got {volatility!r}.")
    check_flag(shared_scale, "shared_scale")
    check_initial_variance(initial_variance)
    if rounding is not None and rounding != 0:
        check_number(rounding, "rounding, unless 0,")
    n, names, is_var = len(design.labels), design.variables, design.kind == "var"
    coords: dict[str, Any] = {"time": design.time, "coefficient": design.labels}
    if is_var:
        coords["variable"] = names
    coords |= form.coords(design)
    blocks = plan_blocks(design, drifting, shared_scale, priors, coords)
    identities, error_variance = check_identities(design), rough_error_sds(design) ** 2
    if not volatility._law.changes:
        known = np.zeros(design.y.shape)
    elif rounding is None:
        known = detected_rounding(design, identities)
    else:
        known = stated_rounding(design, rounding)
    series = slice(None) if is_var else 0

    with empty_model(coords) as model:
        guarded = guard()
        built = [(block.members, block.prior.build(block.scope)) for block in blocks]
        beta = _collect("beta0", built, np.arange(n))
        dims: tuple[str, ...] = ("coefficient",)
        moving: tuple[Any, ...] = ()
        if drifting:
            dims = ("time", "coefficient")
            drift = _collect("sqrt_theta", built, n + np.arange(n))
            walks, innovations = unit_walks("innovations", dims, initial_variance)
            beta = beta + drift * walks
            moving = ("sqrt_theta", innovations, float(initial_variance))
        coefficients = Coefficients("standardized_beta", blocks, design.equation_index, "beta0", *moving)
        beta = mark(guarded(beta), coefficients)
        pm.Deterministic("beta", _in_user_units(design, beta), dims=dims)
        dims = ("time", "variable") if is_var else ("time",)
        offset = 2 * np.log(design.y_scale)
        log_variance, errors = volatility._add("log_variance", PREFIX, dims, offset, error_variance, guarded)
        sd = pt.sqrt(pt.exp(log_variance) + known[:, series]) if known.any() else pt.exp(log_variance / 2)
        form_parameters = form.likelihood(design, beta, sd)

    recipe = Recipe(form, form_parameters, design, coefficients, errors, known, coords)
    choices = [(block.scope.name, block.prior) for block in blocks]
    return seal(model, recipe, choices, volatility, rounding, recipe.initial_variance)
