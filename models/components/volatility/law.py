"""The log variances, as a result describes them.

A law has R latent rows, each an AR(1): h_t - mean = persistence (h_(t-1) - mean) + scale e_t. The first rows
belong to the V errors, which are those of the series and then those of any factors. Any further rows are
*shared*: they are added to the log variance of every error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...kinds import Floats, Read, Rng

PREFIX = "volatility"
"""Of the variables in a builder's model."""

LOG_VARIANCE, INNOVATIONS = "log_variance", f"{PREFIX}_innovations"

FACTOR = "factor"
"""The dim of any factors, and the prefix of the variables of their volatility."""

FACTOR_VARIANCE, LOADING = f"{FACTOR}_{LOG_VARIANCE}", "loading"


class NormalMixture(NamedTuple):
    """The distribution of a step e_t. Its components have mean zero."""

    weights: Floats
    sds: Floats

    def draw(self, size: tuple[int, ...], rng: Rng) -> Floats:
        normals = rng.standard_normal(size)
        if len(self.sds) == 1:
            return self.sds[0] * normals
        return self.sds[self.weights.cumsum()[:-1].searchsorted(rng.random(size))] * normals

    def log_density(self, steps: Floats) -> Floats:
        """But for a constant."""
        each = np.log(self.weights / self.sds) - 0.5 * (steps[..., None] / self.sds) ** 2
        return np.logaddexp.reduce(each, axis=-1)


class Dynamics(NamedTuple):
    """Draws (..., R) of the rows' parameters, or numbers that hold for all."""

    mean: Floats | float
    persistence: Floats | float
    scale: Floats | float
    first_precision: Floats | float = 1.0
    """The first date is mean + scale e / sqrt(first_precision)."""

    def after(self, latent: Floats, steps: Floats) -> Floats:
        return self.mean + self.persistence * (latent - self.mean) + self.scale * steps

    def changes(self, paths: Floats, axis: int) -> Floats:
        """scale e_t of paths whose dates run along that axis. The parameters have length 1 there."""
        deviations = paths - self.mean
        first, later = np.split(deviations, [1], axis)
        later = later - self.persistence * np.delete(deviations, -1, axis)
        return np.concatenate([first * np.sqrt(self.first_precision), later], axis)


@dataclass(frozen=True)
class Law:
    """The name under which results record a volatility model, and the names of its parameters.

    Without a persistence the path is a random walk from the mean. Without a scale it is constant, and the
    parameter is the variance itself. An argument `read` gives draws of a variable, with its rows last.
    """

    name: str
    mean: str
    persistence: str | None = None
    scale: str | None = None
    prefixes: tuple[str, ...] = ("",)
    """Of the variables of each group of rows. The first group is the series', and the others have mean 0."""
    n_shared: ClassVar[int] = 0

    @property
    def changes(self) -> bool:
        return self.scale is not None

    @property
    def stationary(self) -> bool:
        return self.persistence is not None

    @property
    def step(self) -> NormalMixture:
        return NormalMixture(np.ones(1), np.ones(1))

    @property
    def variables(self) -> list[str]:
        """The parameters as a result names them."""
        parts = [f"{PREFIX}_{part}" for part in (self.persistence, self.scale) if part]
        return [f"{PREFIX}_{self.mean}", *(prefix + part for prefix in self.prefixes for part in parts)]

    @property
    def paths(self) -> list[str]:
        """The variables that lie on the dates."""
        return [prefix + LOG_VARIANCE for prefix in self.prefixes]

    def attributes(self) -> dict[str, str | float]:
        """What a result's description records."""
        return {
            PREFIX: self.name,
            f"{PREFIX}_changes": int(self.changes),
            f"{PREFIX}_variables": " ".join(self.variables),
        }

    def as_recorded(self, attributes: Mapping[str, str | float]) -> Self:
        """The law of this name that wrote those attributes."""
        return self

    def with_factors(self) -> Self:
        return replace(self, prefixes=("", f"{FACTOR}_"))

    def latent(self, read: Read) -> Floats:
        """The rows (..., R). A result holds the errors' whole log variances, with the shared rows added."""
        rows = self._rows(read, LOG_VARIANCE)
        if not self.n_shared:
            return rows
        whole, shared = np.split(rows, [-self.n_shared], axis=-1)
        return np.concatenate([whole - shared.sum(axis=-1, keepdims=True), shared], axis=-1)

    def log_variances(self, latent: Floats) -> Floats:
        """Those of the errors (..., V)."""
        return with_shared_rows(latent, latent.shape[-1] - self.n_shared)

    def dynamics(self, read: Read) -> Dynamics:
        """Of whole paths."""
        if not self.changes:
            return Dynamics(0.0, 1.0, 0.0)
        scale, mean = self._rows(read, f"{PREFIX}_{self.scale}"), read(f"{PREFIX}_{self.mean}")
        mean = np.concatenate([mean, np.zeros_like(scale[..., mean.shape[-1] :])], axis=-1)
        if not self.stationary:
            return Dynamics(mean, 1.0, scale)
        persistence = self._rows(read, f"{PREFIX}_{self.persistence}")
        return Dynamics(mean, persistence, scale, 1 - persistence**2)

    def ahead(self, read: Read) -> Dynamics:
        """Of the dates after a known one, which do not depend on where a random walk started."""
        if self.changes and not self.stationary:
            return Dynamics(0.0, 1.0, self._rows(read, f"{PREFIX}_{self.scale}"))
        return self.dynamics(read)

    def advance(self, read: Read, latent: Floats, rng: Rng) -> Floats:
        """Draw the next date's rows."""
        return self.ahead(read).after(latent, self.step.draw(latent.shape, rng)) if self.changes else latent

    def _rows(self, read: Read, name: str) -> Floats:
        groups = [read(prefix + name) for prefix in self.prefixes]
        return groups[0] if len(groups) == 1 else np.concatenate(groups, axis=-1)


def with_shared_rows(latent: Floats, n_errors: int) -> Floats:
    """The first rows along the last axis, each plus the sum of the others."""
    return latent[..., :n_errors] + latent[..., n_errors:].sum(axis=-1, keepdims=True)
