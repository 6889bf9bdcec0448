"""Weighted least-squares segmentation, by the pruned recursion of Killick, Fearnhead and Eckley (2012)."""

import numpy as np
from numpy.typing import NDArray

from ..models.kinds import Floats
from .lasso import kernel

_SILENT = 1e-6  # Of the mean weight. Where the data say nothing, a step then lies where the draw has it.


@kernel
def _last_starts(path: Floats, weight: Floats, cost: float) -> NDArray[np.int64]:
    """For each t, where the last segment begins in the best cut of the first t dates."""
    size = len(path)
    mass, moment, best, value = np.zeros((4, size + 1))
    mass[1:], moment[1:] = np.cumsum(weight), np.cumsum(weight * path)
    start, candidates, count = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64), 1
    for t in range(1, size + 1):
        least = np.inf
        for k in range(count):  # The sum of squares is the same under every cut, and is left out.
            s = candidates[k]
            value[k] = best[s] - (moment[t] - moment[s]) ** 2 / (mass[t] - mass[s])
            if value[k] < least:
                least, start[t] = value[k], s
        best[t], kept = least + cost, 0
        for k in range(count):
            candidates[kept] = candidates[k]
            kept += value[k] < best[t]
        candidates[kept], count = t, kept + 1
    return start


@kernel
def _cut(path: Floats, weight: Floats, cost: float, breaks: NDArray[np.bool_]) -> None:
    mean = np.sum(weight * path) / np.sum(weight)
    centred = path - mean
    if np.sum(weight * centred**2) <= cost:  # No step could earn its cost.
        path[:] = mean
        return
    starts, stop = _last_starts(centred, weight, cost), len(path)
    while stop:
        start = starts[stop]
        path[start:stop] = mean + np.sum(weight[start:stop] * centred[start:stop]) / np.sum(
            weight[start:stop]
        )
        breaks[start], stop = start > 0, start


@kernel
def segment(
    information: Floats, date: NDArray[np.int64], cost: Floats, paths: Floats, breaks: NDArray[np.bool_]
) -> None:
    """Overwrite `paths` (S, T, K) with their segments' means, and mark where each but the first begins.

    `information` (S, R, K) adds up to the dates' weights. A cost of zero leaves a path as it is.
    """
    for s in range(len(paths)):
        for j in range(paths.shape[2]):
            path, weight = paths[s, :, j], np.zeros(paths.shape[1])
            for r in range(len(date)):
                weight[date[r]] += information[s, r, j]
            if cost[j] == 0.0:
                breaks[s, 1:, j] = path[1:] != path[:-1]
            elif weight.any():
                _cut(path, weight + _SILENT * weight.mean(), cost[j], breaks[s, :, j])
            else:
                path[:] = 0.0
