"""What every prior is: a PyMC component, and three compiled functions for the Gibbs sampler."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pymc as pm

from ..blocks import Parameter
from ..blocks.motion import Motion
from ..checks import check_flag
from ..kinds import Floats, Integers, Label, Point, Table, Tensor
from ..marks import mark
from .grouped import Grouped
from .kernel import PriorKernel as PriorKernel
from .kernel import Terms as Terms
from .options import SIGNED, group_numbers, shape_of, units_of
from .scope import Scope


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
        check_flag(positive, "positive")
        dims = (dims,) if isinstance(dims, str) else dims
        lengths = shape_of(name, dims, shape)
        labels = [pm.modelcontext(None).coords[dim] for dim in dims] if dims else [None] * len(lengths)
        unit = 1.0 if X is None else units_of(X, name, lengths, labels)
        prior: Prior | Grouped = self
        number = None
        if groups is not None:
            number, names = group_numbers(groups, name, lengths, labels)
            pm.modelcontext(None).add_coord(f"{name}_group", names)
            prior = Grouped(self, number, f"{name}_group")
        size: dict[str, Any] = {"shape": lengths} if dims is None else {"dims": tuple(dims)}
        scope = Scope(name, prior.features(Terms(lengths)), int(np.prod(lengths)), size)
        values = prior.build(scope) if X is None else prior.build(scope) * unit
        variable = pm.Deterministic(SIGNED.format(name) if positive else name, values, dims=size.get("dims"))
        shown = pm.Deterministic(name, abs(variable), dims=size.get("dims")) if positive else variable
        shrinkage = Shrinkage(prior, scope, np.arange(np.prod(lengths)).reshape(lengths))
        note = Coefficients(
            variable.name,
            (shrinkage,),
            np.zeros(lengths, int),
            level=variable.name,
            unit=unit,
            groups=number,
            positive=shown.name if positive else None,
        )
        mark(values, note)
        return shown


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """The constant parts and drifts under one prior, with hyperparameters for each equation."""

    prior: Any  # A Prior, perhaps within a Grouped.
    scope: Scope
    members: Integers  # Positions in (constant parts, drifts), concatenated; shaped like the variable.

    @property
    def value(self) -> Parameter:
        """The random variable to which the coefficients are proportional."""
        assert self.scope._value
        return self.scope._value

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.scope._learned().values(), *self.scope._locals, *filter(None, [self.scope._value])]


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
