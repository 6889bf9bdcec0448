"""The `Outlook` of a date after the sample, and the moves on the coefficients' drift up to that date."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..forms.system import System
from ..kinds import Floats, Integers, Rng
from .draws import Batch, Draws
from .future import Future, increment_scales
from .moments import conditional_moments
from .outlook import Outlook, Values, VarianceLaw


class Drift(NamedTuple):
    """The coefficients' steps in N rows, with all that can make a step large as standard normals."""

    normals: Floats
    """(N, D, 1 or 2, coefficients): each step in its own sds, and under `increments` what widens that sd."""
    sds: Floats
    """(N, D, coefficients or 1), before that widening and relative to ``sqrt_theta``."""

    def of(self, rows: Integers | slice) -> "Drift":
        return Drift(self.normals[rows], self.sds[rows])

    def near(self, reach: float, rng: Rng) -> "Drift":
        """A proposal that is reversible under the prior (Cotter, Roberts, Stuart and White 2013)."""
        fresh = rng.standard_normal(self.normals.shape)
        return Drift(np.sqrt(1 - reach**2) * self.normals + reach * fresh, self.sds)


class _Steered(Future):
    """A future with a given drift."""

    def __init__(self, batch: Batch, exog: Floats, rng: Rng, given: Drift | None) -> None:
        super().__init__(batch, exog, rng)
        self.given = given

    def steps(self) -> Iterator[tuple[Floats, Floats]]:
        assert self.given and self.sqrt_theta is not None
        law = self.batch.draws.increments
        for normals, sds in zip(*(part.swapaxes(0, 1) for part in self.given), strict=True):
            # A Gamma(c) variable is a Gamma(c + 1) one times a uniform to the power 1 / c.
            widening = np.exp(-log_ndtr(normals[:, 1]) / (2 * law.c)) if law else 1.0
            yield self.sqrt_theta * sds * widening, normals[:, 0]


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
        batches = self.draws.batches(rows)
        values = Values.joined(self._of_batch(batch, self.drift(batch.rows)) for batch in batches)
        known = np.tile(self.draws.rounding[self.draws.last], (len(self.exog), 1))
        return Outlook(values, VarianceLaw.after(Batch(self.draws, rows), self.draws.last, known))

    def drift(self, rows: Integers) -> Drift | None:
        """From its law, if the coefficients drift."""
        if not self.draws.time_varying:
            return None
        law, dates, size = self.draws.increments, len(self.exog), self.draws.dataset.sizes["coefficient"]
        normals = self.rng.standard_normal((len(rows), dates, 2 if law else 1, size))
        if law is None:
            return Drift(normals, np.ones((len(rows), dates, 1)))
        scales = islice(increment_scales(Batch(self.draws, rows), (len(rows), size), self.rng), dates)
        mixing = np.stack([own for _, own in scales], axis=1)
        return Drift(normals, np.sqrt(mixing / self.rng.standard_gamma(law.c + 1, mixing.shape)))

    def values(self, rows: Integers, drift: Drift) -> Values:
        parts, first = [], 0
        for batch in self.draws.batches(rows):
            parts.append(self._of_batch(batch, drift.of(slice(first, first := first + len(batch.rows)))))
        return Values.joined(parts)

    def _of_batch(self, batch: Batch, drift: Drift | None) -> Values:
        future, sources = _Steered(batch, self.exog, self.rng, drift), []

        def systems() -> Iterator[System]:
            for system in future.systems():
                sources.append(batch.error_sources(future.coefficients))
                yield system

        (moments,) = conditional_moments(future, [len(self.exog)], self.chosen, systems())
        pairs = zip(moments.loadings[::-1], sources, strict=True)
        loadings = np.stack([(loading @ source.loadings).mT for loading, source in pairs], axis=1)
        return Values(self.outcome - moments.mean, loadings, sources[0].correlation, moments.drift)
