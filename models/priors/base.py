"""What every prior is: a PyMC component, and three compiled functions for the Gibbs sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pymc as pm

from ..blocks import Parameter
from ..blocks.motion import Motion
from ..kinds import Compiled, Flags, Floats, Integers, Label, Point, Table, Tensor
from .scope import Scope


@dataclass(frozen=True)
class PriorKernel:
    """A scale mixture of normals, as the sampler sees it.

    ``hyper`` is a vector and ``local`` has a row for each coefficient. Both hold the variables in the order
    in which `Prior.build` made them, unconstrained as in PyMC, so densities include the Jacobian. An
    indicator is the last local parameter, 0 or 1. The functions are decorated with `compiled`.

    Attributes
    ----------
    draw
        ``draw(rng, constants, hyper, local)`` fills ``local`` from the prior.
    density
        ``density(constants, hyper, local, out)`` writes each row's log density, and returns the
        hyperparameters'. Terms that depend on neither may be left out.
    link
        ``link(constants, hyper, local, feature, out)`` writes each coefficient's log variance.
    constants
        Numbers that the functions need.
    global_powers
        For each hyperparameter, the slope of the log variance in it if it is a scale, and 0 otherwise.
        The local parameters' density must not depend on a scale.
    local_power
        The slope of the log variance in the first local parameter.
    linear
        False if the log variance is not linear in those two but only a function of their weighted sum.
    """

    draw: Compiled
    density: Compiled
    link: Compiled
    constants: tuple[float, ...] = ()
    global_powers: tuple[float, ...] = ()
    local_power: float = 1.0
    linear: bool = True


@dataclass(frozen=True)
class Terms:
    """What a prior may know about its coefficients. Outside the builders, only their shape is known."""

    shape: tuple[int, ...]
    lag: Integers | None = None  # -1 for a term that is no lag; None outside a VAR.
    sampling_variance: Callable[[], Floats] | None = None
    own: Flags | None = None  # In a VAR, whether each is a lag of its equation's variable.
    spread_ratio: Callable[[], Floats] | None = None  # Of the residuals of its equation and of its variable.


class Prior(ABC):
    """A shrinkage prior. Subclasses are frozen dataclasses that define `build` and `kernel`."""

    @abstractmethod
    def build(self, scope: Scope) -> Tensor:
        """Add the prior's variables to the model through `scope`, and return the coefficients."""

    @abstractmethod
    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        """The same prior for the Gibbs sampler, over `count` coefficients and `n_hyper` hyperparameters."""

    def features(self, terms: Terms) -> Floats:
        """One fixed number for each coefficient, which `build` and the link receive."""
        return np.zeros(terms.shape)

    def create_variable(
        self,
        name: str,
        *,
        dims: str | Sequence[str] | None = None,
        shape: int | Sequence[int] | None = None,
        X: Table | None = None,
        groups: Sequence[Label] | Mapping[Label, Label] | None = None,
        positive: bool = False,
    ) -> Tensor:
        """Add coefficients under this prior to the model in context.

        Parameters
        ----------
        name
            Of the coefficients. The prior's own variables are named after it, like ``beta_global_scale``.
        dims, shape
            Give one. All elements share the hyperparameters.
        X
            The regressors, with a column for each coefficient. The prior then acts on the coefficients of
            the standardised columns, while the variable stays in the units of ``X``.
        groups
            A label for each coefficient, or a mapping from the coefficients' labels. Each group gets a
            half-Cauchy scale, ``{name}_group_scale``, on top of the prior's own scales.
        positive
            If true, the coefficients are the absolute values of ``{name}_signed``, which has this prior.

        Examples
        --------
        >>> with pm.Model(coords={"feature": ["a", "b"]}):
        ...     beta = models.Horseshoe().create_variable("beta", dims="feature")
        """
        from .variables import create_coefficients  # It needs this module's classes.

        return create_coefficients(self, name, dims, shape, X, groups, positive)


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """The constant parts and drifts under one prior, with hyperparameters for each equation."""

    prior: Prior
    scope: Scope
    members: Integers  # Positions in (constant parts, drifts), concatenated; shaped like the variable.

    @property
    def value(self) -> Parameter:
        """The random variable to which the coefficients are proportional."""
        assert self.scope._value
        return self.scope._value

    @property
    def parameters(self) -> list[Parameter]:
        hypers = dict.fromkeys(hyper for hyper in self.scope._hypers if isinstance(hyper, Parameter))
        return [*hypers, *self.scope._locals, *filter(None, [self.scope._value])]


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The mark on coefficients in a graph, or on their paths ``level + drift * (walks)``."""

    name: str
    shrinkages: tuple[Shrinkage, ...]
    equation_index: Integers  # Shaped like the coefficients of one date.
    level: str
    drift: str | None = None
    motion: Motion = field(default_factory=Motion)
    unit: Floats | float = 1.0
    """By which each is multiplied, from the scale that the prior sees."""
    groups: Integers | None = None
    """The number of each one's group."""
    positive: str | None = None
    """The variable that holds their absolute values, if the user asked for those."""

    @property
    def parameters(self) -> list[Parameter]:
        """All its random variables."""
        return [
            *(own for shrinkage in self.shrinkages for own in shrinkage.parameters),
            *self.motion.parameters,
        ]

    def walks(self, point: Point) -> Floats:
        """(dates, coefficients), from a point of the graph."""
        return self.motion.walks(point, self.equation_index.size)


def lengths_of(dims: Sequence[str]) -> tuple[int, ...]:
    """The lengths of dims of the model in context."""
    model = pm.modelcontext(None)
    for dim in dims:
        if dim not in model.coords:
            raise ValueError(f"The model has no dim {dim!r}. Pass it in pm.Model(coords=...).")
    return tuple(
        int(model.dim_lengths[dim].eval()) if model.coords[dim] is None else len(model.coords[dim])
        for dim in dims
    )


def refuse_unused(prior: Any, name: str, when: str) -> None:
    """Refuse a hyperprior that was given but would be ignored."""
    if getattr(prior, name) != next(own.default for own in fields(prior) if own.name == name):
        raise ValueError(f"{type(prior).__name__}'s {name} has no effect {when}.")


def check_prior(prior: object, name: str) -> None:
    if not isinstance(prior, Prior):
        hint = " Call it, as in Horseshoe()." if isinstance(prior, type) else ""
        if type(prior).__name__ == "Minnesota":
            hint = " The Minnesota prior is for the constant parts of a VAR, as its prior=."
        raise TypeError(f"{name} must be a shrinkage prior such as Horseshoe(), got {prior!r}.{hint}")
