"""The PyMC graph that every regression and VAR shares."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks import check_flag, check_number
from ..components.errors import ERRORS, ErrorModel
from ..components.increments import DynamicTripleGamma, check_increments
from ..components.random_walk import add_walks, check_initial_variance
from ..components.volatility import VOLATILITIES, Volatility
from ..components.volatility.law import PREFIX
from ..data import Design
from ..data.identities import check_identities, rough_error_sds
from ..data.levels import BY_RESIDUALS, as_the_prior_sees
from ..forms.gibbs_form import GibbsForm, Noise, by_equation
from ..marks import mark
from ..priors import Prior
from ..priors.base import Coefficients
from ..priors.scope import Parameter
from .blocks import plan_blocks
from .missing import missing_coords, with_missing
from .recipe import Recipe, empty_model, guard, seal
from .restrictions import restrictions_of
from .rounding import detected_rounding, stated_rounding


def _in_user_units(design: Design, beta: Any) -> Any:
    beta, (lag0, lag1, mean) = beta * design.units + design.prior_mean, design.carried
    if len(lag0):
        beta = pt.inc_subtensor(beta[..., lag1], -mean * beta[..., lag0])
    offset = design.y_center - (beta * design.centers) @ by_equation(design)
    return beta + offset[..., design.equation_index] * (design.column_index == 0)


def _collect(name: str, built: list[tuple[Any, Any]], wanted: Any) -> Any:
    """The members `wanted`, from those blocks only that have any, so that a drawing has no false edges."""
    members, values = zip(*(pair for pair in built if np.isin(pair[0], wanted).any()), strict=True)
    position = {member: k for k, member in enumerate(np.concatenate(members))}
    return pm.Deterministic(name, pt.concatenate(values)[[position[k] for k in wanted]], dims="coefficient")


def _noise(
    sd: Any, errors: ErrorModel | None, dims: str | None, design: Design
) -> tuple[Noise, Parameter | None]:
    """With the error model's parameter, which is added to the model in context if it is learned."""
    if errors is None or errors._fixed is not None:
        return Noise(sd, errors, errors and errors._fixed), None
    learned = errors._learned(dims, design.time)
    return Noise(sd, errors, pm.modelcontext(None)[learned.name]), learned


def build(
    form: GibbsForm,
    design: Design,
    priors: dict[str, Prior | None],
    volatility: Volatility,
    rounding: float | None,
    *,
    drifting: bool,
    standardize: bool | str,
    errors: ErrorModel | None,
    zeros: Any,
    unshrunk: Any,
    own_lag_mean: Any = 0.0,
    shared_scale: bool = False,
    initial_variance: float = 0.0,
    increments: DynamicTripleGamma | None = None,
) -> pm.Model:
    """The number of random variables does not depend on the number of equations."""
    if not isinstance(volatility, Volatility):
        *others, last = (f"{kind.__name__}()" for kind in VOLATILITIES)
        raise TypeError(f"volatility must be {', '.join(others)} or {last}, got {volatility!r}.")
    if errors is not None and not isinstance(errors, ErrorModel):
        kinds = ", ".join(f"{kind.__name__}()" for kind in ERRORS)
        raise TypeError(f"errors must be {kinds} or None for normal ones, got {errors!r}.")
    check_flag(shared_scale, "shared_scale")
    check_initial_variance(initial_variance)
    check_increments(increments)
    if rounding is not None and rounding != 0:
        check_number(rounding, "rounding, unless 0,")
    n, names, is_var = len(design.labels), design.variables, design.kind == "var"
    coords: dict[str, Any] = {"time": design.time, "coefficient": design.labels}
    if is_var:
        coords["variable"] = names
    coords |= form.coords(design) | missing_coords(design)
    identities, error_sds = check_identities(design), rough_error_sds(design)
    if not volatility._law.changes:
        known = np.zeros(design.y.shape)
    elif rounding is None:
        known = detected_rounding(design, identities)
    else:
        known = stated_rounding(design, rounding)
    given, design = design, as_the_prior_sees(design, standardize, own_lag_mean)
    error_variance = (error_sds * (given.y_scale / design.y_scale)) ** 2
    restrictions = restrictions_of(design, zeros, unshrunk, drifting)
    blocks = plan_blocks(design, drifting, shared_scale, priors, restrictions, coords)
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
            walks, moving = add_walks("", dims, initial_variance, increments)
            beta = beta + drift * walks
            moving = ("sqrt_theta", *moving)
        coefficients = Coefficients("standardized_beta", blocks, design.equation_index, "beta0", *moving)
        beta = mark(guarded(beta), coefficients)
        pm.Deterministic("beta", _in_user_units(design, beta), dims=dims)
        dims = ("time", "variable") if is_var else ("time",)
        offset = 2 * np.log(design.y_scale)
        log_variance, note = volatility._add("log_variance", PREFIX, dims, offset, error_variance, guarded)
        sd = pt.sqrt(pt.exp(log_variance) + known[:, series]) if known.any() else pt.exp(log_variance / 2)
        noise, learned = _noise(sd, errors, "variable" if is_var and not form.one_scale else None, design)
        common, latent = form.add_factors(design, volatility, n * (1 + drifting))
        form_parameters = form.likelihood(with_missing(design), beta, noise._replace(common=common))

    assert priors["prior"]
    parts = (coefficients, note, known, coords, priors["prior"], restrictions, errors, learned, latent)
    recipe = Recipe(form, form_parameters, design, *parts)
    choices = [(block.scope.name, block.prior) for block in blocks]
    # Saved traces hold the digest, so a choice enters it only where it is made.
    later = [errors, standardize == BY_RESIDUALS, design.own_lag_mean.any() and design.own_lag_mean.tolist()]
    later += [(name, np.flatnonzero(marks).tolist()) for name, marks in restrictions.variables().items()]
    later.append(design.gaps and design.gaps.stand_in.astype(np.float32).tobytes())
    later.append(increments)
    return seal(model, recipe, choices, volatility, rounding, recipe.initial_variance, *filter(None, later))
