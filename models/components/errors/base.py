"""What a model of errors that are normal given a scale for each date answers for."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ...blocks import Parameter
from ...kinds import Compiled, Floats, Rng, Tensor


class ErrorDensity:
    """The errors in the graph. As it stands, they are normal."""

    @staticmethod
    def _factor_dist(parameter: Tensor, size: Tensor) -> Tensor:
        """The factors on the variances, as a random tensor."""
        return pt.ones(size)

    @staticmethod
    def _log_density(square: Tensor, count: Tensor, parameter: Tensor) -> Tensor:
        """Of `count` standardised errors that share a factor, from the sum of their squares."""
        return -0.5 * (square + count * np.log(2 * np.pi))

    def _observe(self, name: str, mean: Tensor, sd: Tensor, parameter: Tensor, **options: Any) -> None:
        """Add responses with a factor each to the model in context."""
        pm.Normal(name, mean, sd, **options)


class ErrorModel(ErrorDensity, ABC):
    """A law of the factor on each date's error variance, with one parameter. The graph integrates it out."""

    _name: ClassVar[str]
    """As results record it."""
    _variable: ClassVar[str]
    """The parameter's name."""

    @property
    def _fixed(self) -> float | None:
        """The parameter, unless it is learned."""
        return None

    @abstractmethod
    def _learned(self, dims: str | None, time: pd.Index) -> Parameter:
        """Add the parameter to the model in context."""

    @abstractmethod
    def _kernel(self, time: pd.Index) -> tuple[Compiled, tuple[float, ...]]:
        """An `entry` of type ``gibbs.callbacks.SCALES``, and its constants."""

    @staticmethod
    @abstractmethod
    def _factor_dist(parameter: Tensor, size: Tensor) -> Tensor:
        """The factors, as a random tensor."""

    @staticmethod
    @abstractmethod
    def _log_density(square: Tensor, count: Tensor, parameter: Tensor) -> Tensor:
        """Of `count` standardised errors that share a factor, from the sum of their squares."""

    @staticmethod
    @abstractmethod
    def _draw(parameter: Floats, rng: Rng) -> Floats:
        """A factor for each element."""

    @staticmethod
    @abstractmethod
    def _mixture(parameter: Floats) -> tuple[Floats, Floats]:
        """For each element, ascending factors and their probabilities, along a new last axis."""

    def _observe(self, name: str, mean: Tensor, sd: Tensor, parameter: Tensor, **options: Any) -> None:
        """Add responses with a factor each to the model in context."""

        def dist(mean: Tensor, sd: Tensor, parameter: Tensor, size: Tensor) -> Tensor:
            return pm.Normal.dist(mean, sd * pt.sqrt(self._factor_dist(parameter, size)), size=size)

        def logp(value: Tensor, mean: Tensor, sd: Tensor, parameter: Tensor) -> Tensor:
            return self._log_density(((value - mean) / sd) ** 2, 1, parameter) - pt.log(sd)

        pm.CustomDist(name, mean, sd, parameter, dist=dist, logp=logp, **options)
