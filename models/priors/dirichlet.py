"""Priors that split a total by a Dirichlet: the Dirichlet-Laplace and R2-D2.

A Gamma(n a) total times Dirichlet(a) shares is n independent Gamma(a) variables, which is how both are
written here. The second local parameter is the log of the exponential that makes a normal Laplace.
"""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm

from ..checks import check_fields, check_flag, check_number, check_pair, optional
from ..gibbs.draws import log_gamma_draw, logit_beta_density
from ..gibbs.jit import entry, kernel
from ..kinds import Floats, Rng, Tensor
from .base import Prior, PriorKernel, Terms, refuse_unused
from .distributions import log_gamma
from .links import bounded, lag_features, log_exponential_draw, log_gamma_density, sum_to_lag
from .scope import Scope

# The constants: the shape (0 if learned) and its lower bound; the shifts of the two local parameters; the
# number of global scales and their prior's shape and shift; the power of the scales.


@kernel
def _shape(constants: Floats, hyper: Floats) -> float:
    return constants[0] if constants[0] else bounded(hyper[0], constants[1], 0.5)


@entry
def _draw(rng: Rng, constants: Floats, hyper: Floats, local: Floats) -> None:
    a = _shape(constants, hyper)
    for j in range(len(local)):
        local[j, 0] = constants[2] + log_gamma_draw(rng, a)
        local[j, 1] = constants[3] + log_exponential_draw(rng)


@entry
def _density(constants: Floats, hyper: Floats, local: Floats, out: Floats) -> float:
    a = _shape(constants, hyper)
    normaliser = math.lgamma(a)
    for j in range(len(local)):
        out[j] = log_gamma_density(local[j, 0] - constants[2], a) - normaliser
        out[j] += log_gamma_density(local[j, 1] - constants[3], 1.0)
    value = logit_beta_density(hyper[0], 1.0, 1.0)
    for k in range(int(constants[4])):
        value += log_gamma_density(constants[6] - hyper[1 + k], constants[5])
    return value


@entry
def _link(constants: Floats, hyper: Floats, local: Floats, feature: Floats, out: Floats) -> None:
    for j in range(len(local)):
        out[j] = constants[7] * (local[j, 0] + sum_to_lag(hyper[1:], feature[j])) + local[j, 1]


def _lowest_intensity(count: Tensor) -> Tensor:
    return 1.0 / np.maximum(count, 4)  # 1 / n would leave no interval for one or two coefficients.


@dataclass(frozen=True)
class DirichletLaplace(Prior):
    """The Dirichlet-Laplace of Bhattacharya, Pati, Pillai and Dunson (2015).

    A coefficient is Laplace with a scale of its own, Gamma(a, rate 1/2).

    Parameters
    ----------
    a
        The intensity: the smaller, the sparser. Fixed if given; otherwise uniform on (1 / n, 1/2) for n
        coefficients, as in Huber, Koop and Onorante (2019), and on (1/4, 1/2) for fewer than four.
    lagwise
        In a VAR, divide the scales at lag l by a product of l Gamma variables (Feldkircher, Huber and
        Kastner).
    global_prior
        Shape and rate of those Gamma variables.
    """

    a: float | None = None
    _: KW_ONLY
    lagwise: bool = False
    global_prior: tuple[float, float] = (1.5, 1.0)

    def __post_init__(self) -> None:
        check_fields(self, a=optional(check_number), lagwise=check_flag, global_prior=check_pair)
        if not self.lagwise:
            refuse_unused(self, "global_prior", "without lagwise=True")

    def features(self, terms: Terms) -> Floats:
        return lag_features(self, terms) if self.lagwise else np.zeros(terms.shape)

    def build(self, scope: Scope) -> Tensor:
        bounds = (_lowest_intensity(scope.count), 0.5)
        a = scope.shared("a", pm.Uniform, *bounds, bounds=bounds) if self.a is None else scope.fixed(self.a)
        value = scope.local("log_local_scale", log_gamma, scope.spread(a), np.log(2))
        shape, rate = self.global_prior
        for lag in range(1, int(scope.feature.max()) + 1):
            factor = scope.shared(f"log_lag{lag}_factor", log_gamma, shape, np.log(rate), -1.0)
            value = value + (scope.feature >= lag) * scope.spread(factor)
        return scope.normal(2 * value + scope.local("log_mixing_variance", log_gamma, 1.0, np.log(2)))

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        factors = (n_hyper - 1, self.global_prior[0], np.log(self.global_prior[1]))
        constants = (self.a or 0.0, _lowest_intensity(count), np.log(2), np.log(2), *factors, 2.0)
        return PriorKernel(
            _draw, _density, _link, constants, (0.0,) + (2.0,) * (n_hyper - 1), local_power=2.0
        )


@dataclass(frozen=True)
class R2D2(Prior):
    """The R2-D2 prior of Zhang, Naughton, Bondell and Reich (2022).

    The coefficients are Laplace. Their variances sum to R2 / (1 - R2), with R2 ~ Beta(a, b), in
    Dirichlet(a / n) shares. The sum is not multiplied by the error variance, which may change over time.

    Parameters
    ----------
    a, b
        The smaller ``a``, the sparser; the smaller ``b``, the heavier the tails.
    """

    a: float = 0.5
    b: float = 0.5

    def __post_init__(self) -> None:
        check_fields(self, a=check_number, b=check_number)

    def features(self, terms: Terms) -> Floats:
        return np.ones(terms.shape)

    def build(self, scope: Scope) -> Tensor:
        scope.fixed(self.a)
        shared = scope.spread(scope.shared("log_global_variance", log_gamma, self.b, 0.0, -1.0))
        local = scope.local("log_local_variance", log_gamma, scope.spread(np.asarray(self.a / scope.count)))
        return scope.normal(shared + local + scope.local("log_mixing_variance", log_gamma, 1.0))

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return PriorKernel(
            _draw, _density, _link, (self.a / count, 0.0, 0.0, 0.0, 1, self.b, 0.0, 1.0), (0.0, 1.0)
        )
