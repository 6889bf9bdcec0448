"""The hyperparameters' posterior, with the coefficients and the covariance integrated out.

As in Giannone, Lenza and Primiceri (2015). A point is a vector of unconstrained values.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..components.errors.law import DECAY
from ..kinds import Floats
from ..notices import AccuracyWarning, warn
from ..priors.minnesota import HYPERPRIORS
from .extremes import DECAY_PRIOR, SCALES, Extremes
from .posterior import TIGHTNESSES, Posterior, reduce_rows
from .proposal import Proposal, log_gamma_prior

_BOUND = 25.0  # The hyperpriors leave nothing beyond it, and the factorisation would lose its digits.
_ROUNDS, _POINTS = 3, 150


class Approximation(NamedTuple):
    """A proposal that importance sampling has fitted to the posterior, and that sample."""

    proposal: Proposal
    points: Floats
    log_weights: Floats


@dataclass(frozen=True, eq=False)
class Hierarchy:
    base: Posterior
    """It holds the values that are fixed."""
    learned: tuple[str, ...]
    """Some of `HYPERPRIORS`. The scales of any extreme dates, and their decay, follow them in a point."""
    extremes: Extremes | None

    def values(self, point: Floats) -> dict[str, Any]:
        """By their names in the graph."""
        count = len(self.learned)
        values = dict(zip(self.learned, np.exp(point[:count]), strict=True))
        if self.extremes:
            values |= {SCALES: 1 + np.exp(point[count:-1]), DECAY: special.expit(point[-1])}
        return values

    def given(self, values: dict[str, Any]) -> Posterior:
        scale = self.extremes and self.extremes.error_scale(values[SCALES], values[DECAY])
        own: dict[str, Any] = {name: float(values[name]) for name in self.learned}
        return replace(self.base, **own, error_scale=scale, reduced=self._reduced)

    @cached_property
    def _reduced(self) -> Any:
        return reduce_rows(self.base, self.extremes.positions[0] if self.extremes else None)

    def _log_prior(self, point: Floats) -> float:
        """With the Jacobian."""
        total, count = 0.0, len(self.learned)
        for name, x in zip(self.learned, point, strict=False):
            total += float(log_gamma_prior(x, HYPERPRIORS[name]))
        if self.extremes:
            (a, b), x = DECAY_PRIOR, point[-1]
            total += np.sum(point[count:-1] - 2 * np.logaddexp(0, point[count:-1]))
            total += a * x - (a + b) * np.logaddexp(0, x) - special.betaln(a, b)
        return total

    def evaluate(self, point: Floats) -> tuple[float, Posterior]:
        """The joint log density of the point and the data."""
        if np.abs(point).max() > _BOUND:
            return -np.inf, self.base
        posterior = self.given(self.values(point))
        return posterior.log_marginal_likelihood + self._log_prior(point), posterior

    def _maximum(self, start: Floats, jacobian: bool) -> Any:
        def loss(point: Floats) -> float:
            change = (
                point[:-1].sum() + np.log(stats.logistic.pdf(point[-1])) if self.extremes else point.sum()
            )
            return -self.evaluate(point)[0] + (0.0 if jacobian else change)

        bounds = [(1 - _BOUND, _BOUND - 1)] * len(start)
        return optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-6}).x

    @cached_property
    def _peak(self) -> Floats:
        """In the unconstrained values. Grids come first, since a tightness can have several modes."""
        start = np.zeros(len(self.learned))
        if self.extremes:
            start = np.r_[start, np.ones(len(self.extremes.positions) + 1)]
        for k in [*range(len(self.learned))] * 2:
            starts = [np.r_[start[:k], value, start[k + 1 :]] for value in np.log(TIGHTNESSES)]
            start = max(starts, key=lambda point: self.evaluate(point)[0])
        return self._maximum(start, jacobian=True)

    @cached_property
    def mode(self) -> Posterior:
        """At the peak of the hyperparameters' own density."""
        return self.given(self.values(self._maximum(self._peak, jacobian=False)))

    def _curvature(self) -> Floats:
        steps = 0.02 * np.eye(len(self._peak))

        def second(a: Floats, b: Floats) -> float:
            corners = [self.evaluate(self._peak + change)[0] for change in (a + b, -a - b, a - b, b - a)]
            return (corners[2] + corners[3] - corners[0] - corners[1]) / 0.04**2

        return np.array([[second(a, b) for b in steps] for a in steps])

    @cached_property
    def approximation(self) -> Approximation:
        """It has random numbers of its own, so that a model has one marginal likelihood."""
        values, vectors = np.linalg.eigh(self._curvature())
        center, shape = self._peak, vectors / np.maximum(values, 0.25) @ vectors.T
        rng, size = np.random.default_rng(0), len(center)
        for _ in range(_ROUNDS):
            proposal = Proposal(center, shape, [HYPERPRIORS[name] for name in self.learned])
            points = proposal.draw(_POINTS * (size + 1), rng)
            log_weights = np.array([self.evaluate(point)[0] for point in points]) - proposal.log_density(
                points
            )
            weights = special.softmax(log_weights)
            # The moments move as far as the effective number of points warrants.
            trust = 1 / (1 + 2 * size * np.sum(weights**2))
            moved = (points - weights @ points).T * weights @ (points - weights @ points)
            center, shape = center + trust * (weights @ points - center), shape + trust * (moved - shape)
        return Approximation(proposal, points, log_weights)

    @property
    def log_marginal_likelihood(self) -> float:
        log_weights = self.approximation.log_weights
        if (error := np.sqrt(special.softmax(log_weights).var() * len(log_weights))) > 0.2:
            warn(
                AccuracyWarning,
                f"The log marginal likelihood has a Monte Carlo error of {error:.1f} or more.",
            )
        return float(special.logsumexp(log_weights) - np.log(len(log_weights)))

    def chain(self, rng: np.random.Generator, thin: int | None) -> Iterator[tuple[dict[str, Any], Posterior]]:
        """Metropolis steps from a point of the importance sample, so that none need be discarded.

        Each sweep proposes from the approximation, and then a random step, which serves where that is poor.
        By default a draw takes more sweeps the more hyperparameters there are.
        """
        proposal, points, log_weights = self.approximation
        point = points[rng.choice(len(points), p=special.softmax(log_weights))]
        (density, posterior), size = self.evaluate(point), len(point)
        root = np.linalg.cholesky(proposal.shape) * 2.4 / np.sqrt(size)
        while True:
            for independent in (True, False) * (thin or 1 + size // 4):
                if independent:
                    new = proposal.draw(1, rng)[0]
                    ratio = -np.diff(proposal.log_density(np.array([point, new])))[0]
                else:
                    new, ratio = point + root @ rng.standard_normal(size), 0.0
                proposed, theirs = self.evaluate(new)
                if np.log(rng.random()) < proposed - density + ratio:
                    point, density, posterior = new, proposed, theirs
            yield self.values(point), posterior
