"""The normal-gamma and the Lasso. The kernel holds the shape, log(2 / kappa^2), and later lags' factors."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks import check_fields, check_flag, check_number, check_pair, optional
from ..gibbs.draws import log_gamma_draw, logit_beta_density
from ..gibbs.jit import entry, kernel
from ..kinds import Floats, Rng, Tensor
from .base import Prior, PriorKernel, Terms, refuse_unused
from .distributions import log_gamma, scaled_beta
from .links import bounded, lag_features, log_gamma_density, sum_to_lag
from .scope import Scope

_EXPONENTIAL, _BETA = -1.0, -2.0  # In the place of a fixed shape.


@kernel
def _shape(constants: Floats, hyper: Floats) -> float:
    if constants[0] > 0.0:
        return constants[0]
    return np.exp(hyper[0]) if constants[0] == _EXPONENTIAL else bounded(hyper[0], 0.0, 0.5)


@entry
def _draw(rng: Rng, constants: Floats, hyper: Floats, local: Floats) -> None:
    a = _shape(constants, hyper)
    for j in range(len(local)):
        local[j, 0] = log_gamma_draw(rng, a) - np.log(a)


@entry
def _density(constants: Floats, hyper: Floats, local: Floats, out: Floats) -> float:
    a = _shape(constants, hyper)
    log_a, normaliser = np.log(a), math.lgamma(a)
    for j in range(len(local)):
        out[j] = log_gamma_density(local[j, 0] + log_a, a) - normaliser
    value = logit_beta_density(hyper[0], constants[1], constants[2])
    if constants[0] == _EXPONENTIAL:
        value = hyper[0] - constants[1] * a
    for k in range(int(constants[5])):
        value += log_gamma_density(constants[4] + (0.0 if k else np.log(2.0)) - hyper[1 + k], constants[3])
    return value


@entry
def _link(constants: Floats, hyper: Floats, local: Floats, feature: Floats, out: Floats) -> None:
    for j in range(len(local)):
        out[j] = local[j, 0] + sum_to_lag(hyper[1:], feature[j])


@dataclass(frozen=True)
class NormalGamma(Prior):
    """The normal-gamma (Griffin and Brown 2010), called the double gamma where it shrinks drifts.

    A coefficient's variance is Gamma(a, rate a kappa^2 / 2).

    Parameters
    ----------
    a
        The smaller, the sharper the spike. Fixed if given.
    global_prior
        Shape and rate of the Gamma prior of kappa^2. By default (1e-4, 1e-4), as in Huber, Koop and
        Onorante (2019), and (1.5, 1) if `lagwise`.
    a_prior
        Where ``a`` is learned: a number is the rate of an exponential prior, as in that paper, and a pair
        is a Beta prior of 2a, for which Cadonna, Frühwirth-Schnatter and Knaus (2020) take (4, 6).
    lagwise
        In a VAR, kappa^2 at lag l is a product of l Gamma variables (Feldkircher, Huber and Kastner), so
        that distant lags tend to be shrunk more.

    Examples
    --------
    >>> model = models.tvp_var(data, lags=4, prior=models.NormalGamma(a=0.1, lagwise=True))
    """

    a: float | None = None
    _: KW_ONLY
    global_prior: tuple[float, float] | None = None
    a_prior: float | tuple[float, float] = 1.0
    lagwise: bool = False

    def __post_init__(self) -> None:
        check_fields(self, a=optional(check_number), global_prior=optional(check_pair), lagwise=check_flag)
        check_fields(self, a_prior=check_pair if isinstance(self.a_prior, tuple | list) else check_number)
        if self.a is not None:
            refuse_unused(self, "a_prior", "when a is fixed")

    @property
    def _global_prior(self) -> tuple[float, float]:
        return self.global_prior or ((1.5, 1.0) if self.lagwise else (1e-4, 1e-4))

    def features(self, terms: Terms) -> Floats:
        return lag_features(self, terms) if self.lagwise else np.ones(terms.shape)

    def build(self, scope: Scope) -> Tensor:
        if self.a is not None:
            a = scope.fixed(self.a)
        elif isinstance(self.a_prior, tuple):
            a = scope.shared("a", scaled_beta, *self.a_prior, 0.0, 0.5, bounds=(0.0, 0.5))
        else:
            a = scope.shared("a", pm.Exponential, self.a_prior)
        shape, rate = self._global_prior
        value = scope.spread(scope.shared("log_global_variance", log_gamma, shape, np.log(2 * rate), -1.0))
        for lag in range(2, int(scope.feature.max()) + 1):
            factor = scope.shared(f"log_lag{lag}_factor", log_gamma, shape, np.log(rate), -1.0)
            value = value + (scope.feature >= lag) * scope.spread(factor)
        a = scope.spread(a)
        return scope.normal(value + scope.local("log_local_variance", log_gamma, a, -pt.log(a)))

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        learned = (
            (_BETA, *self.a_prior) if isinstance(self.a_prior, tuple) else (_EXPONENTIAL, self.a_prior, 1.0)
        )
        shape, rate = self._global_prior
        constants = (self.a or learned[0], *learned[1:], shape, np.log(rate), n_hyper - 1)
        return PriorKernel(_draw, _density, _link, constants, (0.0,) + (1.0,) * (n_hyper - 1))


@dataclass(frozen=True)
class Lasso(Prior):
    """The Bayesian Lasso (Park and Casella 2008): Laplace with rate kappa, a normal-gamma with ``a = 1``.

    Parameters
    ----------
    global_prior
        Shape and rate of the Gamma prior of kappa^2.
    """

    global_prior: tuple[float, float] = (1e-4, 1e-4)

    def __post_init__(self) -> None:
        check_fields(self, global_prior=check_pair)

    def features(self, terms: Terms) -> Floats:
        return np.ones(terms.shape)

    def build(self, scope: Scope) -> Tensor:
        return NormalGamma(1.0, global_prior=self.global_prior).build(scope)

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return NormalGamma(1.0, global_prior=self.global_prior).kernel(count, n_hyper)
