"""Recognise a builder's model after a user has extended or copied it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from ..compat import list_likelihoods_once
from ..graphs import Function, downstream_of, random_point
from ..kinds import Floats, Tensor
from ..marks import note_on
from .recipe import DIGEST, Recipe
from .regressors import has_other_regressors, with_fitted_regressors


class Origin(NamedTuple):
    """The model's graph still holds all of a builder's, though its posterior may be another."""

    model: pm.Model
    recipe: Any
    variables: frozenset[str]
    """The names that the builder made."""
    fixed: dict[str, Floats]
    """The values of those of its random variables that ``pm.do`` or ``pm.observe`` has set."""

    def own(self, variables: list[Tensor]) -> list[Tensor]:
        return [variable for variable in variables if variable.name in self.variables]

    def added(self, variables: list[Tensor]) -> list[Tensor]:
        return [variable for variable in variables if variable.name not in self.variables]

    @property
    def added_terms(self) -> list[Tensor]:
        """The user's potentials and likelihoods."""
        return self.added([*self.model.potentials, *self.model.observed_RVs])

    @property
    def has_same_posterior(self) -> bool:
        """If so, all that was added can be drawn or computed afterwards."""
        return not self.fixed and not self.added_terms

    @property
    def stands_alone(self) -> bool:
        """Whether the builder's variables are independent of all that were added."""
        added = [*self.added_terms, *self.added(self.model.free_RVs)]
        return not self.fixed and not downstream_of(self.own(self.model.basic_RVs), added)

    def check_regressors(self) -> None:
        """The recipe, and the scales of the graph's priors, are those of the data that the builder saw."""
        if has_other_regressors(self.model, self.recipe.design):
            raise ValueError(
                "The model's X has been replaced by pm.set_data or pm.do, which serves predictions only. To "
                "fit other data, build the model again on them. To go on with the first data, set X back."
            )


def origin_of(model: pm.Model) -> Origin | None:
    """None for a model of the user's own. Every function that is given a model asks this first."""
    list_likelihoods_once(model)
    if hasattr(model, "_shrinkzoo"):
        return Origin(model, model._shrinkzoo, model._shrinkzoo_variables, {})
    original = note_on(model[DIGEST]) if DIGEST in model.named_vars else None
    if original is None or not original._shrinkzoo_variables <= model.named_vars.keys():
        return None
    list_likelihoods_once(original)
    recipe, variables = original._shrinkzoo, original._shrinkzoo_variables
    copy, original = (with_fitted_regressors(one, recipe.design) for one in (model, original))
    origin = _of_copy(copy, Origin(original, recipe, variables, {}))
    return origin._replace(model=model) if origin else None


def _of_copy(model: pm.Model, theirs: Origin) -> Origin | None:
    original = theirs.model
    observed = [model[v.name] for v in theirs.own(original.observed_RVs) if v.name == "y"]  # None with gaps.
    if not set(observed) <= set(model.observed_RVs):
        return None
    fixed = [model[v.name] for v in theirs.own(original.free_RVs) if model[v.name] not in model.free_RVs]
    constants = Function(model, [*fixed, *observed])
    if constants.inputs:
        return None
    values, recipe, reference = constants({}), theirs.recipe, original
    if observed and not np.array_equal(
        y := values.pop(), fitted := Function(original, [original["y"]])({})[0]
    ):
        # In a VAR the lags would still be those of the old data.
        if not isinstance(recipe, Recipe) or recipe.design.lags or y.shape != fitted.shape:
            return None
        responses = recipe.design.y.copy()
        responses[~np.isnan(responses)] = y
        recipe = replace(recipe, design=replace(recipe.design, y=responses))
        reference = pm.observe(original, {"y": y})
    origin = Origin(model, recipe, theirs.variables, {v.name: x for v, x in zip(fixed, values, strict=True)})
    if fixed:
        reference = pm.do(reference, origin.fixed)
    return origin if _same_graph(origin, reference) else None


def _same_graph(origin: Origin, reference: pm.Model) -> bool:
    """At a random point, the builder's densities and Deterministics are the same in both models."""
    terms = [v.name for v in origin.own([*reference.basic_RVs, *reference.potentials])]
    computed = [v.name for v in origin.own(reference.deterministics)]
    point, found = random_point(reference.initial_point(0), np.random.default_rng(0)), []
    for model in (origin.model, reference):
        if any(model[name] not in [*model.basic_RVs, *model.potentials] for name in terms):
            return False
        outputs = [*model.logp([model[name] for name in terms], sum=False), *map(model.__getitem__, computed)]
        function = Function(model, outputs, transformed=True)
        if any(root.name not in point for root in function.inputs):
            return False
        found.append(function(point))
    return all(
        one.shape == other.shape and np.allclose(one, other, rtol=1e-10, atol=0, equal_nan=True)
        for one, other in zip(*found, strict=True)
    )
