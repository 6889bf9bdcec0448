"""The steps of drifting coefficients, as a result describes them. A step is N(0, theta psi_t)."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import ClassVar, NamedTuple

import numpy as np

from ...kinds import Floats, Index, Read, Rng

PREFIX = "increments"
"""Of a builder's variables, and the attribute that marks its result."""
KEYS = ("log_psi", "log_lambda", "persistence")
LOG_PSI = f"{PREFIX}_{KEYS[0]}"


class StepScales(NamedTuple):
    """Of one date, in the order of `KEYS`."""

    psi: Floats | float
    mixing: Floats | float


class StepLaw:
    """Plain random walks, whose psi is always 1. An argument `read` gives draws by the builders' names."""

    has_scales: ClassVar[bool] = False
    """Whether psi is random, so that a coefficient may break."""

    @property
    def variables(self) -> list[str]:
        """All that a result holds of the law."""
        return []

    @property
    def paths(self) -> list[str]:
        """The variables that lie on the dates."""
        return self.variables[:2]

    def psi(self, read: Read) -> Floats | float:
        """At the fitted dates."""
        return 1.0

    def log_psi(self, read: Read, index: Index) -> Floats | None:
        """At an index into its draws, as ``dated_steps`` takes it."""
        return None

    def future(self, read: Read, size: tuple[int, ...], rng: Rng) -> Iterator[StepScales]:
        """The scales of each date after that of `read`."""
        return repeat(StepScales(1.0, 1.0))


@dataclass(frozen=True)
class TripleGammaSteps(StepLaw):
    """The dynamic triple gamma. A `persistence` of None is learned."""

    a: float
    c: float
    persistence: float | None
    has_scales = True

    @property
    def variables(self) -> list[str]:
        names = [f"{PREFIX}_{key}" for key in KEYS]
        if self.persistence is None:
            return names
        return names[:2] if self.persistence else names[:1]

    def psi(self, read: Read) -> Floats:
        return np.exp(read(LOG_PSI))

    def log_psi(self, read: Read, index: Index) -> Floats:
        return read(LOG_PSI)[index]

    def next_lambda(self, last: Floats, rho: Floats | float, size: tuple[int, ...], rng: Rng) -> Floats:
        """From random numbers of fixed laws, which conditional forecasts can move one by one.

        After the count's first arrival, what it adds is half a non-central chi-square.
        """
        left = rho / (1 - rho) * (self.a / self.c) * last - rng.standard_exponential(size)
        root = rng.standard_normal(size) + np.sqrt(2 * np.maximum(left, 0.0))
        added = (left > 0) * 0.5 * (root**2 + rng.standard_normal(size) ** 2)
        return (1 - rho) * (self.c / self.a) * (rng.standard_gamma(self.a, size) + added)

    def future(self, read: Read, size: tuple[int, ...], rng: Rng) -> Iterator[StepScales]:
        rho = read(f"{PREFIX}_persistence") if self.persistence is None else self.persistence
        mixing = np.exp(read(f"{PREFIX}_log_lambda")) if self.persistence != 0 else np.zeros(size)
        while True:
            mixing = self.next_lambda(mixing, rho, size, rng)
            yield StepScales(mixing / rng.standard_gamma(self.c, size), mixing)


def from_settings(settings: str | None) -> StepLaw:
    """From the JSON that a result records, which random walks do not have."""
    if settings is None:
        return StepLaw()
    given = json.loads(settings)
    return TripleGammaSteps(given["a"], given["c"], given["persistence"])
