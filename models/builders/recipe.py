"""What a builder's model carries, at ``model._shrinkzoo``, for the sampler: plain data, no graph."""

from dataclasses import dataclass
from typing import Any

import pymc as pm

from ..components.volatility import Volatility
from ..data import Design
from ..gibbs.jit import Floats, Integers
from ..priors import Prior, Scope
from ..priors.scope import Parameter


@dataclass(frozen=True, eq=False)
class Block:
    """The constant parts and drifts under one prior, with hyperparameters for each equation."""

    prior: Prior
    scope: Scope
    members: Integers  # Positions in (beta0, sqrt_theta), concatenated.


@dataclass(frozen=True, eq=False)
class Recipe:
    design: Design
    drifting: bool
    initial_variance: float
    blocks: tuple[Block, ...]
    volatility: Volatility
    volatility_parameters: dict[int, Parameter]
    error_variance: Floats  # (M,), a rough guess on the scale that the prior sees
    rounding: Floats  # (T, M), in the user's units
    concentration: float
    partial: Parameter | None
    coords: dict[str, Any]


def seal(model: pm.Model, recipe: Any) -> pm.Model:
    """Attach the recipe, and note what the model holds so that later additions can be told apart."""
    model._shrinkzoo = recipe
    model._shrinkzoo_variables = frozenset(model.named_vars)
    return model


def recipe_of(model: pm.Model) -> Any:
    """The recipe of a model whose posterior is still the one that its builder defined."""
    if not hasattr(model, "_shrinkzoo"):
        raise ValueError(
            "This model did not come from a builder such as tvp_var, or is a copy of one that did, so the "
            "Gibbs sampler does not know it. Sample it with pm.sample."
        )
    terms = [*model.potentials, *model.observed_RVs]
    if added := [term.name for term in terms if term.name not in model._shrinkzoo_variables]:
        raise ValueError(
            f"The potential or likelihood {', '.join(map(repr, added))} was added to the model. The Gibbs "
            "sampler would ignore it and sample the wrong posterior. Use pm.sample(), which runs NUTS."
        )
    return model._shrinkzoo
