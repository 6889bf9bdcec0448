"""Any other likelihood that reads one predictor for each observation. PyTensor compiles its own density."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs

from ...gibbs.observations import Observations
from ...graphs import PYTHON, Function, compiled_by_numba, is_data
from ...kinds import Compiled, Floats, Rng, Tensor
from .base import Inexact

_PREDICTOR = "the predictor"


class Custom(Inexact):
    """Its `given` holds the shapes and then the values of whatever else the likelihood reads."""

    def __init__(
        self, model: pm.Model, variable: Tensor, predictor: Tensor, cuts: Mapping[Tensor, str]
    ) -> None:
        """The `cuts` are the components, which the likelihood may also read apart from the predictor."""
        cut = Function(model, [variable], {**cuts, predictor: _PREDICTOR}, drawn=[variable])
        named = {name: own for own, name in cuts.items()} | {own.name: own for own in model.free_RVs}
        data = [root for root in graph_inputs(cut.outputs) if is_data(root)]
        others = [root for root in cut.inputs if root.name != _PREDICTOR]
        self.arguments = [predictor, *(named[root.name] for root in others), *data]
        """In the model's graph."""
        self._inputs = pt.dvector("y"), pt.dvector("predictor"), pt.dvector("given")
        (own,) = (root for root in cut.inputs if root.name == _PREDICTOR)
        shape, values = _unpacked(self._inputs[2], variable.ndim, [*others, *data])
        replaced = {own: self._inputs[1].reshape(shape), **values}
        replaced = {old: old.type.filter_variable(new.astype(old.dtype)) for old, new in replaced.items()}
        (self._random,) = clone_replace(cut.outputs, replaced)
        self._log_density = pm.logp(self._random, self._inputs[0].reshape(shape).astype(variable.dtype))

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("densities", "_compiled", "_draws")
        }

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return parameters[0], 1.0, 1.0

    def given(self, by_row: Callable[[Tensor], Tensor], *parameters: Tensor) -> Tensor:
        arrays = [*(own.shape for own in parameters), *(own.ravel() for own in parameters[1:])]
        return pt.concatenate([array.astype("float64") for array in arrays])

    @cached_property
    def _compiled(self) -> Compiled:
        return compiled_by_numba(self._inputs, self._log_density.ravel())

    @cached_property
    def densities(self) -> Compiled:
        function = self._compiled

        @numba.njit(nogil=True)
        def write(rng: Rng, seen: Observations, start: int, stop: int) -> None:
            (values,) = function(seen.y[start:stop], seen.predictor[start:stop], seen.given)
            for n in range(start, stop):
                seen.error[n] = values[n - start]

        return write

    def size(self, seen: Observations) -> int:
        """The number of its densities. A multivariate likelihood has fewer than it has responses."""
        return len(self._compiled(seen.y, seen.predictor, seen.given)[0])

    def log_density(self, seen: Observations) -> Floats:
        rows = np.array(seen.predictor, order="C", ndmin=2)
        return np.reshape([self._compiled(seen.y, row, seen.given)[0] for row in rows], seen.predictor.shape)

    @cached_property
    def _draws(self) -> Callable[..., Floats]:
        return pm.compile(self._inputs[1:], self._random.ravel(), mode=PYTHON, on_unused_input="ignore")

    def draw(self, rng: Rng, seen: Observations) -> ArrayLike:
        for generator in self._draws.get_shared():  # type: ignore[attr-defined]
            generator.set_value(rng, borrow=True)
        try:
            return self._draws(seen.predictor, seen.given)
        except NotImplementedError:  # A CustomDist may have a density alone.
            return np.nan


def _unpacked(given: Tensor, ndim: int, roots: list[Tensor]) -> tuple[list[Tensor], dict[Tensor, Tensor]]:
    """The shape of the responses, and the value of each root. It is the inverse of `Custom.given`."""
    ends = np.cumsum([0, ndim, *(root.ndim for root in roots)])
    shape, *shapes = ([given[k].astype("int64") for k in range(a, b)] for a, b in pairwise(ends))
    values, start = {}, int(ends[-1])
    for root, own in zip(roots, shapes, strict=True):
        size = pt.mul(1, *own) if own else 1
        values[root] = given[start : start + size].reshape(own) if own else given[start]
        start += size
    return shape, values
