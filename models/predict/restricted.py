"""The values that conditions restrict, as a linear function of the future shocks and of the ragged end.

Given a draw and its future coefficients and volatilities, they are m + D u + G v. Here u are the standard
normal shocks, and v is the *start*: the missing lags of the first step, and the restrictions' means, which
hold what a sum or a level takes from missing values.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..components.gaps.labels import MISSING
from ..forms.system import System, times
from ..kinds import Floats
from .conditions import Restriction, independent
from .draws import Batch, Draws
from .future import Future
from .moments import loadings_of
from .ragged import Gaussian, RaggedEnd
from .revised import Revised

_CHUNK = 2**20  # Numbers in the matrices D that are held at once.


class Effects(NamedTuple):
    """On the q restricted values less their means, in some of a batch's draws."""

    rows: slice
    of_shocks: Floats
    """D, (., q, dates, M)."""
    of_start: Floats
    """G, (., q, start)."""

    def joined(self, gaps: Floats, start: Gaussian) -> Gaussian:
        """The batch's `gaps` (S, q) if the start moves by that, and the effects of u and then of its e."""
        of_shocks = self.of_shocks.reshape(*self.of_shocks.shape[:2], -1)
        return Gaussian(
            gaps[self.rows] - times(self.of_start, start.mean[self.rows]),
            np.concatenate([of_shocks, self.of_start @ start.root[self.rows]], axis=2),
        )

    def driven(self, directions: Floats) -> Floats:
        """Those (., q, dates shocks) of the batch's `directions` (S, dates, M, shocks) of the errors."""
        driven = (self.of_shocks.swapaxes(1, 2) @ directions[self.rows]).swapaxes(1, 2)
        return driven.reshape(*driven.shape[:2], -1)


class Restricted:
    """Of the restrictions that `read` gives for any draws."""

    def __init__(self, draws: Draws, read: Callable[[Draws], list[Restriction]]) -> None:
        design, self.restrictions = draws.design, read(draws)
        self.imposed = independent(self.restrictions)
        """Those that the others do not imply, the hard ones first."""
        self.sd = np.array([one.sd for one in self.restrictions])
        self.reach = 1 + max(np.flatnonzero(one.weights)[-1] for one in self.restrictions)
        """Shocks after so many dates stay as they are."""
        self.weights = np.zeros((self.reach, len(self.sd), len(design.variables)))
        for k, one in enumerate(self.restrictions):
            self.weights[:, k, one.variable] = one.weights[: self.reach]

        self.missing_lags = np.flatnonzero(np.isnan(design.series[::-1][: design.lags]))
        self.start = self._start(draws, self.restrictions)
        self.means = self.start[:, len(self.missing_lags) :]
        self.ragged = RaggedEnd(draws)
        each = [self.ragged.given(batch) for batch in draws.batches()]
        self.unknown = Gaussian(*map(np.concatenate, zip(*each, strict=True)))
        """The ragged end of each draw."""
        # The start is linear in the missing values, so one step along each direction gives its slopes.
        steps = np.pad(self.ragged.on_missing, [(1, 0), (0, 0)])
        probes = Revised(draws, np.zeros(len(steps), int), {MISSING: steps})
        probed = self._start(probes, read(probes))
        self._slopes = probed[1:] - probed[0]

    def _start(self, draws: Draws, restrictions: list[Restriction]) -> Floats:
        lags = Batch(draws, slice(None)).recent(draws.design.lags)[:, ::-1]
        lags = lags.reshape(len(lags), -1)[:, self.missing_lags]
        columns = [*lags.T, *(one.mean for one in restrictions)]
        return np.column_stack([np.broadcast_to(column, draws.count) for column in columns])

    def on_start(self, unknown: Gaussian) -> Gaussian:
        """What a move along the ragged end's directions adds to the start."""
        return Gaussian(unknown.mean @ self._slopes, self._slopes.T @ unknown.root)

    def values(self, future: Future, systems: list[System], *, noise: bool) -> Floats:
        """(S, q), along a path."""
        path = zip(self.weights, future.run(systems, noise=noise), strict=False)
        return np.sum([(future.center + y) @ weights.T for weights, (_, y) in path], axis=0)

    def effects(self, future: Future, systems: list[System]) -> Iterator[Effects]:
        """For some of the batch's draws at a time."""
        size, lag_columns = max(1, _CHUNK // self.weights.size), future.batch.draws.lag_columns
        for first in range(0, len(future.beta), size):
            rows = slice(first, first + size)
            some = [system.of(rows) for system in systems[: self.reach]]
            pairs = list(zip(loadings_of(some, lag_columns, self.weights)[::-1], some, strict=True))
            of_shocks = np.stack([loading @ system.impact for loading, system in pairs], axis=2)
            yield Effects(rows, of_shocks, self._of_start(pairs, lag_columns))

    def _of_start(self, pairs: list[tuple[Floats, System]], lag_columns: slice) -> Floats:
        count, values, variables = pairs[0][0].shape
        effects = np.zeros((count, values, len(self.missing_lags) + values))
        effects[..., -values:] = -np.eye(values)
        for step, (loading, system) in enumerate(pairs):
            columns = lag_columns.start + step * variables + self.missing_lags
            if len(columns := columns[columns < lag_columns.stop]):
                slopes = system._replace(slopes=system.slopes[..., columns]).reduced_slopes()
                effects[..., : len(columns)] += loading @ slopes
        return effects


def whitened(root: Floats, gaps: Floats) -> Floats:
    """R^-T gaps for D' = QR. Squaring D would lose the digits of an explosive draw."""
    white = np.empty(gaps.shape)
    with np.errstate(divide="ignore"):
        for k in range(gaps.shape[1]):
            white[:, k] = (gaps[:, k] - np.einsum("sj,sj->s", root[:, :k, k], white[:, :k])) / root[:, k, k]
    return white


def triangular(effects: Floats) -> Floats:
    """The R of D' = QR."""
    return np.asarray(np.linalg.qr(effects.mT, mode="r"))


def log_density(root: Floats, white: Floats) -> Floats:
    """Normal, but for a constant. A path that has overflowed meets no condition."""
    logs = -np.sum(white**2, axis=1) / 2 - np.log(np.abs(root.diagonal(axis1=1, axis2=2))).sum(axis=1)
    return np.where(np.isfinite(logs), logs, -np.inf)
