"""A model's likelihoods as flat arrays of predictors and dispersions, given its components."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import PartialObservedRV

from ...components.families import FAMILIES, PRIORS, Family
from ...gibbs.jit import known_address
from ...gibbs.observations import FAMILY, LIKELIHOOD, Observations
from ...graphs import Function
from ...kinds import Compiled, Floats, Point, Records, Tensor

ROLES = ("y", "predictor", "dispersion", "shape", "given")


class Likelihood(NamedTuple):
    """A random variable of a known family. One that is not observed counts as data at its current value."""

    variable: Tensor
    family: Family
    parameters: list[Tensor]
    chosen: Tensor
    """Where PyMC has split missing responses from observed ones, which elements are this variable's."""
    is_prior: bool = False
    """If so, it observes a zero whose predictor is the location less the variable, and is linear in both."""

    def graphs(self) -> list[Tensor]:
        """One for each of the `ROLES`."""
        predictor, *rest = (self._chosen(pt.as_tensor(own)) for own in self.family.parts(*self.parameters))
        given = self.family.given(self._by_row, *self.parameters).astype("float64")
        if self.is_prior:
            return [pt.as_tensor(0.0), predictor - self.variable, *rest, given]
        return [self.variable, predictor, *rest, given]

    def _chosen(self, part: Tensor) -> Tensor:
        return part if self.chosen is None else pt.broadcast_to(part, self.chosen.shape)[self.chosen]

    def _by_row(self, table: Tensor) -> Tensor:
        like = self.variable if self.chosen is None else self.chosen
        table = pt.broadcast_to(table, (*like.shape, table.shape[-1]))
        return table if self.chosen is None else table[self.chosen]


def likelihood_of(model: pm.Model, variable: Tensor) -> Likelihood | None:
    """If it is of one of the named families."""
    whole, chosen = variable, None
    if isinstance(variable.owner.op, PartialObservedRV):
        whole, missing = variable.owner.inputs
        chosen = missing if variable.index else ~missing
    for family in FAMILIES:
        if family.joins_elements and (chosen is not None or variable not in model.observed_RVs):
            continue
        if parameters := family.parameters(whole):
            return Likelihood(variable, family, parameters, chosen)
    return None


def prior_of(variable: Tensor) -> Likelihood | None:
    """Of a free variable, if it is a location family that is conditionally Gaussian."""
    for family in PRIORS:
        if parameters := family.parameters(variable):
            return Likelihood(variable, family, parameters, None, is_prior=True)
    return None


def rounding_of(model: pm.Model) -> float:
    """The machine epsilon of the graph, which is that of single precision under ``floatX=float32``."""
    single = any(variable.dtype == "float32" for variable in model.free_RVs)
    return float(np.finfo(np.float32 if single else np.float64).eps)


class Likelihoods:
    """All their elements, end to end. The inputs are a `Function`'s."""

    def __init__(
        self, model: pm.Model, members: Sequence[Likelihood], cuts: Mapping[Tensor, str], *, transformed: bool
    ) -> None:
        self.members, outputs = list(members), [graph for member in members for graph in member.graphs()]
        self.function = Function(model, outputs, cuts, transformed=transformed)
        self._model, self._cuts, self._transformed = model, cuts, transformed
        self.rounding = rounding_of(model)
        self.tolerance = max(1e-8, 100 * self.rounding)
        """The relative error up to which evaluations of the graph count as equal."""
        self.spans: list[slice] = []
        self.given_spans: list[slice] = []
        self.shapes: list[tuple[int, ...]] = []

    def graphs(self, role: str) -> list[Tensor]:
        """One of the `ROLES`, for each member."""
        return self.function.outputs[ROLES.index(role) :: len(ROLES)]

    def __call__(self, inputs: Point) -> Observations:
        values = self.function(inputs) if self.members else []
        groups = [values[k : k + len(ROLES) - 1] for k in range(0, len(values), len(ROLES))]
        given = [np.ravel(own) for own in values[len(ROLES) - 1 :: len(ROLES)]]
        self.shapes = [np.broadcast(*group).shape for group in groups]
        self.spans, self.given_spans = _spans(map(math.prod, self.shapes)), _spans(map(len, given))
        table = np.empty((len(Observations._fields) - 1, self.spans[-1].stop if groups else 0))
        for group, span, shape in zip(groups, self.spans, self.shapes, strict=True):
            for row, value in zip(table, group, strict=False):
                row[span].reshape(shape)[...] = value
        return Observations._make([*table, np.concatenate([np.empty(0), *given])])

    @cached_property
    def _predictor(self) -> Function:
        parts = (
            pt.broadcast_arrays(*member.graphs()[:-1])[1].astype("float64").ravel() for member in self.members
        )
        joined = pt.concatenate([pt.zeros(0, "float64"), *parts])
        return Function(self._model, [joined], self._cuts, transformed=self._transformed)

    def predictor(self, inputs: Point) -> Floats:
        """That part of what a call gives, which probes need many times over."""
        return self._predictor(inputs)[0]

    def split(self, seen: Observations) -> Iterator[tuple[Family, slice, Observations]]:
        """Each member's family, and its part of the arrays."""
        for member, span, given in zip(self.members, self.spans, self.given_spans, strict=True):
            rows = [array[span] for array in seen[:-1]]
            yield member.family, span, Observations._make([*rows, seen.given[given]])

    def located(self, function: Callable[[Family], Compiled | None]) -> Records:
        """For each member whose family has that function, a record of the type `LIKELIHOOD`."""
        records = [
            (span.start, span.stop, given.start, given.stop, known_address(own, FAMILY))
            for member, span, given in zip(self.members, self.spans, self.given_spans, strict=True)
            if (own := function(member.family))
        ]
        return np.array(records, LIKELIHOOD)

    def each(self, method: str, seen: Observations) -> Floats:
        """What a method of the families gives for every observation."""
        with np.errstate(all="ignore"):
            parts = [getattr(family, method)(part) for family, _, part in self.split(seen)]
        return np.concatenate([np.empty(0), *parts])


def _spans(sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
