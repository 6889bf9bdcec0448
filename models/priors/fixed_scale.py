"""Priors without a global parameter, which Follett and Yu (2017) compare with the horseshoe."""

from dataclasses import dataclass

import numpy as np

from ..checks import check_fields, check_number
from ..gibbs.draws import log_gamma_draw
from ..gibbs.jit import entry
from ..kinds import Floats, Rng, Tensor
from .base import Prior, PriorKernel
from .distributions import log_gamma
from .links import log_gamma_density, no_draw
from .scope import Scope

# The log variance is shift + sign times the log of a Gamma(shape, 1), which are the constants.


@entry
def _draw(rng: Rng, constants: Floats, hyper: Floats, local: Floats) -> None:
    for j in range(len(local)):
        local[j, 0] = constants[0] + constants[1] * log_gamma_draw(rng, constants[2])


@entry
def _density(constants: Floats, hyper: Floats, local: Floats, out: Floats) -> float:
    for j in range(len(local)):
        out[j] = log_gamma_density(constants[1] * (local[j, 0] - constants[0]), constants[2])
    return 0.0


@entry
def _link(constants: Floats, hyper: Floats, local: Floats, feature: Floats, out: Floats) -> None:
    for j in range(len(local)):
        out[j] = local[j, 0] if constants[1] else constants[0]


@dataclass(frozen=True)
class Ridge(Prior):
    """N(0, scale^2). The default, the variance 9 of Follett and Yu (2017), hardly shrinks at all."""

    scale: float = 3.0

    def __post_init__(self) -> None:
        check_fields(self, scale=check_number)

    def build(self, scope: Scope) -> Tensor:
        return scope.normal(2 * np.log(self.scale))

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return self._kernel(2 * np.log(self.scale))

    @staticmethod
    def _kernel(log_variance: float) -> PriorKernel:
        return PriorKernel(no_draw, _density, _link, (log_variance, 0.0, 1.0))


@dataclass(frozen=True)
class StudentT(Prior):
    """Student's t with `nu` degrees of freedom and a fixed `scale`. The default is the standard Cauchy."""

    nu: float = 1.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        check_fields(self, nu=check_number, scale=check_number)

    @property
    def _shift(self) -> float:
        return np.log(self.nu / 2 * self.scale**2)

    def build(self, scope: Scope) -> Tensor:
        return scope.normal(scope.local("log_local_variance", log_gamma, self.nu / 2, self._shift, -1.0))

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return PriorKernel(_draw, _density, _link, (self._shift, -1.0, self.nu / 2))


@dataclass(frozen=True)
class Laplace(Prior):
    """The Laplace distribution of fixed `scale`. `Lasso` learns the scale instead."""

    scale: float = 1.0

    def __post_init__(self) -> None:
        check_fields(self, scale=check_number)

    def build(self, scope: Scope) -> Tensor:
        return scope.normal(scope.local("log_local_variance", log_gamma, 1.0, np.log(2 * self.scale**2)))

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return PriorKernel(_draw, _density, _link, (np.log(2 * self.scale**2), 1.0, 1.0))
