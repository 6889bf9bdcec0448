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

from ..components.errors import ErrorModel, Tails
from ..components.increments import DynamicTripleGamma
from ..components.volatility import Volatility
from ..components.volatility.base import LogVariance
from ..conjugate.hierarchy import Hierarchy
from ..conjugate.posterior import Posterior
from ..data import Design
from ..forms import Conjugate, GibbsForm
from ..forms.gibbs_form import Latent
from ..gibbs.moves import needed_moves
from ..kinds import Floats
from ..marks import mark
from ..priors.base import Block, Coefficients, Prior
from ..priors.minnesota import Minnesota
from ..priors.scope import Parameter
from ..results.graph_variables import INCOMPLETE
from .restrictions import Restrictions

DIGEST = "model_digest"


@dataclass(frozen=True, eq=False)
class Recipe:
    form: GibbsForm
    form_parameters: dict[Parameter, tuple[Any, ...]]  # With their index into the state's dependence.
    design: Design
    coefficients: Coefficients
    log_variance: LogVariance
    rounding: Floats  # (T, M), in the user's units
    coords: dict[str, Any]
    prior: Prior
    restrictions: Restrictions
    errors: ErrorModel | None
    tail_parameter: Parameter | None
    latent: Latent | None

    @property
    def tails(self) -> Tails | None:
        count = 1 if self.form.one_scale else len(self.design.variables)
        return Tails(type(self.errors), self.errors._fixed, count) if self.errors else None

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.coefficients.blocks

    @property
    def log_variances(self) -> list[tuple[LogVariance, slice]]:
        """That of the series and that of any factors, each with its rows in the sampler's state."""
        size = len(self.design.variables)
        factors = [(self.latent.log_variance, slice(size, None))] if self.latent else []
        return [(self.log_variance, slice(size)), *factors]

    @property
    def drifting(self) -> bool:
        return self.coefficients.drift is not None

    @property
    def initial_variance(self) -> float:
        return self.coefficients.initial_variance

    @property
    def increments(self) -> DynamicTripleGamma | None:
        return self.coefficients.scales and self.coefficients.scales.law

    @property
    def moves(self) -> list[str]:
        return [
            *needed_moves(self.drifting, bool(self.increments)),
            "volatility",
            *self.form.moves(self.drifting),
        ]

    @property
    def volatility(self) -> Volatility:
        return self.log_variance.volatility


@dataclass(frozen=True, eq=False)
class ConjugateRecipe:
    form: Conjugate
    posterior: Posterior
    prior: Minnesota
    hierarchy: Hierarchy | None = None
    """If hyperparameters are integrated over. The `posterior` is then that at their mode."""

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

    The digest of its data and `choices` reaches the output of ``pm.sample``, and tells whose that is. Its
    mark leads a copy of the model back to the original.
    """
    design = recipe.design
    # Single precision, since the last digit of a logarithm may differ between machines.
    with np.errstate(over="ignore"):
        data = np.nan_to_num(np.hstack([design.y, design.X])).astype(np.float32)
    text = re.sub(r" at 0x\w+", "", repr((recipe.form, design.standardize, design.labels, choices)))
    mark(pm.Data(DIGEST, float(zlib.crc32(data.tobytes() + text.encode())), model=model), model)
    model._shrinkzoo = recipe
    model._shrinkzoo_variables = frozenset(model.named_vars)
    return model
