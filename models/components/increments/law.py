"""The scales of the coefficients' steps, as a result describes them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...kinds import Floats, Read, Rng

PREFIX = "increments"
"""Of a builder's variables, and the attribute that marks its result."""
KEYS = ("log_psi", "log_lambda", "persistence")
LOG_PSI = f"{PREFIX}_{KEYS[0]}"


@dataclass(frozen=True)
class TripleGammaSteps:
    """The dynamic triple gamma. A `persistence` of None is learned."""

    a: float
    c: float
    persistence: float | None

    def next_lambda(self, last: Floats, rho: Floats | float, size: tuple[int, ...], rng: Rng) -> Floats:
        """From random numbers of fixed laws, which conditional forecasts can move one by one.

        After the count's first arrival, what it adds is half a non-central chi-square.
        """
        left = rho / (1 - rho) * (self.a / self.c) * last - rng.standard_exponential(size)
        root = rng.standard_normal(size) + np.sqrt(2 * np.maximum(left, 0.0))
        added = (left > 0) * 0.5 * (root**2 + rng.standard_normal(size) ** 2)
        return (1 - rho) * (self.c / self.a) * (rng.standard_gamma(self.a, size) + added)

    def future(self, read: Read, size: tuple[int, ...], rng: Rng) -> Iterator[tuple[Floats, Floats]]:
        """psi and lambda at each later date. `read` gives the last date's variables by their key."""
        rho = read("persistence") if self.persistence is None else self.persistence
        mixing = np.exp(read("log_lambda")) if self.persistence != 0 else np.zeros(size)
        while True:
            mixing = self.next_lambda(mixing, rho, size, rng)
            yield mixing / rng.standard_gamma(self.c, size), mixing


def from_settings(settings: str) -> TripleGammaSteps:
    given = json.loads(settings)
    return TripleGammaSteps(given["a"], given["c"], given["persistence"])
