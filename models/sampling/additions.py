"""Variables that a user added to a builder's model."""

import json

from ..builders.origin import Origin
from ..builders.recipe import Recipe
from ..compat import Result, get_group, set_group
from ..forms.sparse_recovery import LOCAL_SCALES, local_scales
from ..graphs import Function
from ..notices import IncompleteWarning, warn
from ..results.graph_variables import INCOMPLETE, RANDOM_VARIABLES
from .computed import compute, labelled


def with_variable_list(result: Result, origin: Origin) -> Result:
    """Record in place which variables are random, so that sparse draws hold them but no Deterministics."""
    attrs = {RANDOM_VARIABLES: json.dumps(sorted(variable.name for variable in origin.model.free_RVs))}
    if isinstance(origin.recipe, Recipe):
        attrs[LOCAL_SCALES] = local_scales(origin.recipe.coefficients.shrinkages)
    set_group(result, "posterior", get_group(result, "posterior").assign_attrs(attrs))
    return result


def with_additions(result: Result, origin: Origin, seed: int) -> Result:
    """Compute the added Deterministics, and draw the added random variables, for each draw. In place.

    The builder's posterior must not depend on them.
    """
    model, posterior = origin.model, get_group(result, "posterior")
    drawn = origin.added(model.free_RVs)
    added = [v for v in (*drawn, *origin.added(model.deterministics)) if v.name not in posterior]
    if not added:
        return result
    # A variable on dates may hold only the last.
    whole = {
        name
        for name, array in posterior.items()
        if "time" not in array.dims or array.sizes["time"] == len(origin.recipe.design.time)
    }
    cuts = {v: v.name for v in model.deterministics if v.name in whole - {INCOMPLETE}}

    def needs(variable: object) -> set[str]:
        return {root.name for root in Function(model, [variable], cuts, drawn=drawn).inputs}

    if lost := [variable.name for variable in added if not needs(variable) <= whole]:
        warn(
            IncompleteWarning,
            f"sample does not record {lost}, which need every date's draws. Pass keep_paths=True.",
        )
    kept = [variable for variable in added if variable.name not in lost]
    function = Function(model, kept, cuts, drawn=drawn, seed=seed)
    for name, values in compute(function, [variable.name for variable in kept], posterior).items():
        posterior[name] = labelled(model, name, values, posterior)
    set_group(result, "posterior", posterior)
    return result
