"""A builder's choices, once checked. With the design they determine the model, and a result stores them.

A new option is a new field. `encoding` writes and reads every field.
"""

from dataclasses import dataclass

from ..components.errors import ErrorModel
from ..components.increments import DynamicTripleGamma
from ..components.volatility import Volatility
from ..data.gaps import Gaps
from ..forms import GibbsForm
from ..kinds import Floats, Integers
from ..priors import Prior
from ..priors.minnesota import Minnesota


@dataclass(frozen=True, eq=False, kw_only=True)
class Blueprint:
    """Of a model that the Gibbs sampler fits. Most fields are the builders' arguments of the same name."""

    form: GibbsForm
    priors: dict[str, Prior | None]
    volatility: Volatility
    errors: ErrorModel | None
    increments: DynamicTripleGamma | None
    drifting: bool
    shared_scale: bool
    initial_variance: float
    standardize: bool | str
    rounding: float | None
    error_variances: Floats
    """A rough estimate for each standardised equation, to which some priors of the volatility are scaled."""
    gaps: Gaps | None
    """They may depend on the argument ``levels``, which a result does not hold."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ConjugateBlueprint:
    prior: Minnesota
    extreme_rows: Integers | None
    """The positions of the ``extreme_dates`` among the fitted dates."""
