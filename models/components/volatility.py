"""Models of the error's log variance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks import check_fields, check_number, check_pair, optional
from ..gibbs.state import CONSTANT, RANDOM_WALK, STOCHASTIC, VolatilityPrior
from ..priors.base import lengths_of
from ..priors.distributions import scaled_beta
from ..priors.scope import Parameter

Built = tuple[Any, dict[int, Parameter]]
"""The log variance, and the variables for the sampler's mean (0), persistence (1) and scale (2)."""


def _check_normal(value: Any, name: str) -> None:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name} must be a mean and a standard deviation, got {value!r}.")
    check_number(value[0], f"The mean in {name}", -math.inf)
    check_number(value[1], f"The standard deviation in {name}")


class Volatility(ABC):
    """What the three models share."""

    _label: ClassVar[str]

    @abstractmethod
    def _build(self, name: str, dims: tuple[str, ...], offset: Any, error_variance: Any) -> Built:
        """`offset` takes a log variance from the scale that the prior sees to the user's units.

        `error_variance` is a rough guess at the variance, on the first of those scales.
        """

    @abstractmethod
    def _kernel(self, error_variance: float) -> VolatilityPrior: ...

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
        return pm.Deterministic(name, self._build(name, dims, 0.0, 1.0)[0], dims=dims)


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
    _label: ClassVar[str] = "constant"

    def __post_init__(self) -> None:
        check_fields(self, shape=check_number, rate=optional(check_number))

    def _rate(self, error_variance: Any) -> Any:
        return 0.01 * error_variance if self.rate is None else self.rate

    def _build(self, name: str, dims: tuple[str, ...], offset: Any, error_variance: Any) -> Built:
        rate = self._rate(error_variance) * np.exp(offset)
        variance = pm.InverseGamma(f"{name}_variance", self.shape, rate, dims=dims[1:] or None)
        return pt.log(variance) + pt.zeros(lengths_of(dims)), {0: Parameter.of(variance)}

    def _kernel(self, error_variance: float) -> VolatilityPrior:
        return VolatilityPrior(CONSTANT, a=float(self.shape), b=float(self._rate(error_variance)))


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
    _label: ClassVar[str] = "stochastic"

    def __post_init__(self) -> None:
        check_fields(self, mean_prior=_check_normal, persistence_prior=check_pair, scale_prior=check_number)

    def _build(self, name: str, dims: tuple[str, ...], offset: Any, error_variance: Any) -> Built:
        series = dims[1:] or None
        mean = pm.Normal(f"{name}_mean", self.mean_prior[0] + offset, self.mean_prior[1], dims=series)
        phi = scaled_beta(f"{name}_persistence", *self.persistence_prior, -1.0, 1.0, dims=series)
        scale = pm.HalfNormal(f"{name}_scale", self.scale_prior, dims=series)
        path = pm.Normal(f"{name}_innovations", dims=dims)
        path = pt.set_subtensor(path[0], path[0] / pt.sqrt(1 - phi**2))
        for level in range((lengths_of(dims)[0] - 1).bit_length()):  # The recursion by doubling: no scan.
            reach = 2**level
            path = pt.inc_subtensor(path[reach:], phi**reach * path[:-reach])
        parameters = {0: Parameter.of(mean), 1: Parameter.of(phi, (-1.0, 1.0)), 2: Parameter.of(scale)}
        return mean + scale * path, parameters

    def _kernel(self, error_variance: float) -> VolatilityPrior:
        return VolatilityPrior(
            STOCHASTIC, *map(float, (*self.mean_prior, *self.persistence_prior, self.scale_prior))
        )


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
    _label: ClassVar[str] = "random_walk"

    def __post_init__(self) -> None:
        check_fields(self, start_prior=_check_normal, scale_prior=check_number)

    def _build(self, name: str, dims: tuple[str, ...], offset: Any, error_variance: Any) -> Built:
        series = dims[1:] or None
        start = pm.Normal(f"{name}_start", self.start_prior[0] + offset, self.start_prior[1], dims=series)
        scale = pm.HalfCauchy(f"{name}_scale", self.scale_prior, dims=series)
        path = pt.cumsum(pm.Normal(f"{name}_innovations", dims=dims), axis=0)
        return start + scale * path, {0: Parameter.of(start), 2: Parameter.of(scale)}

    def _kernel(self, error_variance: float) -> VolatilityPrior:
        mean, sd = map(float, self.start_prior)
        return VolatilityPrior(RANDOM_WALK, mean, sd, scale=float(self.scale_prior))
