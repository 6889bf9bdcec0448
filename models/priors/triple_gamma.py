"""The triple gamma. The kernel holds logit 2a, logit 2c and the log global variance."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._checks import check_fields, check_flag, check_number, check_pair, optional
from ..gibbs.draws import log_gamma_draw, logit_beta_density
from ..gibbs.jit import Floats, Rng, entry, kernel
from .base import Prior, PriorKernel
from .distributions import log_beta_prime, scaled_beta
from .links import bounded
from .scope import Scope

_LEARNED, _TIED = -1.0, -2.0  # In the place of a fixed shape.


@kernel
def _shapes(constants: Floats, hyper: Floats) -> tuple[float, float]:
    a = bounded(hyper[0], 0.0, 0.5) if constants[0] == _LEARNED else constants[0]
    c = bounded(hyper[1], 0.0, 0.5) if constants[1] == _LEARNED else constants[1]
    return a, a if constants[1] == _TIED else c


@entry
def _draw(rng: Rng, constants: Floats, hyper: Floats, local: Floats) -> None:
    a, c = _shapes(constants, hyper)
    for j in range(len(local)):
        local[j, 0] = log_gamma_draw(rng, a) - log_gamma_draw(rng, c)


@entry
def _density(constants: Floats, hyper: Floats, local: Floats, out: Floats) -> float:
    a, c = _shapes(constants, hyper)
    normaliser = math.lgamma(a + c) - math.lgamma(a) - math.lgamma(c)
    for j in range(len(local)):
        out[j] = logit_beta_density(local[j, 0], a, c) + normaliser
    shapes = logit_beta_density(hyper[0], constants[2], constants[3])
    shapes += logit_beta_density(hyper[1], constants[4], constants[5])
    return shapes + constants[6] * (logit_beta_density(hyper[2], c, a) + normaliser)


@entry
def _link(constants: Floats, hyper: Floats, local: Floats, feature: Floats, out: Floats) -> None:
    for j in range(len(local)):
        out[j] = hyper[2] + local[j, 0]


@dataclass(frozen=True)
class TripleGamma(Prior):
    """The triple gamma of Cadonna, Frühwirth-Schnatter and Knaus (2020).

    A coefficient's variance is a global variance, BetaPrime(c, a), times a local one, BetaPrime(a, c).
    ``a = c = 0.5`` is the horseshoe.

    Parameters
    ----------
    a, c
        The smaller ``a``, the sharper the spike; the smaller ``c``, the heavier the tails. Fixed if given.
    a_prior, c_prior
        The Beta priors of 2a and 2c, where these are learned.
    symmetric
        Tie ``c`` to ``a``.
    global_scale
        Fixes the square root of the global variance, the paper's 2c / (a kappa_B^2).

    Examples
    --------
    >>> model = models.tvp_var(data, lags=2, prior=models.TripleGamma(a=0.1, c=0.1))
    """

    a: float | None = None
    c: float | None = None
    _: KW_ONLY
    a_prior: tuple[float, float] = (6.0, 1.0)
    c_prior: tuple[float, float] = (6.0, 1.0)
    symmetric: bool = False
    global_scale: float | None = None

    def __post_init__(self) -> None:
        shape = optional(check_number)
        check_fields(self, a=shape, c=shape, a_prior=check_pair, c_prior=check_pair)
        check_fields(self, symmetric=check_flag, global_scale=shape)
        if self.symmetric and self.c is not None:
            raise ValueError("A symmetric TripleGamma sets c = a: leave c out.")

    def build(self, scope: Scope) -> Any:
        def shape(label: str, value: float | None, prior: tuple[float, float]) -> Any:
            if value is not None:
                return scope.fixed(value)
            return scope.shared(label, scaled_beta, *prior, 0.0, 0.5, bounds=(0.0, 0.5))

        a = shape("a", self.a, self.a_prior)
        c = scope.fixed(0.0) + a if self.symmetric else shape("c", self.c, self.c_prior)
        if self.global_scale is None:
            shared = scope.shared("log_global_variance", log_beta_prime, c, a)
        else:
            shared = scope.fixed(2 * np.log(self.global_scale), 2 * np.log(self.global_scale))
        local = scope.local("log_local_variance", log_beta_prime, scope.spread(a), scope.spread(c))
        return scope.normal(scope.spread(shared) + local)

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        shapes = (self.a or _LEARNED, _TIED if self.symmetric else self.c or _LEARNED)
        constants = (*shapes, *self.a_prior, *self.c_prior, self.global_scale is None)
        return PriorKernel(_draw, _density, _link, constants, (0.0, 0.0, 1.0))
