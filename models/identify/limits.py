"""A pattern of signs and zeros at one date of some draws, and the importance weights of its zeros."""

from collections import defaultdict
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..forms.system import System
from ..kinds import Flags, Floats, Rows
from ..predict.draws import Batch
from .dynamics import lag_slopes, long_run, propagate
from .narratives import SIGNS
from .pattern import Pattern
from .rotations import Limits


class Frame(NamedTuple):
    """What rotations act on. The first axis of each array is the draw."""

    root: Floats
    """(M, M), a factor of the errors' covariance."""
    lasting: Floats
    """Its effects in the long run, NaN in a draw that has none; or itself, where no zero needs those."""
    limits: Limits

    def error_sizes(self) -> Floats:
        """(M,), the median over the draws of each error's standard deviation."""
        return np.median(np.linalg.norm(self.root, axis=2), axis=0)

    def of(self, rows: Rows | Flags) -> "Frame":
        return Frame(self.root[rows], self.lasting[rows], self.limits.of(rows))


def frame_of(pattern: Pattern, batch: Batch, system: System, turns: Floats) -> Frame:
    """`turns` are the draws' own orthogonal matrices, under which shared seeds give independent rotations."""
    variables, root = batch.design.variables, system.impact @ turns
    responses = propagate(lag_slopes(batch, system), root, np.isin(variables, pattern.cumulative))
    signed = [(own, h) for own in pattern.signs for h in own.horizons]
    rows = np.empty((len(root), len(signed), len(variables)))
    places = defaultdict(list)
    for k, (own, h) in enumerate(signed):
        places[h].append((k, own))
    for h, response in enumerate(islice(responses, 1 + pattern.horizon)):
        for k, own in places[h]:
            rows[:, k] = SIGNS[own.sign] * response[:, variables.index(own.variable)]
    lasting = long_run(batch, system, root) if any(own.in_long_run for own in pattern.zeros) else root
    zeros = np.empty((len(root), len(pattern.zeros), len(variables)))
    for k, zero in enumerate(pattern.zeros):
        zeros[:, k] = (lasting if zero.in_long_run else root)[:, variables.index(zero.variable)]
    rows[np.isnan(lasting[:, 0, 0])] = np.nan
    owners = [own.shock for own, _ in signed], [own.shock for own in pattern.zeros]
    ends = [np.cumsum([0, *map(own.count, pattern.searched)], dtype=np.int64) for own in owners]
    return Frame(root, lasting, Limits(rows, ends[0], zeros, ends[1]))


def joined(frames: list[Frame]) -> Frame:
    root, lasting, signs, zeros = (
        np.concatenate(arrays)
        for arrays in zip(*((*own[:2], own.limits.signs, own.limits.zeros) for own in frames), strict=True)
    )
    return Frame(root, lasting, frames[0].limits._replace(signs=signs, zeros=zeros))


def zero_weights(pattern: Pattern, frame: Frame, columns: Floats, lags: int, units: Floats) -> Floats:
    """The volume element of the structural parameters over that of the search, for rotations (n, M, shocks).

    Both are Gram determinants of the zeros' gradients: by the structural matrices, and by the rotation. A
    lasting effect depends on lags + 1 of those matrices, and an impact on one. The first determinant adds up
    effects on different series, so it takes each series in its `units` (M,).
    """
    rows, ends = frame.limits.zeros, frame.limits.zero_ends
    lasting = np.array([own.in_long_run for own in pattern.zeros])
    shocks = columns[:, :, np.repeat(np.arange(len(ends) - 1), np.diff(ends))]
    effects = np.where(lasting, frame.lasting @ shocks, frame.root @ shocks) / units[:, None]
    structural = (rows @ rows.mT) * (effects.mT @ effects) * (1 + lags * np.outer(lasting, lasting))
    log_square = np.linalg.slogdet(structural)[1]
    for j in np.flatnonzero(np.diff(ends)):
        own, earlier = rows[:, ends[j] : ends[j + 1]], columns[:, :, :j]
        left = own - own @ earlier @ earlier.mT
        log_square -= np.linalg.slogdet(left @ left.mT)[1]
    return np.exp(log_square / 2)
