"""The factors on the errors' variances, as a result describes them.

A date has F factors: one for each equation, or one that all share. An argument `read` gives S draws of a
variable, at one fitted date if the variable has dates.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ...kinds import Floats, Read, Rng, Tensor
from .base import ErrorModel

SCALE = "error_scale"
"""The variable of a result that multiplies each date's error standard deviation."""

DECAY = "extreme_decay"


class FactorMixture(NamedTuple):
    """Ascending values of a factor and their probabilities, along the last axis."""

    factors: Floats
    weights: Floats


class ErrorLaw:
    """Normal errors, whose factor is always 1. The other laws change what they need to."""

    is_random: ClassVar[bool] = False
    """Whether a new error's factor is still uncertain given a posterior draw."""
    paths: ClassVar[tuple[str, ...]] = ()
    """The variables that lie on the dates."""
    per_date: int = 1

    @property
    def variables(self) -> list[str]:
        """All that a result holds of the law."""
        return []

    def attributes(self) -> dict[str, str | float]:
        """What a result's description records."""
        return {"error_variables": " ".join(self.variables)} if self.variables else {}

    def parameters(self, read: Read, count: int) -> Floats:
        """(S, F), for `mixture`."""
        return np.zeros((count, 1))

    def mixture(self, parameters: Floats) -> FactorMixture:
        """The distribution of a random factor, for each of some parameters."""
        return FactorMixture(*np.ones((2, *parameters.shape, 1)))

    def fitted(self, read: Read) -> Floats:
        """The factors of the fitted errors, which broadcast to (S, M)."""
        return read(SCALE) ** 2 if self.paths else np.ones((1, 1))

    def new(self, read: Read, shape: tuple[int, ...], rng: Rng, later: int = 0) -> Floats:
        """The factors of new errors, `later` dates after that of `read`. They broadcast to (*shape, M)."""
        return np.ones((1,) * (len(shape) + 1))


@dataclass(frozen=True)
class Tails(ErrorLaw):
    """The factors of an `ErrorModel`, which are independent between dates. Its parameter may be `fixed`."""

    kind: type[ErrorModel]
    fixed: float | None
    per_date: int
    is_random = True
    paths = (SCALE,)

    @property
    def variables(self) -> list[str]:
        return [SCALE, self.kind._variable] if self.fixed is None else [SCALE]

    def attributes(self) -> dict[str, str | float]:
        fixed = {} if self.fixed is None else {self.kind._variable: self.fixed}
        return {"errors": self.kind._name, **super().attributes(), **fixed}

    def parameters(self, read: Read, count: int) -> Floats:
        if self.fixed is not None:
            return np.full((count, self.per_date), self.fixed)
        return read(self.kind._variable).reshape(count, self.per_date)

    def mixture(self, parameters: Floats) -> FactorMixture:
        return FactorMixture(*self.kind._mixture(parameters))

    def new(self, read: Read, shape: tuple[int, ...], rng: Rng, later: int = 0) -> Floats:
        parameters = np.expand_dims(self.parameters(read, shape[0]), tuple(range(1, len(shape))))
        return self.kind._draw(np.broadcast_to(parameters, (*shape, self.per_date)), rng)


class DecayingScales(ErrorLaw):
    """The scales of a conjugate VAR's extreme dates, which return to 1 (Lenza and Primiceri 2022)."""

    paths = (SCALE,)

    @property
    def variables(self) -> list[str]:
        return [SCALE, DECAY]

    def new(self, read: Read, shape: tuple[int, ...], rng: Rng, later: int = 0) -> Floats:
        return decayed(read(SCALE), read(DECAY), later) ** 2


def decayed(scale: Tensor, decay: Tensor, steps: Tensor) -> Tensor:
    """What is left of a scale so many dates later. For arrays and tensors."""
    return 1 + (scale - 1) * decay**steps
