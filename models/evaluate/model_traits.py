"""The traits of what a model's function returns: a builder's model, or a result that it sampled itself.

Folders store the traits under these names, so a name must keep its meaning. A trait that is added later must
be optional, or be left out wherever it has the value that every earlier model had.
"""

import dataclasses
import hashlib
import math
import platform
import re
import zlib
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from llvmlite.binding import get_host_cpu_name

from ..builders.origin import Origin, origin_of
from ..builders.recipe import ConjugateRecipe, Recipe
from ..compat import Result
from ..data.design import Design
from ..graphs import Function
from ..kinds import Flags, Floats, Tensor
from ..results.fit import Fit
from .traits import Trait, Traits, estimate, exact, optional, scattered, setting, sketch

_RESULT_SETTINGS = re.compile(
    "(.*_)?prior|time_varying|initial_variance|volatility|errors|increments|factors"
)
_RESULT_ARRAYS = ("rounding_variance", "fixed_at_zero", "without_drift", "unshrunk")


def model_traits(model: pm.Model | Result) -> Traits:
    """All that decides the posterior, however the function came to it."""
    if not isinstance(model, pm.Model):
        return _of_result(model)
    origin = origin_of(model)
    assert origin
    recipe = origin.recipe
    choices = _of_recipe(recipe) if isinstance(recipe, Recipe) else _of_conjugate(recipe)
    return _of_design(recipe.design) | choices | _of_own_code(origin)


def _of_design(design: Design) -> Traits:
    traits = {
        "form": exact([design.kind, design.form]),
        "number of dates": exact(len(design.time)),
        "lags": exact(design.lags),
        "intercept": exact(bool(design.intercept)),
        "variables": exact(design.variables),
        "regressors": exact(design.exog_names),
        "data": sketch(design.series if design.lags else design.y),
        "regressors' values": sketch(design.X[:, design.intercept : design.first_lag]),
        "standardize": setting([bool(design.standardize), design.y_scale]),
        "own_lag_mean": setting(design.own_lag_mean),
    }
    for own in design.aggregates:
        traits[f"aggregate of {design.variables[own.variable]}"] = exact([own.kind, own.period])
        traits[f"figures of {design.variables[own.variable]}"] = sketch(own.figures)
    if (gaps := design.gaps) and gaps.tied.any():
        # A projection on the values that the known levels allow, which no choice of directions alters.
        traits["levels"] = sketch(gaps.values(gaps.nearest(1 + scattered(len(gaps.tied)))), 1e-6)
    return traits


def _of_recipe(recipe: Recipe) -> Traits:
    traits = {"rounding": sketch(recipe.rounding), "initial_variance": setting(recipe.initial_variance)}
    traits |= _of_fields("form", recipe.form)
    choices = dict(recipe.choices)
    for shrinkage in recipe.coefficients.shrinkages:
        traits[f"coefficients of {shrinkage.scope.name}"] = sketch(shrinkage.members.ravel(), 1e-13)
        if _is_ours(shrinkage.prior):
            choices[f"prior of {shrinkage.scope.name}"] = getattr(
                shrinkage.prior, "settings", shrinkage.prior
            )
    for role, choice in choices.items():
        if choice is not None:
            traits |= {role: exact(type(choice).__name__)} | _of_fields(role, choice)
    return traits


def _of_conjugate(recipe: ConjugateRecipe) -> Traits:
    traits = _of_fields("prior", recipe.prior)
    if recipe.hierarchy and (extremes := recipe.hierarchy.extremes):
        traits["extreme_dates"] = exact(extremes.positions)
    return traits


def _of_fields(role: str, choice: Any) -> Traits:
    """A field at its default is optional, so that a class may gain fields."""
    traits = {}
    for field in dataclasses.fields(choice):
        if not field.name.startswith("_"):
            trait = setting(getattr(choice, field.name))
            traits[f"{role}: {field.name}"] = trait._replace(optional=trait.agrees(setting(field.default)))
    return traits


def _is_ours(choice: object) -> bool:
    return type(choice).__module__.startswith("shrinkzoo.")


