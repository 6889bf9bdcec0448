"""Which parts of h_t - mean = persistence (h_(t-1) - mean) + scale N(0, 1) a volatility model has."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...kinds import Floats

PREFIX = "volatility"
"""Of the variables in a builder's model."""

INNOVATIONS = f"{PREFIX}_innovations"

FACTOR = "factor"
"""The dim of any factors, and the prefix of the variables of their volatility."""

FACTOR_VARIANCE, LOADING = f"{FACTOR}_log_variance", "loading"


class Dynamics(NamedTuple):
    """Draws of the parameters of a log variance that changes."""

    mean: Floats
    persistence: Any
    scale: Floats


@dataclass(frozen=True)
class Law:
    """The name under which results record a volatility model, and the names of its parameters.

    Without a persistence the path is a random walk from the mean. Without a scale it is constant, and the
    parameter is the variance itself.
    """

    name: str
    mean: str
    persistence: str | None = None
    scale: str | None = None

    @property
    def changes(self) -> bool:
        return self.scale is not None

    @property
    def stationary(self) -> bool:
        return self.persistence is not None

    @property
    def variables(self) -> list[str]:
        """The parameters as a result names them."""
        return [f"{PREFIX}_{part}" for part in (self.mean, self.persistence, self.scale) if part]

    def dynamics(self, read: Callable[[str], Floats]) -> Dynamics:
        """From a result, of which `read` gives a variable's draws by name."""
        persistence = read(f"{PREFIX}_{self.persistence}") if self.stationary else 1.0
        return Dynamics(read(f"{PREFIX}_{self.mean}"), persistence, read(f"{PREFIX}_{self.scale}"))

    def ahead(self, read: Callable[[str], Floats]) -> tuple[Floats | float, Floats | float, Floats | float]:
        """The mean, persistence and scale of the step to the next date, under any law."""
        if self.stationary:
            return self.dynamics(read)
        return 0.0, 1.0, read(f"{PREFIX}_{self.scale}") if self.changes else 0.0

    def of_factors(self, read: Callable[[str], Floats]) -> Callable[[str], Floats]:
        """Read the factors' parameters under the names of the series'. Their mean is zero."""

        def theirs(name: str) -> Floats:
            if name == self.variables[0]:
                return np.zeros_like(theirs(self.variables[-1]))
            return read(f"{FACTOR}_{name}")

        return theirs

    def with_factors(self, read: Callable[[str], Floats]) -> Callable[[str], Floats]:
        """Read them after the series'."""
        return lambda name: np.concatenate([read(name), self.of_factors(read)(name)], axis=-1)

    def advance(
        self, read: Callable[[str], Floats], log_variance: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw the next date's log variances."""
        if not self.changes:
            return log_variance
        mean, persistence, scale = self.ahead(read)
        return mean + persistence * (log_variance - mean) + scale * rng.standard_normal(log_variance.shape)
