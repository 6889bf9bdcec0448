"""Sequential Monte Carlo over a simulation's inputs: a posterior draw and the random numbers that follow it.

The likelihood is brought in by stages. Each stage resamples the particles and moves them by Metropolis
steps. A proposal leaves the inputs' own law as it is, so the ratio of the likelihoods decides.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..kinds import Flags, Floats, Integers, Rng, Rows
from ..weights import effective_number, resampled
from .arguments import check_memory
from .numbers import Numbers
from .tempering import Tempering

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
        rng: Rng,
    ) -> None:
        self.source, self.pool, self.batches, self.sweeps, self.rng = (
            source.copy(),
            pool,
            batches,
            sweeps,
            rng,
        )
        self.log_likelihood, self.current = log_likelihood, np.empty(len(source))
        self.numbers: list[np.ndarray] = []
        for rows in batches:
            self.current[rows] = log_likelihood(rows, source[rows], first := Numbers(rng))
            if not self.numbers:
                width = sum(own.shape[1] for own in first.given)
                check_memory((len(source), width), "Use fewer draws, or conditions that end sooner.")
                self.numbers = [np.empty((len(source), own.shape[1]), own.dtype) for own in first.given]
            for kept, own in zip(self.numbers, first.given, strict=True):
                kept[rows] = own
        self.tempering, self.step = Tempering(), 0.5
        self.inflation = 1.0
        """Roughly, the particles for each independent set of numbers. Copies raise it and moves lower it."""

    @property
    def is_diverse(self) -> bool:
        return not self.numbers or self.inflation <= 1 / _DIVERSE

    @property
    def effective_draws(self) -> float:
        """Of the distinct posterior draws among the particles."""
        return effective_number(np.bincount(self.source))

    def repeat(self, rows: Rows, step: Floats | None = None) -> Numbers:
        """The numbers of some particles, or a step from them."""
        return Numbers(self.rng, [own[rows] for own in self.numbers], step)

    def stages(self) -> Iterator[float]:
        """Raise the likelihood's power to 1, and yield it after each stage."""
        while not self.tempering.is_finished:
            # Where nothing can move, stages would only add the noise of resampling.
            share = _KEPT if self.numbers and self.sweeps else 0.0
            logs = self.tempering.advance(self.current - self.current.max(), share)
            self.take(_parents(np.exp(logs), self.rng))
            self.move()
            yield self.tempering.power

    def take(self, parents: Integers) -> None:
        """Replace the particles by these."""
        self.source, self.current = self.source[parents], self.current[parents]
        for own in self.numbers:
            own[:] = own[parents]
        self.inflation = min(
            self.inflation * len(parents) / effective_number(np.bincount(parents)), len(parents)
        )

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

    def _sweep(self, source: Integers, step: Floats | None) -> Flags:
        """Propose these draws, and numbers a step away. Returns which particles moved."""
        taken, threshold = np.empty(len(source), bool), -self.rng.standard_exponential(len(source))
        for rows in self.batches:
            numbers = self.repeat(rows, None if step is None else step[rows])
            proposed = self.log_likelihood(rows, source[rows], numbers)
            taken[rows] = own = threshold[rows] < self.tempering.power * (proposed - self.current[rows])
            pairs = [(self.source, source[rows]), (self.current, proposed)]
            for old, new in [*pairs, *zip(self.numbers, numbers.given, strict=True)]:
                old[rows][own] = new[own]
        return taken


def _parents(weights: Floats, rng: Rng) -> Integers:
    """Survivors of the resampling keep their places, and with them the shocks of a plain forecast."""
    places = np.arange(len(weights))
    counts = np.bincount(resampled(weights, len(weights), rng), minlength=len(weights))
    places[counts == 0] = rng.permutation(np.repeat(places, np.maximum(counts - 1, 0)))
    return places