def _of_own_code(origin: Origin) -> Traits:
    """Users' priors, and terms added to the model, count by what their graphs give at fixed points."""
    model, recipe, parts = origin.model, origin.recipe, {}
    for shrinkage in recipe.coefficients.shrinkages if isinstance(recipe, Recipe) else ():
        if not _is_ours(shrinkage.prior):
            variables = [model[parameter.name] for parameter in shrinkage.parameters]
            values = [model[name] for name in ("beta0", "sqrt_theta") if name in model.named_vars]
            coefficients = pm.math.concatenate(values)[shrinkage.members.ravel()]
            parts[f"prior of {shrinkage.scope.name}"] = model.logp(variables)
            parts[f"prior of {shrinkage.scope.name}: coefficients"] = coefficients
    if origin.added_terms:
        parts["added terms"] = model.logp([*origin.added_terms, *origin.added(model.free_RVs)])
    if not parts:
        return {}
    function, shapes = Function(model, list(parts.values()), transformed=True), model.eval_rv_shapes()
    points = [
        {root.name: _fixed_value(root, shapes[root.name], width) for root in function.inputs}
        for width in (1.0, -3.0, 8.0)
    ]
    found = zip(parts, *map(function, points), strict=True)
    return {name: sketch(np.column_stack(values)) for name, *values in found}


def _fixed_value(variable: Tensor, shape: tuple[int, ...], width: float) -> Floats | Flags:
    shares = scattered(math.prod(shape), zlib.crc32(variable.name.encode()) % 1000).reshape(shape)
    return width * (shares - 0.5) if variable.dtype.startswith("float") else shares > 0.5


def _of_result(idata: Result) -> Traits:
    """A result does not record every choice, and its draws may have been edited, so the draws count too."""
    fit = Fit(idata)
    design, constant, posterior = fit.design, fit.constant, fit.draws()
    traits = _of_design(design) | {
        "number of draws": exact([posterior.sizes["chain"], posterior.sizes["draw"]])
    }
    for name, value in constant.attrs.items():
        if _RESULT_SETTINGS.fullmatch(name):
            traits[name] = setting(re.sub(r" at 0x\w+|np\.\w+|[()]", "", str(value)))
    traits |= {name: sketch(constant[name]) for name in _RESULT_ARRAYS if name in constant}
    if "extreme_date" in posterior.coords:
        traits["extreme_dates"] = exact(design.time.get_indexer(posterior.indexes["extreme_date"]))
    # Only where nothing else has changed does a seed promise the same draws.
    data = hashlib.sha256(np.hstack([design.y, design.X]).tobytes()).hexdigest()
    draws = np.hstack([values.to_numpy().ravel() for values in _last_date(posterior)])
    traits[f"draws ({_installation()}{data[:8]})"] = optional(sketch(draws))
    return traits | {"fitted values": _fitted_values(design, posterior)}


def _last_date(posterior: xr.Dataset) -> list[xr.DataArray]:
    last = posterior.isel(time=-1, missing_dims="ignore")
    return [last[name] for name in ("beta", "log_variance", "precision") if name in last]


def _fitted_values(design: Design, posterior: xr.Dataset) -> Trait:
    """Of each equation at the last date. They mix faster than single coefficients do."""
    beta = _last_date(posterior)[0].sel(coefficient=list(design.labels)).transpose(..., "coefficient")
    regressors = np.where(np.isnan(design.X[-1]), design.x_center, design.X[-1])
    terms = beta.to_numpy().reshape(-1, len(design.labels)) * regressors[design.column_index]
    fitted = np.add.reduceat(terms, design.equation_sizes.cumsum() - design.equation_sizes, axis=1)
    return estimate(np.quantile(fitted, [0.25, 0.5, 0.75], axis=0), len(fitted))


@cache
def _installation() -> str:
    """A digest of all that the draws of a seed may depend on."""
    libraries = [version(name) for name in ("numba", "numpy", "pymc", "pytensor", "scipy")]
    digest = hashlib.sha256(repr((platform.python_version(), get_host_cpu_name(), libraries)).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:8]
