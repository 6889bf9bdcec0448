"""What a builder's model carries, at ``model._shrinkzoo``, for the sampler: plain data, no graph."""

import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.raise_op import CheckAndRaise

from ..blocks import Block, Parameter, block_of
from ..components.coefficients import CoefficientBlock
from ..conjugate.hierarchy import Hierarchy
from ..conjugate.posterior import Posterior
from ..data import Design
from ..forms import Conjugate, GibbsForm
from ..kinds import Coords, Floats, Tensor
from ..marks import mark
from ..priors.base import Coefficients
from ..priors.minnesota import Minnesota
from ..results.design import describe_design
from ..results.graph_variables import INCOMPLETE
from .blueprint import Blueprint, ConjugateBlueprint
from .digest import blueprint_attributes, derived_by_priors

DIGEST = "model_checksum"


@dataclass(frozen=True, eq=False)
class Recipe:
    blueprint: Blueprint
    design: Design
    rounding: Floats  # (T, M), in the user's units
    coords: Coords
    blocks: tuple[Block, ...]
    """In the order in which they are loaded and moved."""

    @property
    def form(self) -> GibbsForm:
        return self.blueprint.form

    @property
    def choices(self) -> dict[str, object]:
        """The builder's arguments that chose blocks, by name."""
        return {name: getattr(self.blueprint, name) for name in ("volatility", "errors", "increments")}

    @property
    def coefficients(self) -> Coefficients:
        return block_of(self.blocks, CoefficientBlock).note

    @property
    def drifting(self) -> bool:
        return self.coefficients.drift is not None

    @property
    def initial_variance(self) -> float:
        return self.coefficients.motion.initial_variance

    @property
    def parameters(self) -> list[Parameter]:
        """Every random variable of the graph that the kernels hold."""
        return [parameter for block in self.blocks for parameter in block.parameters]

    @property
    def equation_moves(self) -> list[str]:
        return list(dict.fromkeys(name for block in self.blocks for name in block.equation_moves))

    def stored_choices(self) -> dict[str, str]:
        """The attributes by which the model is rebuilt from its result, and verified."""
        stored = [self.rounding, *(shrinkage.members for shrinkage in self.coefficients.shrinkages)]
        return blueprint_attributes(self.blueprint, self.design, stored, derived_by_priors(self.coefficients))

    def description(self) -> xr.Dataset:
        """The group in which a result describes this model."""
        constant = describe_design(
            self.design,
            self.blueprint.volatility._law,
            drifting=self.drifting,
            initial_variance=self.initial_variance,
            rounding=self.rounding,
        )
        for block in self.blocks:
            block.describe(constant)
        return constant.assign_attrs(self.stored_choices())


@dataclass(frozen=True, eq=False)
class ConjugateRecipe:
    blueprint: ConjugateBlueprint
    form: Conjugate
    posterior: Posterior
    hierarchy: Hierarchy | None = None
    """If hyperparameters are integrated over. The `posterior` is then that at their mode."""

    @property
    def prior(self) -> Minnesota:
        return self.blueprint.prior

    @property
    def design(self) -> Design:
        return self.posterior.design

    def stored_choices(self) -> dict[str, str]:
        """The attributes by which the model is rebuilt from its result, and verified."""
        return blueprint_attributes(self.blueprint, self.design, [], [self.posterior.residual_scale])


def empty_model(coords: Coords, kind: type[pm.Model] = pm.Model, *, any_dates: bool = False) -> pm.Model:
    """Only with `any_dates` can a dim be resized. PyMC would otherwise redraw what lies on a dim of dates."""
    model = kind(model=None)
    for dim, labels in coords.items():
        if dim == "time" and any_dates:  # PyMC finds that pandas' timestamps differ from those of a trace.
            model.add_coord(dim, np.asarray(labels))
        else:
            model.add_coord(dim, labels, length=pt.constant(len(labels), dtype="int64"))
    return model


def guard() -> Callable[[Tensor], Tensor]:
    """Make the graph in context refuse draws that lack some of its variables, wherever this is applied.

    ``pm.sample_posterior_predictive`` would draw those from the prior without a word. It takes a
    Deterministic from the draws if they have it, and that is how they tell.
    """
    incomplete = pm.Deterministic(INCOMPLETE, pt.zeros(()))
    check = CheckAndRaise(
        ValueError,
        "These draws lack some of the model's random variables, which PyMC would take from the prior. Sample "
        "with keep_paths=True and open files with models.load. For results of earlier versions, and after "
        "sparsifying by var_name and X, use models.posterior_predictive.",
    )
    return lambda value: check(value, pt.eq(incomplete, 0))


def seal(model: pm.Model, recipe: Recipe | ConjugateRecipe, *choices: object) -> pm.Model:
    """Attach the recipe, and note what the model holds so that later additions can be told apart.

    The checksum of its data and `choices` reaches the output of ``pm.sample``, and tells whose that is. Its
    mark leads a copy of the model back to the original.
    """
    design = recipe.design.rough
    # Single precision, since the last digit of a logarithm may differ between machines.
    with np.errstate(over="ignore"):
        data = np.nan_to_num(np.hstack([design.y, design.X])).astype(np.float32)
    text = re.sub(r" at 0x\w+", "", repr((recipe.form, design.standardize, design.labels, choices)))
    mark(pm.Data(DIGEST, float(zlib.crc32(data.tobytes() + text.encode())), model=model), model)
    model._shrinkzoo = recipe
    model._shrinkzoo_variables = frozenset(model.named_vars)
    return model
