"""A log variance that follows a random walk."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...blocks import Parameter
from ...checks import check_fields, check_number
from ...gibbs.draws import softplus
from ...gibbs.jit import entry
from ...gibbs.law import VolatilityPrior
from ...kinds import Floats
from .base import Built, Volatility, check_normal
from .block import VolatilityKernel
from .law import Law


@entry
def _density(prior: VolatilityPrior, mean: float, logit: float, log_scale: float) -> float:
    half_cauchy = prior.constants[0]
    normal, ratio = -0.5 * ((mean - prior.mean) / prior.sd) ** 2, 2.0 * (log_scale - np.log(half_cauchy))
    return normal + log_scale - softplus(ratio)


@dataclass(frozen=True, kw_only=True)
class RandomWalkVolatility(Volatility):
    """A random-walk log variance: h_t = h_(t-1) + scale N(0, 1), from h_0 = start.

    Parameters
    ----------
    start_prior
        Mean and standard deviation of the start's normal prior.
    scale_prior
        The scale of the scale's half-Cauchy prior. The default is the standard half-Cauchy that Follett and
        Yu (2017) put on the innovations of the log standard deviation, which are half as large.
    """

    start_prior: tuple[float, float] = (0.0, 10.0)
    scale_prior: float = 2.0
    _law: ClassVar[Law] = Law("random_walk", mean="start", scale="scale")

    def __post_init__(self) -> None:
        check_fields(self, start_prior=check_normal, scale_prior=check_number)

    def _build(
        self, name: str, dims: tuple[str, ...], offset: Floats | None, error_variance: Floats
    ) -> Built:
        assert offset is not None
        series = dims[1:] or None
        start = pm.Normal(f"{name}_start", self.start_prior[0] + offset, self.start_prior[1], dims=series)
        scale = pm.HalfCauchy(f"{name}_scale", self.scale_prior, dims=series)
        path = pt.cumsum(pm.Normal(f"{name}_innovations", dims=dims), axis=0)
        return Built(start + scale * path, Parameter.of(start), scale=Parameter.of(scale))

    def _kernel(self, error_variance: float) -> VolatilityKernel:
        return VolatilityKernel(_density, (self.scale_prior,), *self.start_prior)
