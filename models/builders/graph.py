"""A regression or VAR as a list of blocks, each of which adds its part to the PyMC graph."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks import check_flag
from ..components.coefficients import CoefficientBlock, add_coefficients
from ..components.errors import ErrorModel
from ..components.errors.block import add_errors, check_errors
from ..components.gaps.graph import add_gaps, gap_dims
from ..components.increments import DynamicTripleGamma, check_increments
from ..components.increments.block import add_walks
from ..components.random_walk import check_initial_variance
from ..components.volatility import Volatility, check_volatility
from ..components.volatility.block import SeriesUnits
from ..data import Design
from ..data.identities import check_identities, rough_error_sds
from ..data.levels import as_the_prior_sees
from ..forms.gibbs_form import GibbsForm, Graph
from ..kinds import Coords, Floats, Tensor
from ..priors import Prior
from .blueprint import Blueprint
from .recipe import Recipe, empty_model, guard, seal
from .regressors import RegressionModel, add_regressors, has_regressors
from .restrictions import Restrictions, restrictions_of
from .rounding import check_rounding, known_variances
from .shrinkages import plan_shrinkages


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
    zeros: object,
    unshrunk: object,
    own_lag_mean: object = 0.0,
    shared_scale: bool = False,
    initial_variance: float = 0.0,
    increments: DynamicTripleGamma | None = None,
) -> pm.Model:
    """Check a builder's arguments against the data, and assemble the model."""
    check_volatility(volatility)
    check_errors(errors)
    check_flag(shared_scale, "shared_scale")
    check_initial_variance(initial_variance)
    check_increments(increments)
    check_rounding(rounding)
    identities, error_sds = check_identities(design), rough_error_sds(design)
    changes = volatility._law.changes  # A constant variance cannot collapse at some dates.
    known = known_variances(design, identities, rounding) if changes else np.zeros(design.y.shape)
    given, design = design, as_the_prior_sees(design, standardize, own_lag_mean)
    blueprint = Blueprint(
        form=form,
        priors=priors,
        volatility=volatility,
        errors=errors,
        increments=increments,
        drifting=drifting,
        shared_scale=shared_scale,
        initial_variance=initial_variance,
        standardize=standardize,
        rounding=rounding,
        error_variances=(error_sds * (given.y_scale / design.y_scale)) ** 2,
        gaps=design.gaps,
    )
    return assemble(blueprint, design, known, restrictions_of(design, zeros, unshrunk, drifting))


def assemble(blueprint: Blueprint, design: Design, known: Floats, restrictions: Restrictions) -> pm.Model:
    """The model, from nothing but what its result stores. `known` is the rounding variance.

    The number of random variables does not depend on the number of equations.
    """
    form, priors, drifting = blueprint.form, blueprint.priors, blueprint.drifting
    volatility, errors = blueprint.volatility, blueprint.errors
    initial_variance, increments = blueprint.initial_variance, blueprint.increments
    coords = _coords(form, design)
    units = SeriesUnits(2 * np.log(design.y_scale), blueprint.error_variances)
    shrinkages = plan_shrinkages(design, drifting, blueprint.shared_scale, priors, restrictions, coords)
    walks = partial(add_walks, initial_variance=initial_variance, increments=increments) if drifting else None

    settable = has_regressors(design)
    any_dates = settable and not (drifting or volatility._law.changes)

    with empty_model(coords, RegressionModel if settable else pm.Model, any_dates=any_dates) as model:
        guarded = guard()
        beta, note = add_coefficients(design, shrinkages, walks, guarded)
        log_variance, variances = volatility._add_to_builder(design, units, guarded)
        noise, scales = add_errors(errors, _sd(log_variance, known), design, form.one_scale)
        completed, gaps = add_gaps(add_regressors(design) if settable else design)
        further, coupling = form.observe(Graph(completed, design.y, beta, noise, volatility, drifting))

    assert priors["prior"]
    coefficients = CoefficientBlock(
        design, note, priors["prior"], restrictions.variables(), coupling.loadings
    )
    blocks = (coefficients, note.motion, *scales, *variances, *further, coupling, *gaps)
    recipe = Recipe(blueprint, design, known, coords, blocks)
    return seal(
        model,
        recipe,
        recipe.choices,
        [(shrinkage.scope.name, shrinkage.prior) for shrinkage in shrinkages],
        [np.flatnonzero(marks).tolist() for marks in restrictions],
        (blueprint.rounding, float(initial_variance), blueprint.standardize, design.own_lag_mean.tolist()),
    )


def _coords(form: GibbsForm, design: Design) -> Coords:
    coords: Coords = {"time": design.time, "coefficient": design.labels}
    if design.kind == "var":
        coords["series"] = design.variables
    return coords | form.coords(design) | gap_dims(design)


def _sd(log_variance: Tensor, known: Floats) -> Tensor:
    if not known.any():
        return pt.exp(log_variance / 2)
    return pt.sqrt(pt.exp(log_variance) + (known if log_variance.ndim == 2 else known[:, 0]))
