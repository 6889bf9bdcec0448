"""What the sampler, the sparsifiers and leave-one-out ask of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from ...gibbs import auxiliary
from ...gibbs.observations import Observations
from ...kinds import Compiled, Floats, Rng, Tensor


class Family(ABC):
    """Its methods take the observations of one likelihood."""

    distribution: ClassVar[type[pm.Distribution]]
    copies: ClassVar[int] = 0
    """How many normal errors say as much of the dispersion as one observation does."""
    joins_elements: ClassVar[bool] = False
    """Whether its predictor reads other responses, so that all of them must be observed."""
    saturation: ClassVar[float] = np.inf
    """The size of a predictor beyond which PyMC's density is inexact until its graph is rewritten."""
    augment: ClassVar[Compiled] = staticmethod(auxiliary.as_they_are)
    """Draws the auxiliary variables. Like `errors`, it is an `entry` of the type ``observations.FAMILY``."""
    errors: ClassVar[Compiled] = staticmethod(auxiliary.weighted_errors)

    def parameters(self, variable: Tensor) -> list[Tensor] | None:
        """Of a random variable of this family, and None for any other."""
        node = variable.owner
        return list(node.op.dist_params(node)) if type(node.op) is self.distribution.rv_type else None

    @abstractmethod
    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The predictor, the dispersion and the shape."""

    def given(self, by_row: Callable[[Tensor], Tensor], *parameters: Tensor) -> Tensor:
        """Its `Observations.given`. `by_row` broadcasts all but a tensor's last axis to the observations."""
        return pt.constant(np.zeros(0))

    @abstractmethod
    def log_density(self, seen: Observations) -> Floats: ...

    @abstractmethod
    def information(self, seen: Observations) -> Floats:
        """Fisher's, about the predictor."""

    @abstractmethod
    def draw(self, rng: Rng, seen: Observations) -> ArrayLike:
        """New responses."""

    def make_gaussian(self, rng: Rng, seen: Observations) -> None:
        """Write the response and the precision."""
        self.augment(rng, seen, 0, len(seen.y))


class Inexact(Family):
    """No auxiliary variable makes it Gaussian, so the sampler corrects the moves on a Gaussian surrogate."""

    saturation = 15.0

    @property
    @abstractmethod
    def densities(self) -> Compiled:
        """Of the type ``observations.FAMILY``. It writes the log densities in the place of the errors."""

    def derivatives(self, seen: Observations) -> tuple[Floats, Floats]:
        """The slope of the log density in the predictor, and minus its curvature, which is kept positive."""
        step = 1e-4 * (1 + np.abs(seen.predictor))
        below, middle, above = (
            self.log_density(seen._replace(predictor=seen.predictor + side * step)) for side in (-1, 0, 1)
        )
        slope, curvature = (above - below) / (2 * step), (2 * middle - above - below) / step**2
        slope, curvature = (np.where(np.isfinite(curvature), own, 0.0) for own in (slope, curvature))
        return slope, np.maximum(curvature, 1e-6 * curvature.max(initial=1e-30))

    def information(self, seen: Observations) -> Floats:
        """The observed information."""
        return self.derivatives(seen)[1]

    def make_gaussian(self, rng: Rng, seen: Observations) -> None:
        """To second order, around the current predictor."""
        slope, seen.precision[:] = self.derivatives(seen)
        seen.response[:] = seen.predictor + slope / seen.precision
