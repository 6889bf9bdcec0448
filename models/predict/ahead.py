"""The `Outlook` of a date after the sample, given some simulation of the coefficients' drift up to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..forms.system import System
from ..kinds import Floats, Integers, Rng
from .draws import Batch, Draws
from .future import Future
from .moments import conditional_moments
from .numbers import Numbers
from .outlook import Outlook, Values, VarianceLaw


@dataclass(frozen=True)
class Ahead:
    """An outcome of the chosen variables at the last date of ``exog``."""

    draws: Draws
    exog: Floats
    chosen: Sequence[int]
    outcome: Floats
    rng: Rng

    def outlook(self, rows: Integers) -> Outlook:
        """With one simulation of the drift in each row."""
        values = Values.joined(self._of_batch(batch, self.rng) for batch in self.draws.batches(rows))
        known = np.tile(self.draws.rounding[self.draws.last], (len(self.exog), 1))
        return Outlook(values, VarianceLaw.after(Batch(self.draws, rows), self.draws.last, known))

    def values(
        self, rows: Integers, earlier: Sequence[Floats] = (), step: float | None = None
    ) -> tuple[Values, list[Floats]]:
        """The values and the drift's random numbers, which are new or a `step` from `earlier` ones."""
        parts, given, first = [], [], 0
        for batch in self.draws.batches(rows):
            numbers = Numbers(self.rng, [own[first : first + batch.count] for own in earlier], step)
            parts.append(self._of_batch(batch, numbers))
            given.append(numbers.given)
            first += batch.count
        return Values.joined(parts), [np.concatenate(own) for own in zip(*given, strict=True)]

    def _of_batch(self, batch: Batch, for_drift: Rng | Numbers) -> Values:
        future, sources = Future(batch, self.exog, self.rng, for_drift), []

        def systems() -> Iterator[System]:
            for system in future.systems():
                sources.append(batch.error_sources(future.coefficients))
                yield system

        (moments,) = conditional_moments(future, [len(self.exog)], self.chosen, systems())
        pairs = zip(moments.loadings[::-1], sources, strict=True)
        loadings = np.stack([(loading @ source.loadings).mT for loading, source in pairs], axis=1)
        return Values(self.outcome - moments.mean, loadings, sources[0].correlation, moments.drift)
