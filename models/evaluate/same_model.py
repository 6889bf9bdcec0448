"""Check that a model which the user passes for refits is the one that was sampled."""

import re

import numpy as np
import pymc as pm
import xarray as xr

from ..builders.origin import origin_of
from ..builders.recipe import ConjugateRecipe, Recipe
from ..builders.restrictions import Restrictions
from ..compat import Result
from ..data import Design
from ..predict.closed_forms import log_marginal_likelihood
from ..results.fit import Fit
from ..results.missing import read_missing


def recipe_for(idata: Result, model: object) -> Recipe | ConjugateRecipe:
    """That of the model, if the result is its own."""
    fit = Fit(idata)
    fit.check_leave_one_out()
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be the pm.Model that was sampled, got {type(model).__name__}.")
    if not ((origin := origin_of(model)) and origin.has_same_posterior and fit.unchanged):
        raise ValueError(
            "Refits need a builder's model whose posterior has not been changed. Leave model out."
        )
    recipe, same = origin.recipe, _same_data(fit.design, origin.recipe.design)
    if same and isinstance(recipe, Recipe):
        same = _same_choices(fit, recipe)
    elif same:
        same = bool(np.isclose(log_marginal_likelihood(model), log_marginal_likelihood(idata), 1e-9))
    if not same:
        raise ValueError("The result is not of this model: their data, form or priors differ.")
    return recipe


def _same_data(ours: Design, theirs: Design) -> bool:
    return (ours.form, ours.labels, ours.y.shape) == (theirs.form, theirs.labels, theirs.y.shape) and all(
        np.allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-9, atol=1e-12, equal_nan=True)
        for name in ("published", "X", "y_scale", "own_lag_mean")
    )


def _same_choices(fit: Fit, recipe: Recipe) -> bool:
    """Whether the recipe would write into a result what the fit holds."""
    written = recipe.description()
    names = ["time_varying", "initial_variance", "errors", "factors", "increments", "aggregates"]
    names += [name for name in written.attrs if name.endswith("prior")]

    def settings(constant: xr.Dataset) -> list[str]:
        return [re.sub(r" at 0x\w+", "", str(constant.attrs.get(name))) for name in names]

    if settings(written) != settings(fit.constant):
        return False
    if gaps := recipe.design.gaps:
        tied = read_missing(fit.design, fit.draws())["gap_tied"]
        if not np.array_equal(gaps.tied, tied):
            return False
    return np.allclose(recipe.rounding, fit.rounding, rtol=1e-9, atol=0) and all(
        np.array_equal(written.get(name, 0), fit.constant.get(name, 0)) for name in Restrictions._fields
    )
