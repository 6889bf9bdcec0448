"""Move the scale of a hierarchical effect along with the effect: interweaving, after Yu and Meng (2011).

Given centred intercepts, a small scale can hardly move. Given non-centred ones, a large scale cannot. Another
step moves the scale in the form in which the model is written, and this move does so in the other form.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs

from ...graphs import Function, log_densities
from ...kinds import Floats, Point, Rng, Tensor
from .effects import Effect, Scale
from .linked import Linked
from .probes import Unsuited, find_sparse_slopes

_MOST_SCALES = 8  # Elements of one variable. Each costs a few evaluations of the graph in every step.
_WIDTH = 3.0  # Of the slice, in the log of the factor.
_MOST_TRIALS = 30


def find_scales(system: Linked, effect: Effect, inputs: Point, fixed: Collection[str]) -> list[Scale]:
    """The inputs of which the effect's prior scale, or its regressors, are exponential functions.

    The inputs in `fixed` are not tried. Whatever powers are found, the move keeps the posterior.
    """
    if (prior := effect.prior) is None:
        return []
    likelihoods, value = system.likelihoods, inputs[effect.name]
    likelihoods(inputs)  # For its spans.
    position = [member.variable for member in likelihoods.members].index(effect.variable)
    location, dispersion = (system.member_inputs(position, role) for role in ("predictor", "dispersion"))
    factors = system.input_names(system.roots(effect))

    def log_spread(name: str, element: int, step: float) -> Floats:
        """Of each element: the log of its prior scale, or of the inverse of its regressor's size."""
        moved = {**inputs, name: _shifted(inputs[name], element, step)}
        if name in factors:
            slopes = find_sparse_slopes(likelihoods, moved, effect.name, single=effect.width <= 1)
            observed = np.ones(len(slopes.x))
            observed[likelihoods.spans[position]] = 0.0
            return -np.log(observed @ abs(slopes.matrix(value.size)))
        # The dispersion is the square of a normal's or Student's scale, and a Laplace's scale itself.
        return np.log(likelihoods(moved).dispersion[likelihoods.spans[position]]) * prior.family.copies / 2

    def scales_in(name: str) -> Iterator[Scale]:
        for element in range(inputs[name].size):
            # A centred effect needs the move where its scale is small. There a logit is a logarithm too.
            centre = 0.0 if name in factors else -10.0
            low, middle, high = (log_spread(name, element, centre + step) for step in (-0.5, 0.0, 0.5))
            power = np.nan_to_num(high - low).round(3)  # An element without observations has no regressor.
            if power.any() and not (np.abs(low + high - 2 * middle) > 1e-4).any():
                yield Scale(name, element, power.reshape(value.shape))

    scales: list[Scale] = []
    for name in sorted((factors ^ dispersion) - location - {*fixed}):
        if inputs[name].dtype.kind == "f" and inputs[name].size <= _MOST_SCALES:
            with np.errstate(all="ignore"), suppress(Unsuited):
                scales += scales_in(name)
    return scales


def _shifted(values: Floats, element: int, step: float) -> Floats:
    values = np.array(values)
    values.flat[element] += step
    return values


def density_for(model: pm.Model, effect: Effect, left_out: Collection[Tensor]) -> Callable[[Point], float]:
    """The missing responses in `left_out` are integrated out, so they must be drawn afterwards."""
    names = {effect.name, *(scale.name for scale in effect.scales)}
    terms = [term for term in (*model.basic_RVs, *model.potentials) if term not in left_out]
    densities = log_densities(model, terms).outputs
    reached = [d.sum() for d in densities if any(root.name in names for root in graph_inputs([d]))]
    function = Function(model, [pt.stack(reached).sum()])
    return lambda point: float(function(point)[0])


class Rescaling:
    """A slice sampler on the model's own density, so the scale may have any prior and any other use."""

    def __init__(self, model: pm.Model, effect: Effect, density: Callable[[Point], float]) -> None:
        assert effect.prior
        self._name, self._scales, self._density = effect.name, effect.scales, density
        location = pt.as_tensor(effect.prior.family.parts(*effect.prior.parameters)[0])
        self._location = Function(model, [location], transformed=True)

    def __call__(self, point: Point, rng: Rng) -> dict[str, Floats]:
        """The new values of the effect and of its scales."""
        (location,), new = self._location(point), dict[str, Floats]()
        for scale in self._scales:
            new |= self._slice({**point, **new}, location, scale, rng)
        return new

    def _slice(self, point: Point, location: Floats, scale: Scale, rng: Rng) -> dict[str, Floats]:
        def moved(step: float) -> dict[str, Floats]:
            deviations = (point[self._name] - location) * np.exp(scale.power * step)
            return {
                self._name: location + deviations,
                scale.name: _shifted(point[scale.name], scale.element, step),
            }

        def log_density(step: float) -> float:
            return self._density({**point, **moved(step)}) + _log_jacobian(scale, step)

        level, width = log_density(0.0) - rng.standard_exponential(), _WIDTH / np.abs(scale.power).max()
        low = -width * rng.random()
        high = low + width
        for _ in range(_MOST_TRIALS):
            step = rng.uniform(low, high)
            if log_density(step) > level:
                return moved(step)
            low, high = (step, high) if step < 0 else (low, step)
        return moved(0.0)


def _log_jacobian(scale: Scale, step: float) -> float:
    return float(scale.power.sum()) * step
