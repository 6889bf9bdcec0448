"""Slice steps on the few variables of a user's model that no other move takes, such as a scale.

They evaluate the model's own density, which PyTensor compiles. A variable that enters a predictor trades off
against the linear terms. So the effects, and the sizes of the coefficients and paths, follow it along their
regression on it, which is learned during tuning.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba import NumbaError, float64
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs

from ...gibbs.jit import INTERPRETED, address_of, caller, entry, kernel, needs_compiler
from ...graphs import Function, changed_copy, compiled_by_numba, is_data
from ...kinds import Flags, Floats, Point, Rng, Tensor
from .plan import Plan

_MOST_ELEMENTS = 32  # Each costs several evaluations of the density, so NUTS is better for more.
_DENSITY = float64(float64[::1])
_call_density = caller(_DENSITY)
_WIDTH, _MOST_STEPS = 3.0, 20


class Density:
    """The part of the model's log density that these variables enter, of all that it reads, end to end."""

    def __init__(self, plan: Plan, variables: Sequence[Tensor]) -> None:
        model = plan.model
        self.names = [model.rvs_to_values[variable].name for variable in variables]
        values = {**plan.start, **{name: np.zeros(shape) for name, shape in plan.shapes.items()}}
        left_out = {member.variable for member in plan.missing}
        left_out |= {variable for component in plan.gibbs for variable in component.variables}
        terms = [term.name for term in (*model.basic_RVs, *model.potentials) if term not in left_out]
        cuts = {component.name: component.output.type(component.name) for component in plan.gibbs}
        cut_model = changed_copy(model, lambda own: pm.do(own, cuts, make_interventions_shared=False))
        densities = cut_model.logp([cut_model[name] for name in terms], sum=False)
        cut = Function(cut_model, [pt.add(0.0, *(density.sum() for density in densities))])
        data = {f"data {k}": own for k, own in enumerate(filter(is_data, graph_inputs(cut.outputs)))}
        roots = {root.name: root for root in cut.inputs} | data
        self._data = {
            key: model.named_vars.get(own.name, own) for key, own in data.items()
        }  # pm.do copies them.
        values |= {name: data.get_value() for name, data in self._data.items()}
        names = dict.fromkeys([*self.names, *roots])
        self.shapes = {name: values[name].shape for name in names}
        ends = np.cumsum([0, *(values[name].size for name in names)]).tolist()
        self.spans = {name: slice(*ends[k : k + 2]) for k, name in enumerate(names)}
        flat = pt.dvector("flat")
        replaced = {root: flat[self.spans[name]].reshape(self.shapes[name]) for name, root in roots.items()}
        replaced = {old: old.type.filter_variable(new.astype(old.dtype)) for old, new in replaced.items()}
        function = compiled_by_numba([flat], clone_replace(cut.outputs, replaced)[0][None])
        self._function = numba.njit(nogil=True)(lambda point: function(point)[0][0])
        self.address = address_of(self._function, _DENSITY)

    def flat(self, values: Point) -> Floats:
        values = {**values, **{name: data.get_value(borrow=True) for name, data in self._data.items()}}
        return np.concatenate([np.ravel(values[name]) for name in self.spans], dtype=float)

    def __call__(self, values: Point) -> float:
        return float(self._function(self.flat(values)))


def remaining_density(plan: Plan) -> Density | None:
    """None if no variable remains, or if those that do are better left to PyMC's steps."""
    model = plan.model
    taken = {*plan.variables, *(effect.variable for effect in plan.gibbs_effects)}
    rest = [variable for variable in model.free_RVs if variable not in taken]
    values = [plan.start[model.rvs_to_values[variable].name] for variable in rest]
    if not rest or len(plan.gibbs) < len(plan.components) or INTERPRETED:
        return None
    if sum(value.size for value in values) > _MOST_ELEMENTS or any(
        value.dtype.kind != "f" for value in values
    ):
        return None
    if any(component.name not in model.named_vars for component in plan.gibbs):  # It is a builder's.
        return None
    try:
        return Density(plan, rest)
    except (NotImplementedError, NumbaError):
        return None


class Line(NamedTuple):
    """A step multiplies the `scaled` coordinates by its exponential, and is added to the others.

    The density reads the first `size`. The rest are standard normal.
    """

    address: int
    point: Floats
    scaled: Flags
    size: int
    trial: Floats


