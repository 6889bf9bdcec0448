"""Sequential Monte Carlo over a simulation's inputs: a posterior draw and the random numbers that follow it.

The likelihood is brought in by stages (Del Moral, Doucet and Jasra 2006). Each stage resamples the particles
and moves them by Metropolis steps. A proposal leaves the inputs' own law as it is, so the ratio of the
likelihoods decides.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize

from ..kinds import Floats, Integers, Rows
from .arguments import check_memory
from .numbers import Numbers

_KEPT = 0.7  # The share of effective particles that the weights of one stage leave.
_DIVERSE = 0.25  # The share that the Metropolis steps then restore.
_ACCEPTED = 0.3
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 16  # Of one stage.


LogLikelihood = Callable[[Rows, Integers, Numbers], Floats]
"""Of the particles in a batch, if they had these posterior draws and these numbers."""


class Population:
    """They start at the posterior draws `source`, may move to any in the `pool`, and have `sweeps` left."""

    def __init__(
        self,
        log_likelihood: LogLikelihood,
        source: Integers,
        pool: Integers,
        batches: list[Rows],
        sweeps: int,
        rng: np.random.Generator,
    ) -> None:
        self.source, self.pool, self.batches, self.sweeps, self.rng = (
            source.copy(),
            pool,
            batches,
            sweeps,
            rng,
        )
        self.log_likelihood, self.current = log_likelihood, np.empty(len(source))
        self.numbers: list[Any] = []
        for rows in batches:
            self.current[rows] = log_likelihood(rows, source[rows], first := Numbers(rng))
            if not self.numbers:
                width = sum(own.shape[1] for own in first.given)
                check_memory((len(source), width), "Use fewer draws, or conditions that end sooner.")
                self.numbers = [np.empty((len(source), own.shape[1]), own.dtype) for own in first.given]
            for kept, own in zip(self.numbers, first.given, strict=True):
                kept[rows] = own
        self.power, self.step = 0.0, 0.5
        self.inflation = 1.0
        """Roughly, the particles for each independent set of numbers. Copies raise it and moves lower it."""

    @property
    def is_diverse(self) -> bool:
        return not self.numbers or self.inflation <= 1 / _DIVERSE

    def repeat(self, rows: Rows, step: Floats | None = None) -> Numbers:
        """The numbers of some particles, or a step from them."""
        return Numbers(self.rng, [own[rows] for own in self.numbers], step)

    def stages(self) -> Iterator[float]:
        """Raise the likelihood's power to 1, and yield it after each stage."""
        while self.power < 1:
            logs, rest = self.current - self.current.max(), 1 - self.power
            # Where nothing can move, stages would only add the noise of resampling.
            rise = _largest_rise(logs, rest) if self.numbers and self.sweeps else rest
            self.power = 1.0 if rise == rest else self.power + rise
            self.take(_resampled(np.exp(rise * logs), self.rng))
            self.move()
            yield self.power

    def take(self, parents: Integers) -> None:
        """Replace the particles by these."""
        self.source, self.current = self.source[parents], self.current[parents]
        for own in self.numbers:
            own[:] = own[parents]
        self.inflation = min(self.inflation * len(parents) / effective_number(parents), len(parents))

    def aim_at(self, log_likelihood: LogLikelihood) -> None:
        """Go on under another likelihood."""
        self.log_likelihood = log_likelihood
        for rows in self.batches:
            self.current[rows] = log_likelihood(rows, self.source[rows], self.repeat(rows))

    def move(self) -> None:
        """Part the copies again, in rounds of two sweeps over the numbers and one over the draws."""
        for turn in range(3 * _MOST_ROUNDS if self.numbers else 0):
            if not self.sweeps or (turn >= 3 * _FEWEST_ROUNDS and self.is_diverse):
                return
            self.sweeps -= 1
            if turn % 3 == 1:
                self._sweep(self.rng.choice(self.pool, len(self.source)), None)
                continue
            # Draws with much drift need shorter steps than the others.
            step = np.minimum(self.step * 2 ** self.rng.uniform(-1, 1, len(self.source)), 1.0)
            taken = self._sweep(self.source, step)
            self.inflation = 1 + (self.inflation - 1) * (1 - np.mean(taken * step**2))
            self.step = min(self.step * np.exp(2 * (taken.mean() - _ACCEPTED)), 2.0)

    def _sweep(self, source: Integers, step: Floats | None) -> Any:
        """Propose these draws, and numbers a step away. Returns which particles moved."""
        taken, threshold = np.empty(len(source), bool), -self.rng.standard_exponential(len(source))
        for rows in self.batches:
            numbers = self.repeat(rows, None if step is None else step[rows])
            proposed = self.log_likelihood(rows, source[rows], numbers)
            taken[rows] = own = threshold[rows] < self.power * (proposed - self.current[rows])
            pairs = [(self.source, source[rows]), (self.current, proposed)]
            for old, new in [*pairs, *zip(self.numbers, numbers.given, strict=True)]:
                old[rows][own] = new[own]
        return taken


def effective_number(source: Integers) -> float:
    """Of distinct values, as Kish counts those of a weighted sample."""
    return float(len(source) ** 2 / np.sum(np.bincount(source) ** 2))


def _largest_rise(logs: Floats, most: float) -> float:
    """Of the power, up to `most`, whose weights leave enough of the particles that have any likelihood."""
    logs = logs[np.isfinite(logs)]

    def surplus(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * logs)
        return float(weights.mean() ** 2 / np.mean(weights**2) - _KEPT)

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.brentq(surplus, np.log(0.01 / -logs.min()), np.log(most), xtol=1e-3)))


def _resampled(weights: Floats, rng: np.random.Generator) -> Integers:
    """Systematic resampling. Survivors keep their places, and with them the shocks of a plain forecast."""
    places, edges = np.arange(len(weights)), np.cumsum(weights)
    counts = np.diff(np.floor(edges / edges[-1] * len(weights) + rng.random()), prepend=0).astype(int)
    places[counts == 0] = rng.permutation(np.repeat(places, np.maximum(counts - 1, 0)))
    return places
