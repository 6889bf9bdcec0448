"""Any prior, with a further half-Cauchy scale for each group of coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..blocks import Parameter
from ..gibbs import callbacks
from ..gibbs.callbacks import call_density, call_draw, call_link
from ..gibbs.jit import address_of, entry, needs_compiler
from ..gibbs.lanes import WIDTH
from ..kinds import Floats, Integers, Rng, Tensor
from .kernel import PriorKernel, Terms
from .scope import Scope

# The constants begin with these. The inner prior's own follow, and then copies of its feature.
_DRAW, _DENSITY, _LINK, _HYPERS, _GROUPS, _END, _FIRST = range(7)


@entry
@needs_compiler
def _draw(rng: Rng, constants: Floats, hyper: Floats, local: Floats) -> None:
    inner = constants[_FIRST : int(constants[_END])]
    call_draw(int(constants[_DRAW]), (rng, inner, hyper[: max(int(constants[_HYPERS]), 1)], local))


@entry
@needs_compiler
def _density(constants: Floats, hyper: Floats, local: Floats, out: Floats) -> float:
    inner, count = constants[_FIRST : int(constants[_END])], int(constants[_HYPERS])
    total = call_density(int(constants[_DENSITY]), (inner, hyper[: max(count, 1)], local, out))
    for log_scale in hyper[count : count + int(constants[_GROUPS])]:
        total -= abs(log_scale) + np.log1p(np.exp(-2.0 * abs(log_scale)))
    return total


@entry
@needs_compiler
def _link(constants: Floats, hyper: Floats, local: Floats, feature: Floats, out: Floats) -> None:
    end, count = int(constants[_END]), int(constants[_HYPERS])
    inner = constants[end : end + len(feature)]
    call_link(int(constants[_LINK]), (constants[_FIRST:end], hyper[: max(count, 1)], local, inner, out))
    for j in range(len(local)):
        out[j] += 2.0 * hyper[count + int(feature[j])]


@dataclass(frozen=True, eq=False)
class Grouped:
    """It answers as its inner `Prior` does. Its feature is the number of a coefficient's group."""

    inner: Any
    number: Integers
    dim: str
    """That of the groups, of which there are at least two."""

    @property
    def _inner_features(self) -> Floats:
        return self.inner.features(Terms(self.number.shape))

    def features(self, terms: Terms) -> Floats:
        if np.ptp(self.inner.features(terms)):
            raise ValueError(
                f"groups= cannot go with {self.inner!r}, which treats its coefficients differently."
            )
        return self.number.astype(float)

    def build(self, scope: Scope) -> Tensor:
        scales = pm.HalfCauchy(f"{scope.name}_group_scale", 1.0, dims=self.dim)
        numbers, scope.feature = scope.feature, self._inner_features
        scope._log_factor = 2 * pt.log(scales)[self.number]
        values = self.inner.build(scope)
        scope.feature = numbers
        scope._hypers += [Parameter.of(scales)] * (self.number.max() + 1)
        return values

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        n_groups = int(self.number.max()) + 1
        inner = self.inner.kernel(count, n_hyper - n_groups)
        functions, signatures = (
            (inner.draw, inner.density, inner.link),
            (callbacks.DRAW, callbacks.DENSITY, callbacks.LINK),
        )
        head = (
            *map(address_of, functions, signatures),
            n_hyper - n_groups,
            n_groups,
            _FIRST + len(inner.constants),
        )
        constants = (*head, *inner.constants, *[self._inner_features.flat[0]] * WIDTH * (count + 1))
        # Unless the link is linear, no local scale offsets a group's, which then moves as a shape does.
        powers = (*inner.global_powers, *[2.0 * inner.linear] * n_groups)
        return PriorKernel(_draw, _density, _link, constants, powers, inner.local_power, inner.linear)
