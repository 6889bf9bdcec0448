"""A model's likelihoods as flat arrays of predictors and dispersions, given its components."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import PartialObservedRV

from ...components.families import FAMILIES, PRIORS, Family
from ...gibbs.observations import Observations
from ...graphs import Function
from ...kinds import Floats, Point, Tensor

ROLES = ("y", "predictor", "dispersion", "shape")


class Likelihood(NamedTuple):
    """A random variable of a known family. One that is not observed counts as data at its current value."""

    variable: Tensor
    family: Family
    parameters: list[Tensor]
    chosen: Tensor
    """Where PyMC has split missing responses from observed ones, which elements are this variable's."""
    is_prior: bool = False
    """If so, it observes a zero whose predictor is the location less the variable, and is linear in both."""


def likelihood_of(variable: Tensor) -> Likelihood | None:
    node, chosen = variable.owner, None
    if isinstance(node.op, PartialObservedRV):
        whole, missing = node.inputs
        node, chosen = whole.owner, missing if variable.index else ~missing
    for family in FAMILIES:
        if type(node.op) is family.distribution.rv_type:
            return Likelihood(variable, family, list(node.op.dist_params(node)), chosen)
    return None


def prior_of(variable: Tensor) -> Likelihood | None:
    """Of a free variable, if it is a location family that is conditionally Gaussian."""
    node = variable.owner
    for family in PRIORS:
        if type(node.op) is family.distribution.rv_type:
            return Likelihood(variable, family, list(node.op.dist_params(node)), None, is_prior=True)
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
        self.members, outputs = list(members), []
        for variable, family, parameters, chosen, is_prior in members:
            parts = [pt.as_tensor(part) for part in family.parts(*parameters)]
            if chosen is not None:
                parts = [pt.broadcast_to(part, chosen.shape)[chosen] for part in parts]
            outputs += (
                [pt.as_tensor(0.0), parts[0] - variable, *parts[1:]] if is_prior else [variable, *parts]
            )
        self.function = Function(model, outputs, cuts, transformed=transformed)
        self.rounding = rounding_of(model)
        self.tolerance = max(1e-8, 100 * self.rounding)
        """The relative error up to which evaluations of the graph count as equal."""
        self.spans: list[slice] = []
        self.shapes: list[tuple[int, ...]] = []

    def graphs(self, role: str) -> list[Tensor]:
        """One of the `ROLES`, for each member."""
        return self.function.outputs[ROLES.index(role) :: len(ROLES)]

    def __call__(self, inputs: Point) -> Observations:
        values = self.function(inputs) if self.members else []
        groups = [values[k : k + len(ROLES)] for k in range(0, len(values), len(ROLES))]
        self.shapes = [np.broadcast(*group).shape for group in groups]
        self.spans, stop = [], 0
        for shape in self.shapes:
            self.spans.append(slice(stop, stop := stop + int(np.prod(shape))))
        table = np.empty((len(Observations._fields), stop))
        for group, span, shape in zip(groups, self.spans, self.shapes, strict=True):
            for row, value in zip(table, group, strict=False):
                row[span].reshape(shape)[...] = value
        return Observations(*table)

    def split(self, seen: Observations) -> Iterator[tuple[Family, slice, Observations]]:
        """Each member's family, and its part of the arrays."""
        for member, span in zip(self.members, self.spans, strict=True):
            yield member.family, span, Observations(*(array[span] for array in seen))

    def each(self, method: str, seen: Observations) -> Floats:
        """What a method of the families gives for every observation."""
        with np.errstate(all="ignore"):
            parts = [getattr(family, method)(part) for family, _, part in self.split(seen)]
        return np.concatenate([np.empty(0), *parts])
