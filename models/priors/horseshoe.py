"""The horseshoe and its relatives. The kernels hold the logs of the half-Cauchy scales."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks import check_fields, check_number, optional
from ..gibbs.draws import (
    log_half_cauchy_lanes,
    logit_beta_densities,
    logit_beta_density,
    softplus,
    store_column,
)
from ..gibbs.jit import entry
from ..gibbs.lanes import WIDTH
from ..kinds import Floats, Rng, Tensor
from .base import Prior, PriorKernel, refuse_unused
from .links import log_gamma_density
from .scope import Scope


@entry
def _draw(rng: Rng, constants: Floats, hyper: Floats, local: Floats) -> None:
    for p in range(int(constants[1])):
        for j in range(0, len(local), WIDTH):
            store_column(local, j, p, log_half_cauchy_lanes(rng))


@entry
def _density(constants: Floats, hyper: Floats, local: Floats, out: Floats) -> float:
    for j in range(len(local)):
        out[j] = 2.0 * local[j, 0]
    logit_beta_densities(out, 0.5, 0.5, 0.0)
    for j in range(len(local) if constants[1] == 2 else 0):
        out[j] += logit_beta_density(2.0 * local[j, 1], 0.5, 0.5)
    slab = log_gamma_density(constants[3] - hyper[1], constants[2]) if constants[2] else 0.0
    return logit_beta_density(2.0 * (hyper[0] - constants[0]), 0.5, 0.5) + slab


@entry
def _link(constants: Floats, hyper: Floats, local: Floats, feature: Floats, out: Floats) -> None:
    shared = hyper[0]
    for j in range(len(local)):
        out[j] = 2.0 * (shared + local[j, 0])
    for j in range(len(local) if constants[1] == 2 else 0):
        out[j] += 2.0 * local[j, 1]
    for j in range(len(local) if constants[2] else 0):
        out[j] = hyper[1] - softplus(hyper[1] - out[j])


@dataclass(frozen=True, kw_only=True)
class _HalfCauchy(Prior):
    global_scale: float | None = None
    global_prior: float = 1.0

    def __post_init__(self) -> None:
        check_fields(self, global_scale=optional(check_number), global_prior=check_number)
        if self.global_scale is not None:
            refuse_unused(self, "global_prior", "when global_scale is fixed")

    def _log_variance(self, scope: Scope) -> Tensor:
        if self.global_scale is None:
            scale = scope.shared("global_scale", pm.HalfCauchy, self.global_prior)
        else:
            scale = scope.fixed(self.global_scale, np.log(self.global_scale))
        return 2 * (pt.log(scope.spread(scale)) + pt.log(scope.local("local_scale", pm.HalfCauchy, 1.0)))

    def _kernel(self, n_local: int, slab: tuple[float, float] = (0.0, 0.0)) -> PriorKernel:
        constants = (np.log(self.global_prior), n_local, *slab)
        powers = (2.0, 0.0) if slab[0] else (2.0,)
        return PriorKernel(_draw, _density, _link, constants, powers, local_power=2.0, linear=not slab[0])


@dataclass(frozen=True, kw_only=True)
class Horseshoe(_HalfCauchy):
    """The horseshoe of Carvalho, Polson and Scott (2010): N(0, (global_scale local_scale)^2).

    Parameters
    ----------
    global_scale
        Fixed if given; otherwise half-Cauchy, like the local scales.
    global_prior
        The scale of that half-Cauchy.

    Examples
    --------
    >>> model = models.tvp_var(data, lags=2, prior=models.Horseshoe())
    """

    def build(self, scope: Scope) -> Tensor:
        return scope.normal(self._log_variance(scope))

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return self._kernel(1)


@dataclass(frozen=True, kw_only=True)
class HorseshoePlus(_HalfCauchy):
    """The horseshoe+ of Bhadra, Datta, Polson and Willard (2017): a second half-Cauchy local scale.

    The arguments are those of `Horseshoe`.
    """

    def build(self, scope: Scope) -> Tensor:
        first = self._log_variance(scope)
        return scope.normal(first + 2 * pt.log(scope.local("second_local_scale", pm.HalfCauchy, 1.0)))

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return self._kernel(2)


@dataclass(frozen=True, kw_only=True)
class RegularizedHorseshoe(_HalfCauchy):
    """The horseshoe with its tails cut by a slab (Piironen and Vehtari 2017).

    The precision of a coefficient is the horseshoe's plus 1 / slab_variance.

    Parameters
    ----------
    global_scale, global_prior
        As in `Horseshoe`.
    slab_scale, slab_df
        The largest coefficients are Student t with this scale and these degrees of freedom.
    """

    slab_scale: float = 2.0
    slab_df: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, slab_scale=check_number, slab_df=check_number)

    def build(self, scope: Scope) -> Tensor:
        free, shape = self._log_variance(scope), self.slab_df / 2
        slab = pt.log(
            scope.spread(scope.shared("slab_variance", pm.InverseGamma, shape, shape * self.slab_scale**2))
        )
        return scope.normal(slab - pt.softplus(slab - free))

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return self._kernel(1, (self.slab_df / 2, np.log(self.slab_df / 2 * self.slab_scale**2)))
