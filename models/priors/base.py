"""What every prior is: a PyMC component, and three compiled functions for the Gibbs sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pymc as pm

from ..blocks import Parameter
from ..blocks.motion import Motion
from ..kinds import Compiled, Flags, Floats, Integers, Point, Tensor
from ..marks import mark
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
        self, name: str, *, dims: str | Sequence[str] | None = None, shape: int | Sequence[int] | None = None
    ) -> Tensor:
        """Add coefficients under this prior to the model in context.

        Parameters
        ----------
        name
            Of the coefficients. The prior's own variables are named after it, like ``beta_global_scale``.
        dims, shape
            Give one. All elements share the hyperparameters.

        Examples
        --------
        >>> with pm.Model(coords={"feature": ["a", "b"]}):
        ...     beta = models.Horseshoe().create_variable("beta", dims="feature")
        """
        if (dims is None) == (shape is None):
            raise TypeError(f"Give either dims or shape for {name!r}.")
        dims = (dims,) if isinstance(dims, str) else dims
        lengths = lengths_of(dims) if dims is not None else tuple(np.ravel(np.asarray(shape)).tolist())
        if not all(isinstance(length, int) for length in lengths):
            raise TypeError(f"The shape of {name!r} must hold whole numbers, got {shape!r}.")
        if min(lengths, default=0) < 1:
            raise ValueError(f"{name!r} needs at least one coefficient, got the shape {lengths}.")
        size: dict[str, Any] = {"shape": lengths} if dims is None else {"dims": tuple(dims)}
        scope = Scope(name, self.features(Terms(lengths)), int(np.prod(lengths)), size)
        values = self.build(scope)
        variable = pm.Deterministic(name, values, dims=size.get("dims"))
        shrinkage = Shrinkage(self, scope, np.arange(np.prod(lengths)).reshape(lengths))
        mark(values, Coefficients(variable.name, (shrinkage,), np.zeros(lengths, int), level=variable.name))
        return variable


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
        hypers = [hyper for hyper in self.scope._hypers if isinstance(hyper, Parameter)]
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