@kernel
@needs_compiler
def _log_density(line: Line, direction: Floats, step: float) -> float:
    """With the Jacobian."""
    total = 0.0
    for k in range(len(line.point)):
        shift = step * direction[k]
        line.trial[k] = line.point[k] * np.exp(shift) if line.scaled[k] and shift else line.point[k] + shift
        if k >= line.size:
            total += shift - 0.5 * line.trial[k] ** 2
    return total + _call_density(line.address, (line.trial,))


@entry
def slice_along(rng: Rng, line: Line, directions: Floats) -> None:
    """Move the point along each direction in turn, by stepping out and shrinking (Neal 2003)."""
    for i in range(len(directions)):
        level = _log_density(line, directions[i], 0.0) - rng.standard_exponential()
        low = -_WIDTH * rng.random()
        high, left = low + _WIDTH, int(_MOST_STEPS * rng.random())
        for _ in range(left):
            if not _log_density(line, directions[i], low) > level:
                break
            low -= _WIDTH
        for _ in range(_MOST_STEPS - 1 - left):
            if not _log_density(line, directions[i], high) > level:
                break
            high += _WIDTH
        for _ in range(100):
            step = low + (high - low) * rng.random()
            if _log_density(line, directions[i], step) > level:
                for k in range(len(line.point)):
                    line.point[k] = line.trial[k]
                break
            low, high = (step, high) if step < 0.0 else (low, step)


class Remaining:
    """One chain's steps. If the variables enter a predictor, the `effects` and the components follow them."""

    def __init__(self, density: Density, effects: Sequence[str], follows: bool) -> None:
        self.density, self._follows, self._count = density, follows, 0
        spans = [density.spans[name] for name in (*density.names, *effects[: len(effects) * follows])]
        self._moved = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        self._size = density.spans[density.names[-1]].stop
        self._mean, self._covariance = np.zeros((2, 0))

    def update(
        self, rng: Rng, values: Point, normals: Mapping[str, Floats], is_tuning: bool
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The new values of all that the density reads, and the new `normals`.

        Those (parts, K) are what each component's K coefficients or paths are proportional to.
        """
        spans, flat = self.density.spans, self.density.flat(values)
        normals = {name: own for name, own in normals.items() if self._follows and name in spans}
        squares = (values[name].reshape(-1, own.shape[1]) ** 2 for name, own in normals.items())
        tracked = np.concatenate([flat[self._moved], *(np.sqrt(own.mean(axis=0)) for own in squares)])
        if is_tuning or not len(self._mean):
            self._learn(tracked, is_tuning)
        point = np.concatenate([flat, *(own.ravel() for own in normals.values())])
        directions, scaled = np.zeros((len(self._directions), len(point))), np.arange(len(point)) >= len(flat)
        directions[:, self._moved] = self._directions[:, : len(self._moved)]
        first, start, places = len(self._moved), len(flat), {}
        for name, own in normals.items():
            columns = slice(first, first := first + own.shape[1])
            places[name] = slice(start, start := start + own.size)
            growth = self._directions[:, columns] / np.maximum(self._mean[columns], 1e-300)
            for span in (spans[name], places[name]):
                directions[:, span], scaled[span] = (
                    np.tile(growth, (span.stop - span.start) // own.shape[1]),
                    True,
                )
        slice_along(
            rng, Line(self.density.address, point, scaled, len(flat), np.empty(len(point))), directions
        )
        new = {name: point[span].reshape(self.density.shapes[name]) for name, span in spans.items()}
        return new, {name: point[span].reshape(normals[name].shape) for name, span in places.items()}

    def _learn(self, tracked: Floats, is_tuning: bool) -> None:
        """Running moments, in which later steps count for more. The variables come first in `tracked`."""
        size = self._size
        if not len(self._mean):
            self._mean, self._covariance = tracked.copy(), 0.1 * np.eye(len(tracked), size)
        elif is_tuning:
            self._count += 1
            share, error = 3.0 / (self._count + 10.0 + 3 * size), tracked - self._mean
            self._mean += share * error
            self._covariance = (1 - share) * (self._covariance + share * np.outer(error, error[:size]))
        own = self._covariance[:size]
        root = np.linalg.cholesky(own + np.diag(1e-6 * own.diagonal() + 1e-200))
        self._directions = np.linalg.solve(root, self._covariance.T)
        if self._follows:  # A noisy regression must not hold the variables up, so each also moves alone.
            alone = np.sqrt(own.diagonal())[:, None] * np.eye(size, len(tracked))
            self._directions = np.vstack([self._directions, alone])
