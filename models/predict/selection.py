"""Posterior draws, with their future coefficients and volatilities, given the conditions.

The shocks and the ragged end are integrated out, so the conditions have a normal density. Weighting by it
gives the posterior of a fit that has them as data.
"""

from collections.abc import Iterator

import numpy as np

from ..kinds import Floats, Integers, Rng, Rows
from .draws import Batch, Draws
from .future import Future
from .metropolis import Population
from .numbers import Numbers
from .ragged import Gaussian
from .repeats import with_rounding
from .restricted import Restricted, log_density, triangular, whitened
from .revised import Revised, Smoothing

_FEW, _FEW_SHARE = 40, 0.04  # With as many effective draws, quantiles were within 0.1 sd of a new fit.
_NORMAL_SHARES = (0.0, 0.75, 1.0)  # Of the smoothing. Each is tried if the one before leaves few draws.
_MEANS = "condition means"
_TARGETS, _CANDIDATES = 64, 1024


class Selection:
    """One particle for each path. `offsets` (S, q) lead from the conditions' means to each path's targets.

    Attributes
    ----------
    smoothing
        None, unless too few of the draws themselves fit the conditions.
    """

    def __init__(
        self,
        draws: Draws,
        restricted: Restricted,
        exog: Floats,
        offsets: Floats,
        pool: Integers,
        sweeps: int,
        rng: Rng,
    ) -> None:
        self.draws, self.restricted = with_rounding(draws, restricted), restricted
        self.exog = exog[: restricted.reach]
        self.offsets, self.pool, self.sweeps, self.rng = offsets, pool, sweeps, rng
        self.few = min(_FEW, _FEW_SHARE * len(pool))
        self.smoothing: Smoothing | None = None

    def stages(self) -> Iterator[float]:
        """Choose the particles. Yields the likelihood's power, which starts anew with each smoothing."""
        for share in _NORMAL_SHARES:
            if share:
                self.smoothing = Smoothing(self.draws, self.pool, {_MEANS: self.restricted.means}, share)
            for power in self._run():
                yield power
                if share < 1 and self.particles.effective_draws < self.few:
                    break
            else:
                return

    @property
    def effective(self) -> float:
        """The effective number of posterior draws, or of simulated futures if those are fewer."""
        particles = self.particles
        futures = len(particles.source) / particles.inflation if particles.numbers else np.inf
        return min(particles.effective_draws, futures, len(self.pool))

    def revised(self, source: Integers, numbers: Numbers) -> Revised:
        """The draws of some particles. Any smoothing takes the first of their numbers."""
        return Revised(self.draws, source, self.smoothing.shifts(source, numbers) if self.smoothing else {})

    def means(self, revised: Revised, rows: Rows) -> Floats:
        """Of the restrictions, (., q)."""
        return self.restricted.means[revised.source[rows]] + (
            revised.shifts[_MEANS][rows] if self.smoothing else 0.0
        )

    def unknown(self, batch: Batch) -> Gaussian:
        """The ragged end of a batch of revised draws."""
        if self.smoothing:
            return self.restricted.ragged.given(batch)
        return self.restricted.unknown.of(batch.draws.source[batch.rows])

    def _run(self) -> Iterator[float]:
        source, batches = np.arange(self.draws.count), [batch.rows for batch in self.draws.batches()]
        outside = ~np.isin(source, self.pool)
        source[outside] = self.rng.choice(self.pool, outside.sum())
        self.particles = Population(self._blurred, source, self.pool, batches, self.sweeps, self.rng)
        if not np.isfinite(self.particles.current).any():
            raise ValueError("The forecasts of all draws overflow before they reach the conditions.")
        yield from self.particles.stages()
        if self.offsets.any():
            self.particles.take(self._for_own_targets())
            if self.particles.numbers:
                self.particles.aim_at(self._of_own_targets)
                self.particles.move()
            yield 1.0
        if outside.any():  # The paths in those places will be dropped, and must be like the others.
            order = self.rng.permutation(len(source))
            self.particles.take(order)
            self.offsets = self.offsets[order]

    def _laws(self, source: Integers, numbers: Numbers) -> Iterator[tuple[slice, Floats, Floats]]:
        """For some particles at a time: the imposed means less their forecasts, and the errors' effects."""
        restricted, revised = self.restricted, self.revised(source, numbers)
        batch = Batch(revised, slice(None))
        future = Future(batch, self.exog, numbers)
        systems, start = list(future.systems()), restricted.on_start(self.unknown(batch))
        gaps = self.means(revised, batch.rows) - restricted.values(future, systems, noise=False)
        for effects in restricted.effects(future, systems):
            own, joined = effects.joined(gaps, start)
            yield effects.rows, own[:, restricted.imposed], joined[:, restricted.imposed]

    def _blurred(self, _: Rows, source: Integers, numbers: Numbers) -> Floats:
        """The log likelihood if soft conditions were noisy data, which covers the targets of all paths."""
        logs, sd = np.empty(len(source)), self.restricted.sd[self.restricted.imposed]
        for rows, gaps, effects in self._laws(source, numbers):
            noise = np.tile(np.diag(sd)[:, sd > 0], (len(gaps), 1, 1))
            root = triangular(np.concatenate([effects, noise], axis=2))
            logs[rows] = log_density(root, whitened(root, gaps))
        return logs

    def _of_own_targets(self, paths: Rows, source: Integers, numbers: Numbers) -> Floats:
        logs, offsets = np.empty(len(source)), self.offsets[paths, self.restricted.imposed]
        for rows, gaps, effects in self._laws(source, numbers):
            root = triangular(effects)
            logs[rows] = log_density(root, whitened(root, gaps + offsets[rows]))
        return logs

    def _for_own_targets(self) -> Integers:
        """A particle for each path, by its density of that path's targets.

        Resampling all paths together would favour the likelier targets, and narrow a soft condition.
        """
        particles, imposed = self.particles, np.array(self.restricted.imposed)
        hard, parts = np.count_nonzero(self.restricted.sd[imposed] == 0), []
        for rows in particles.batches:
            for _, gaps, effects in self._laws(particles.source[rows], particles.repeat(rows)):
                white = whitened(root := triangular(effects), gaps)
                inverse = np.linalg.inv(root[:, hard:, hard:]).mT
                parts.append((log_density(root, white[:, :hard]), white[:, hard:], inverse))
        heights, white, inverse = map(np.concatenate, zip(*parts, strict=True))
        heights -= particles.current
        chosen, offsets = np.empty(len(heights), int), self.offsets[:, imposed[hard:]]
        for first in range(0, len(chosen), _TARGETS):
            rows, some = slice(first, first + _TARGETS), self.rng.permutation(len(chosen))[:_CANDIDATES]
            distances = np.sum((white[some, :, None] + inverse[some] @ offsets[rows].T) ** 2, axis=1)
            logs = heights[some, None] - distances / 2
            sums = np.exp(logs - logs.max(axis=0)).cumsum(axis=0)
            chosen[rows] = some[np.sum(sums < sums[-1] * self.rng.random(sums.shape[1]), axis=0)]
        return chosen
