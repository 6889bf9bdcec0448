"""A stationary log variance."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise

from ...blocks import Parameter
from ...checks import check_fields, check_number, check_pair
from ...gibbs.draws import logit_beta_density
from ...gibbs.jit import entry
from ...gibbs.law import VolatilityPrior
from ...kinds import Floats, Tensor
from ...priors.distributions import scaled_beta
from ...priors.options import lengths_of
from .base import Built, Volatility, check_normal
from .block import VolatilityKernel
from .law import Law


@entry
def _density(prior: VolatilityPrior, mean: float, logit: float, log_scale: float) -> float:
    a, b, half_normal = prior.constants[0], prior.constants[1], prior.constants[2]
    normal, ratio = -0.5 * ((mean - prior.mean) / prior.sd) ** 2, 2.0 * (log_scale - np.log(half_normal))
    return normal + logit_beta_density(logit, a, b) + log_scale - 0.5 * np.exp(ratio)


@dataclass(frozen=True, kw_only=True)
class StochasticVolatility(Volatility):
    """A stationary AR(1) log variance: h_t - mean = persistence (h_(t-1) - mean) + scale N(0, 1).

    Parameters
    ----------
    mean_prior
        Mean and standard deviation of the mean's normal prior.
    persistence_prior
        The Beta prior of (persistence + 1) / 2.
    scale_prior
        The standard deviation of the scale's half-normal prior.
    """

    mean_prior: tuple[float, float] = (0.0, 10.0)
    persistence_prior: tuple[float, float] = (25.0, 5.0)
    scale_prior: float = 1.0
    _law: ClassVar[Law] = Law("stochastic", mean="mean", persistence="persistence", scale="scale")

    def __post_init__(self) -> None:
        check_fields(self, mean_prior=check_normal, persistence_prior=check_pair, scale_prior=check_number)

    def _build(
        self, name: str, dims: tuple[str, ...], offset: Floats | None, error_variance: Floats
    ) -> Built:
        series = dims[1:] or None
        mean, learned = 0.0, None
        if offset is not None:
            mean = pm.Normal(f"{name}_mean", self.mean_prior[0] + offset, self.mean_prior[1], dims=series)
            learned = Parameter.of(mean)
        phi = scaled_beta(f"{name}_persistence", *self.persistence_prior, -1.0, 1.0, dims=series)
        scale = pm.HalfNormal(f"{name}_scale", self.scale_prior, dims=series)
        path = self._innovations(f"{name}_innovations", dims)
        path = pt.set_subtensor(path[0], path[0] / pt.sqrt(1 - phi**2))
        levels, length = (lengths_of(dims)[0] - 1).bit_length(), pm.modelcontext(None).dim_lengths[dims[0]]
        if not isinstance(length, Constant):  # pm.set_data may lengthen the dim.
            levels += 1
            message = f"{name!r} was made for at most {2**levels} dates. Build the model again for more."
            path = CheckAndRaise(ValueError, message)(path, length <= 2**levels)
        for level in range(levels):  # The recursion by doubling: no scan.
            reach = 2**level
            path = pt.inc_subtensor(path[reach:], phi**reach * path[:-reach])
        return Built(mean + scale * path, learned, Parameter.of(phi, (-1.0, 1.0)), Parameter.of(scale))

    def _innovations(self, name: str, dims: tuple[str, ...]) -> Tensor:
        return pm.Normal(name, dims=dims)

    def _kernel(self, error_variance: float) -> VolatilityKernel:
        return VolatilityKernel(_density, (*self.persistence_prior, self.scale_prior), *self.mean_prior)
