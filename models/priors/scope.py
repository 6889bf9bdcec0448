"""Where a prior puts its random variables, and how they map to the sampler's coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..blocks import Parameter
from ..kinds import Floats, Integers, Tensor


@dataclass
class Scope:
    """Makes the variables of one use of a prior, and remembers their order, which is the kernel's.

    Attributes
    ----------
    feature
        What `Prior.features` returned, one number for each coefficient.
    count
        The number of coefficients under each set of hyperparameters.
    """

    name: str
    feature: Floats
    count: int | Integers
    _size: dict[str, str | tuple[str | int, ...]]
    _group_dims: str | None = None
    _group_index: Integers | None = None
    _locals: list[Parameter] = field(default_factory=list)
    _hypers: list[Parameter | float] = field(default_factory=list)
    _value: Parameter | None = None
    _indicator: str | None = None  # "summed" or "explicit"
    _log_factor: Tensor | None = None  # On every variance.

    def local(self, label: str, distribution: Callable[..., Tensor], *parameters: Tensor) -> Tensor:
        """Add a continuous variable with one element for each coefficient."""
        variable = distribution(f"{self.name}_{label}", *parameters, **self._size)
        self._locals.append(Parameter.of(variable))
        return variable

    def shared(
        self,
        label: str,
        distribution: Callable[..., Tensor],
        *parameters: Tensor,
        bounds: tuple[Tensor, Tensor] | None = None,
    ) -> Tensor:
        """Add a hyperparameter, one for each equation. Give `bounds` if it lies in an interval."""
        variable = distribution(f"{self.name}_{label}", *parameters, dims=self._group_dims)
        self._hypers.append(Parameter.of(variable, bounds))
        return variable

    def fixed(self, value: float, coordinate: float = 0.0) -> Tensor:
        """Take the place of a hyperparameter that is not learned; the kernel sees `coordinate` there."""
        self._hypers.append(float(coordinate))
        return pt.as_tensor_variable(np.float64(value))

    def spread(self, hyperparameter: Tensor) -> Tensor:
        """Give each coefficient its equation's value."""
        hyperparameter = pt.as_tensor_variable(hyperparameter)
        return hyperparameter[self._group_index] if hyperparameter.ndim else hyperparameter

    def _learned(self) -> dict[tuple[int, ...], Parameter]:
        """The hyperparameters that are learned, by their positions. A vector has one for each element."""
        learned = {hyper.name: hyper for hyper in self._hypers if isinstance(hyper, Parameter)}
        return {
            tuple(h for h, own in enumerate(self._hypers) if own is hyper): hyper
            for hyper in learned.values()
        }

    def _with_factor(self, log_variance: Tensor) -> Tensor:
        return log_variance if self._log_factor is None else log_variance + self._log_factor

    def normal(self, log_variance: Tensor) -> Tensor:
        """The coefficients, non-centred, given their log variances."""
        z = pm.Normal(f"{self.name}_z", **self._size)
        self._value = Parameter.of(z)
        return z * pt.exp(0.5 * self._with_factor(log_variance))

    def mixture(self, inclusion: Tensor, spike: Tensor, slab: Tensor) -> Tensor:
        """The coefficients under two normals of these log variances, with the indicator summed out."""
        zeros = pt.zeros(self.feature.shape)
        weights = pt.stack([1 - inclusion + zeros, inclusion + zeros], axis=-1)
        sds = pt.exp(0.5 * pt.stack([self._with_factor(own + zeros) for own in (spike, slab)], axis=-1))
        value = pm.NormalMixture(f"{self.name}_value", w=weights, mu=0.0, sigma=sds, **self._size)
        self._value, self._indicator = Parameter.of(value), "summed"
        return value

    def indicator(self, inclusion: Tensor) -> Tensor:
        """A Bernoulli variable for each coefficient. It must be the last local one."""
        self._indicator = "explicit"
        return self.local("included", pm.Bernoulli, inclusion)
