"""An error variance that does not change."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...blocks import Parameter
from ...checks import check_fields, check_number, optional
from ...gibbs.jit import entry
from ...gibbs.law import VolatilityPrior
from ...kinds import Floats
from .base import Built, Volatility
from .block import VolatilityKernel
from .law import Law


@entry
def _density(prior: VolatilityPrior, mean: float, logit: float, log_scale: float) -> float:
    return -prior.shape * mean - prior.rate * np.exp(-mean)


@dataclass(frozen=True)
class ConstantVariance(Volatility):
    """One variance for all dates, inverse gamma with this `shape` and `rate`.

    Parameters
    ----------
    shape
        Half the number of dates that the prior is worth.
    rate
        On the scale that the prior sees. By default 0.01 times a least-squares guess at each equation's
        error variance, so that the prior is as weak for a series in levels as for any other. In a model of
        your own there is no such guess and the default is 0.01, which suits errors of about unit size.
    """

    shape: float = 0.01
    rate: float | None = None
    _law: ClassVar[Law] = Law("constant", mean="variance")

    def __post_init__(self) -> None:
        check_fields(self, shape=check_number, rate=optional(check_number))

    def _rate(self, error_variance: Any) -> Any:
        return 0.01 * error_variance if self.rate is None else self.rate

    def _build(
        self, name: str, dims: tuple[str, ...], offset: Floats | None, error_variance: Floats
    ) -> Built:
        shape = [pm.modelcontext(None).dim_lengths[dim] for dim in dims]
        if offset is None:
            return Built(pt.zeros(shape), None)
        rate = self._rate(error_variance) * np.exp(offset)
        variance = pm.InverseGamma(f"{name}_variance", self.shape, rate, dims=dims[1:] or None)
        return Built(pt.log(variance) + pt.zeros(shape), Parameter.of(variance))

    def _kernel(self, error_variance: float) -> VolatilityKernel:
        return VolatilityKernel(_density, shape=self.shape, rate=self._rate(error_variance))
