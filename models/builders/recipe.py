"""What a builder's model carries, at ``model._shrinkzoo``, for the sampler: plain data, no graph."""

import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from ..components.volatility import Volatility
from ..conjugate.minnesota import Minnesota
from ..conjugate.posterior import Posterior
from ..data import Design
from ..forms import Conjugate, GibbsForm
from ..gibbs.jit import Floats, Integers
from ..priors import Prior, Scope
from ..priors.scope import Parameter
from ..results.graph_variables import INCOMPLETE

DIGEST = "model_digest"


@dataclass(frozen=True, eq=False)
class Block:
    """The constant parts and drifts under one prior, with hyperparameters for each equation."""

    prior: Prior
    scope: Scope
    members: Integers  # Positions in (beta0, sqrt_theta), concatenated.


@dataclass(frozen=True, eq=False)
class Recipe:
    form: GibbsForm
    form_parameters: dict[Parameter, tuple[Any, ...]]  # With their index into the state's dependence.
    design: Design
    drifting: bool
    initial_variance: float
    blocks: tuple[Block, ...]
    volatility: Volatility
    volatility_parameters: dict[int, Parameter]  # By their column in the state.
    error_variance: Floats  # (M,), a rough guess on the scale that the prior sees
    rounding: Floats  # (T, M), in the user's units
    coords: dict[str, Any]


@dataclass(frozen=True, eq=False)
class ConjugateRecipe:
    form: Conjugate
    posterior: Posterior
    prior: Minnesota

    @property
    def design(self) -> Design:
        return self.posterior.design


def empty_model(coords: dict[str, Any]) -> pm.Model:
    """A model whose dims cannot be resized. PyMC would otherwise redraw what lies on a dim of dates."""
    model = pm.Model(model=None)
    for dim, labels in coords.items():
        model.add_coord(dim, labels, length=pt.constant(len(labels), dtype="int64"))
    return model


def guard() -> Callable[[Any], Any]:
    """Make the graph in context refuse draws that lack some of its variables, wherever this is applied.

    ``pm.sample_posterior_predictive`` would draw those from the prior without a word. It takes a
    Deterministic from the draws if they have it, and that is how they tell.
    """
    incomplete = pm.Deterministic(INCOMPLETE, pt.zeros(()))
    check = CheckAndRaise(
        ValueError,
        "These draws lack some of the model's random variables, which PyMC would take from the prior. Sample "
        "with keep_paths=True and open files with models.load; for sparse draws, and results of earlier "
        "versions, use models.posterior_predictive.",
    )
    return lambda value: check(value, pt.eq(incomplete, 0))


def seal(model: pm.Model, recipe: Any, *choices: Any) -> pm.Model:
    """Attach the recipe, and note what the model holds so that later additions can be told apart.

    The digest of its data and `choices` reaches the output of ``pm.sample``, and tells whose that is.
    """
    design = recipe.design
    # Single precision, since the last digit of a logarithm may differ between machines.
    with np.errstate(over="ignore"):
        data = np.nan_to_num(np.hstack([design.y, design.X])).astype(np.float32)
    text = re.sub(r" at 0x\w+", "", repr((recipe.form, design.standardize, design.labels, choices)))
    pm.Data(DIGEST, float(zlib.crc32(data.tobytes() + text.encode())), model=model)
    model._shrinkzoo = recipe
    model._shrinkzoo_variables = frozenset(model.named_vars)
    return model


def added_terms(model: pm.Model) -> list[Any]:
    """The potentials and likelihoods that a user put into a builder's model."""
    terms = [*model.potentials, *model.observed_RVs]
    return [term for term in terms if term.name not in model._shrinkzoo_variables]


def recipe_of(model: pm.Model) -> Any:
    """The recipe of a model whose posterior is still the one that its builder defined."""
    if not hasattr(model, "_shrinkzoo"):
        raise ValueError(
            "This model did not come from a builder such as tvp_var, or is a copy of one that did, so the "
            "Gibbs sampler does not know it. Sample it with pm.sample."
        )
    if added := [term.name for term in added_terms(model)]:
        raise ValueError(
            f"The potential or likelihood {', '.join(map(repr, added))} was added to the model. The Gibbs "
            "sampler would ignore it and sample the wrong posterior. Use pm.sample(), which runs NUTS."
        )
    return model._shrinkzoo
