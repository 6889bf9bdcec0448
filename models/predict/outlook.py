"""An outcome's Gaussian distribution as a function of the error variances that the data have not shown."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..components.volatility.law import Dynamics, NormalMixture, with_shared_rows
from ..forms.system import solve_rows
from ..kinds import Floats, Integers, Rng, Rows
from .draws import Batch

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# Far ahead, an explosive draw's correlation matrix is singular to rounding; this is that rounding.
_ROUNDING = 1e-13
_HOPELESS = 1e6  # Standard deviations.
_OUTLIER = np.log(50.0**2)  # The log factor of an error of 50 standard deviations.


class VarianceState(NamedTuple):
    """What decides the variances of V errors at D dates, in each of N rows."""

    steps: Floats
    """(N, D, R): those of the volatility's latent rows, in units of their scales."""
    nodes: Integers
    """(N, D, F): the position of each factor on the variances among `VarianceLaw.log_factors`."""

    def of(self, rows: Integers) -> "VarianceState":
        return VarianceState(self.steps[rows], self.nodes[rows])


class VarianceLaw(NamedTuple):
    """A variance is (exp(h) + known) times a factor, which takes one of K values.

    An error's h is its own AR(1) row, plus the shared rows that follow those of the V errors.
    """

    step: NormalMixture
    start: Floats  # (N, R), the rows before the first date
    mean: Floats  # (N, R)
    persistence: Floats  # (N, R)
    scale: Floats  # (N, R)
    known: Floats  # (N, D, V)
    log_factors: Floats  # (N, F, K), with F = V, or 1 if the errors of a date share a factor
    log_weights: Floats  # (N, F, K)

    @classmethod
    def after(cls, batch: Batch, position: int, known: Floats) -> "VarianceLaw":
        """For the dates after the fitted one numbered ``position``, with rounding variances (D, M)."""
        volatility, errors, start = batch.draws.volatility, batch.draws.errors, batch.latent(position)
        mean, persistence, scale, _ = (np.full(start.shape, part) for part in volatility.ahead(batch.read))
        mixture = errors.mixture(errors.parameters(batch.read, batch.count))
        size = start.shape[1] - volatility.n_shared
        known = np.tile(np.pad(known, [(0, 0), (0, size - known.shape[1])]), (batch.count, 1, 1))
        with np.errstate(divide="ignore"):
            log_factors, log_weights = map(np.log, mixture)
        return cls(volatility.step, start, mean, persistence, scale, known, log_factors, log_weights)

    @property
    def arrays(self) -> tuple[Floats, ...]:
        """The fields that differ between the N rows."""
        return self[1:]

    def of(self, rows: Rows) -> "VarianceLaw":
        return VarianceLaw(self.step, *(np.ascontiguousarray(part[rows]) for part in self.arrays))

    @property
    def _shape(self) -> tuple[int, int, int]:
        """Of the steps."""
        return len(self.start), self.known.shape[1], self.start.shape[1]

    def draw(self, rng: Rng) -> VarianceState:
        bounds = np.exp(self.log_weights).cumsum(axis=2)[..., :-1]
        nodes = [(rng.random((*bounds.shape[:2], 1)) > bounds).sum(axis=2) for _ in self.known[0]]
        return VarianceState(self.step.draw(self._shape, rng), np.stack(nodes, axis=1))

    def explanations(self) -> Iterator[VarianceState]:
        """Where to look for a peak: from ordinary errors, and from outliers at the last date."""
        nodes = self.log_weights.argmax(axis=2)[:, None].repeat(self.known.shape[1], axis=1)
        yield VarianceState(np.zeros(self._shape), nodes.copy())
        if self.log_factors.shape[2] > 1:
            nodes[:, -1] = np.abs(self.log_factors - _OUTLIER).argmin(axis=2)
            yield VarianceState(np.zeros(self._shape), nodes)

    def nearest(self, paths: Floats, log_factors: Floats) -> VarianceState:
        """The state behind these paths of the rows (N, D, R) and log factors (N, D, F)."""
        before = np.concatenate([self.start[:, None], paths[:, :-1]], axis=1)
        mean, persistence, scale = self.mean[:, None], self.persistence[:, None], self.scale[:, None]
        change = paths - mean - persistence * (before - mean)
        steps = np.divide(change, scale, out=np.zeros(change.shape), where=scale != 0)
        return VarianceState(steps, np.abs(log_factors[..., None] - self.log_factors[:, None]).argmin(axis=3))

    def log_prior(self, latent: VarianceState) -> Floats:
        """But for a constant."""
        of_steps = self.step.log_density(latent.steps).sum(axis=(1, 2))
        return _at(self.log_weights, latent.nodes).sum(axis=(1, 2)) + of_steps

    def sds(self, latent: VarianceState) -> Floats:
        """The errors' standard deviations (N, D, V)."""
        dynamics = Dynamics(self.mean, self.persistence, self.scale)
        paths, last = np.empty(self._shape), self.start
        for date in range(paths.shape[1]):
            paths[:, date] = last = dynamics.after(last, latent.steps[:, date])
        variances = np.exp(with_shared_rows(paths, self.known.shape[2])) + self.known
        return np.sqrt(variances * np.exp(_at(self.log_factors, latent.nodes)))


