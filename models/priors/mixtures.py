"""Spike-and-slab priors. The kernel holds the logit of the inclusion probability."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit

from ..checks import check_fields, check_number, check_pair, optional
from ..gibbs.draws import log_gamma_draw, logit_beta_density, softplus
from ..gibbs.jit import entry
from ..kinds import Floats, Rng, Tensor
from .base import Prior, PriorKernel, Terms, refuse_unused
from .links import bounded, log_gamma_density
from .scope import Scope

# The constants: the inclusion probability's Beta prior; the log variances of spike and slab; the shape and
# log rate of an inverse gamma that multiplies both, or zeros; the column of the indicator.

_check_fraction = partial(check_number, upper=1.0)


@entry
def _draw(rng: Rng, constants: Floats, hyper: Floats, local: Floats) -> None:
    inclusion = bounded(hyper[0], 0.0, 1.0)
    for j in range(len(local)):
        if constants[4]:
            local[j, 0] = constants[5] - log_gamma_draw(rng, constants[4])
        local[j, int(constants[6])] = rng.random() < inclusion


@entry
def _density(constants: Floats, hyper: Floats, local: Floats, out: Floats) -> float:
    normaliser = softplus(hyper[0])
    for j in range(len(local)):
        out[j] = hyper[0] * local[j, int(constants[6])] - normaliser
        if constants[4]:
            out[j] += log_gamma_density(constants[5] - local[j, 0], constants[4])
    return logit_beta_density(hyper[0], constants[0], constants[1])


@entry
def _link(constants: Floats, hyper: Floats, local: Floats, feature: Floats, out: Floats) -> None:
    for j in range(len(local)):
        component = constants[3] if local[j, int(constants[6])] else constants[2]
        out[j] = component + feature[j] + (local[j, 0] if constants[4] else 0.0)


@dataclass(frozen=True, kw_only=True)
class _Mixture(Prior):
    inclusion: float | None = None
    inclusion_prior: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        check_fields(self, inclusion=optional(_check_fraction), inclusion_prior=check_pair)
        if self.inclusion is not None:
            refuse_unused(self, "inclusion_prior", "without inclusion=None")

    def _inclusion(self, scope: Scope) -> Tensor:
        if self.inclusion is None:
            return scope.spread(scope.shared("inclusion", pm.Beta, *self.inclusion_prior))
        return scope.fixed(self.inclusion, logit(self.inclusion))

    def _kernel(
        self, spike: float, slab: float, variance: tuple[float, float, int] = (0.0, 0.0, 0)
    ) -> PriorKernel:
        return PriorKernel(_draw, _density, _link, (*self.inclusion_prior, spike, slab, *variance), (0.0,))


@dataclass(frozen=True, kw_only=True)
class NMIG(_Mixture):
    """The normal mixture of inverse gammas (Ishwaran and Rao 2005), as in Huber, Koop and Onorante (2019).

    A coefficient's variance is inverse gamma in the slab, and `spike` times that in the spike.

    Parameters
    ----------
    inclusion
        The probability of the slab. Fixed if given; otherwise Beta with the parameters `inclusion_prior`.
    spike
        The ratio of the two variances.
    variance_prior
        Shape and rate of the inverse gamma.
    """

    spike: float = 2.5e-5
    variance_prior: tuple[float, float] = (5.0, 4.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, spike=_check_fraction, variance_prior=check_pair)

    def build(self, scope: Scope) -> Tensor:
        inclusion = self._inclusion(scope)
        slab = pt.log(scope.local("slab_variance", pm.InverseGamma, *self.variance_prior))
        return scope.mixture(inclusion, slab + np.log(self.spike), slab)

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return self._kernel(
            np.log(self.spike), 0.0, (self.variance_prior[0], np.log(self.variance_prior[1]), 1)
        )


@dataclass(frozen=True, kw_only=True)
class SSVS(_Mixture):
    """Stochastic search variable selection, scaled by least squares (George, Sun and Ni 2008).

    Parameters
    ----------
    inclusion, inclusion_prior
        As in `NMIG`, but fixed at 1/2 by default; None learns it.
    spike, slab
        The two variances, as multiples of the coefficient's least-squares variance. The defaults are those
        of Hauzenberger, Huber and Onorante (2021). A drift takes its constant part's, divided by T.
    variances
        Use these instead of least-squares variances: one number, or one for each coefficient. Needed in a
        model of your own.
    """

    inclusion: float | None = 0.5
    spike: float = 0.01
    slab: float = 100.0
    variances: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, spike=check_number, slab=check_number)
        if self.spike >= self.slab:
            raise ValueError(f"SSVS's spike must be below its slab, got {self.spike} and {self.slab}.")
        if self.variances is not None:
            values = tuple(np.ravel(self.variances).tolist())
            for value in values or (self.variances,):
                check_number(value, "Each of SSVS's variances")
            object.__setattr__(self, "variances", values)

    def features(self, terms: Terms) -> Floats:
        if self.variances is not None:
            values, size = np.ravel(self.variances), int(np.prod(terms.shape))
            if len(values) not in (1, size):
                raise ValueError(f"SSVS was given {len(values)} variances for {size} coefficients.")
            return np.log(np.resize(values, terms.shape))
        if terms.sampling_variance is None:
            raise ValueError("SSVS cannot see the data of your own model: pass SSVS(variances=...).")
        return np.log(terms.sampling_variance())

    def build(self, scope: Scope) -> Tensor:
        spike, slab = scope.feature + np.log(self.spike), scope.feature + np.log(self.slab)
        return scope.mixture(self._inclusion(scope), spike, slab)

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return self._kernel(np.log(self.spike), np.log(self.slab))


@dataclass(frozen=True, kw_only=True)
class SpikeAndSlab(_Mixture):
    """Exactly zero, or N(0, scale^2): the discrete mixture of Follett and Yu (2017).

    A point mass cannot be summed out, so NUTS alone cannot sample it. In a model of your own, ``pm.sample``
    gives the indicators a step of their own.

    Parameters
    ----------
    inclusion, inclusion_prior
        As in `NMIG`.
    scale
        The slab's standard deviation.
    """

    scale: float = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, scale=check_number)

    def build(self, scope: Scope) -> Tensor:
        return scope.indicator(self._inclusion(scope)) * scope.normal(2 * np.log(self.scale))

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return self._kernel(-np.inf, 2 * np.log(self.scale))
