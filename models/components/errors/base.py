"""What a model of errors that are normal given a scale for each date answers for."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ...kinds import Floats, Rng
from ...priors.scope import Parameter


class ErrorModel(ABC):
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
    def _kernel(self, time: pd.Index) -> tuple[Any, tuple[float, ...]]:
        """An `entry` of type ``gibbs.callbacks.SCALES``, and its constants."""

    @staticmethod
    @abstractmethod
    def _factor_dist(parameter: Any, size: Any) -> Any:
        """The factors, as a random tensor."""

    @staticmethod
    @abstractmethod
    def _log_density(square: Any, count: Any, parameter: Any) -> Any:
        """Of `count` standardised errors that share a factor, from the sum of their squares."""

    @staticmethod
    @abstractmethod
    def _draw(parameter: Floats, rng: Rng) -> Floats:
        """A factor for each element."""

    @staticmethod
    @abstractmethod
    def _mixture(parameter: Floats) -> tuple[Floats, Floats]:
        """For each element, ascending factors and their probabilities, along a new last axis."""

    def _observe(self, name: str, mean: Any, sd: Any, parameter: Any, **options: Any) -> None:
        """Add responses with a factor each to the model in context."""

        def dist(mean: Any, sd: Any, parameter: Any, size: Any) -> Any:
            return pm.Normal.dist(mean, sd * pt.sqrt(self._factor_dist(parameter, size)), size=size)

        def logp(value: Any, mean: Any, sd: Any, parameter: Any) -> Any:
            return self._log_density(((value - mean) / sd) ** 2, 1, parameter) - pt.log(sd)

        pm.CustomDist(name, mean, sd, parameter, dist=dist, logp=logp, **options)