def _at(table: Floats, nodes: Integers) -> Floats:
    return np.take_along_axis(table, nodes.mT, axis=2).mT


class Values(NamedTuple):
    """n values that are jointly normal given the variances, in each of N rows."""

    errors: Floats  # (N, n), the values less their means
    loadings: Floats  # (N, D, V, n), of the values on each error
    correlation: Floats  # (N, V, V), of a date's errors, or (N, 0, 0) if they are independent
    drift: Floats  # (N, n, n), the part of the covariance that the errors do not cause

    @classmethod
    def joined(cls, parts: Iterable["Values"]) -> "Values":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def of(self, rows: Integers) -> "Values":
        return Values(*(part[rows] for part in self))


class Outlook(NamedTuple):
    """Each row belongs to one posterior draw. The first `given` values are data, and the rest the outcome."""

    values: Values
    law: VarianceLaw
    given: int = 0
    drawn: VarianceState | None = None
    """The posterior draws' own latent values, if the dates lie in the sample."""

    def of(self, rows: Integers) -> "Outlook":
        return Outlook(
            self.values.of(rows), self.law.of(rows), self.given, self.drawn and self.drawn.of(rows)
        )

    def normal(self, latent: VarianceState) -> "Sequential":
        errors, loadings, correlation, drift = self.values
        scaled = loadings * self.law.sds(latent)[..., None]
        mixed = correlation[:, None] @ scaled if correlation.size else scaled
        shape = (len(errors), -1, errors.shape[1])
        covariance = drift + scaled.reshape(shape).mT @ mixed.reshape(shape)
        # A future that has overflowed gives the outcome no density, and must not stop the others.
        finite = np.isfinite(errors.sum(axis=1) + covariance.sum(axis=(1, 2)))
        covariance[~finite] = np.eye(errors.shape[1])
        return Sequential.at(np.where(finite[:, None], errors, _HOPELESS), covariance)

    def log_density(self, latent: VarianceState) -> Floats:
        """Of the outcome, given the data among the values."""
        return self.normal(latent).log_density(self.given)


class Sequential(NamedTuple):
    """Normal vectors (N, n), as a sequence of values that are each given the ones before."""

    scale: Floats  # (N, n), the standard deviations
    root: Floats  # (N, n, n), the Cholesky factor of the correlation
    scores: Floats  # (N, n), each error in standard deviations given the ones before

    @classmethod
    def at(cls, errors: Floats, covariance: Floats) -> "Sequential":
        scale = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        correlation = covariance / scale[:, :, None] / scale[:, None, :] + _ROUNDING * np.eye(errors.shape[1])
        root = np.asarray(np.linalg.cholesky(correlation), float)
        return cls(scale, root, solve_rows(root, (errors / scale)[..., None])[..., 0])

    @property
    def sds(self) -> Floats:
        """(N, n), of each value given the ones before."""
        return self.scale * np.diagonal(self.root, axis1=1, axis2=2)

    def white(self, vectors: Floats) -> Floats:
        """Vectors (N, ..., n) in the coordinates of the scores."""
        columns = vectors.reshape(len(vectors), -1, vectors.shape[-1]).mT / self.scale[..., None]
        return solve_rows(self.root, columns).mT.reshape(vectors.shape)

    def log_density(self, given: int = 0) -> Floats:
        """Of all values but the first `given`, given those."""
        return -(0.5 * self.scores**2 + np.log(self.sds) + _LOG_ROOT_2PI)[:, given:].sum(axis=1)
