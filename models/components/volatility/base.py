"""What a model of the error's log variance answers for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import pymc as pm

from ...checks import check_number
from ...gibbs.law import MEAN, PERSISTENCE, SCALE
from ...priors.base import lengths_of
from ...priors.scope import Parameter
from .law import Law


class Built(NamedTuple):
    """The log variance in the graph, and those of its parameters that the `Law` names."""

    log_variance: Any
    mean: Parameter
    persistence: Parameter | None = None
    scale: Parameter | None = None

    def parameters(self) -> dict[int, Parameter]:
        """By their column in the sampler's state."""
        columns = {MEAN: self.mean, PERSISTENCE: self.persistence, SCALE: self.scale}
        return {column: parameter for column, parameter in columns.items() if parameter}


class VolatilityKernel(NamedTuple):
    """One equation's prior, for the sampler. The fields are those of ``gibbs.law.PRIOR``."""

    density: Callable[..., float]
    """An `entry` of (prior, mean, logit, log_scale): their log density but for a constant."""
    constants: tuple[float, ...] = ()
    mean: float = 0.0
    sd: float = 1.0
    shape: float = 1.0
    rate: float = 1.0


def check_normal(value: Any, name: str) -> None:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name} must be a mean and a standard deviation, got {value!r}.")
    check_number(value[0], f"The mean in {name}", -math.inf)
    check_number(value[1], f"The standard deviation in {name}")


class Volatility(ABC):
    """The graph and the kernel's prior. Leave-one-out and forecasts follow from the `Law`."""

    _law: ClassVar[Law]

    @abstractmethod
    def _build(self, name: str, dims: tuple[str, ...], offset: Any, error_variance: Any) -> Built:
        """`offset` takes a log variance from the scale that the prior sees to the user's units.

        `error_variance` is a rough guess at the variance, on the first of those scales.
        """

    @abstractmethod
    def _kernel(self, error_variance: float) -> VolatilityKernel: ...

    def create_variable(self, name: str, *, dims: str | Sequence[str]) -> Any:
        """Add a log variance to the model in context; the standard deviation is ``exp(log_variance / 2)``.

        Parameters
        ----------
        name
            Of the log variance. Its parameters are named after it, like ``h_scale``.
        dims
            Time first. Each element of any further dims is a series with parameters of its own.

        Examples
        --------
        >>> with pm.Model(coords={"time": range(len(y))}):
        ...     h = models.StochasticVolatility().create_variable("h", dims="time")
        ...     pm.StudentT("y", nu=5, sigma=pm.math.exp(h / 2), observed=y, dims="time")
        """
        dims = (dims,) if isinstance(dims, str) else tuple(dims)
        lengths_of(dims)
        return pm.Deterministic(name, self._build(name, dims, 0.0, 1.0).log_variance, dims=dims)
