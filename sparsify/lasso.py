"""Compiled solver for ``min_x x'Gx / 2 - c'x + rho'|x|``, which both converged methods reduce to."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from shrinkzoo.models.gibbs.cache import cached

from ..models.kinds import Floats

_MOST_PASSES = 20_000


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile without the GIL. Infinite penalties occur, so fastmath may only reorder and fuse."""
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    return cached(numba.njit(**options)(function))


@kernel
def subtract(vector: Floats, factor: float, row: Floats) -> None:
    """``vector -= factor * row`` with no temporary."""
    for k in range(len(vector)):
        vector[k] -= factor * row[k]


@kernel
def inner(left: Floats, right: Floats, size: int) -> float:
    """Inner product of the first ``size`` elements."""
    total = 0.0
    for k in range(size):
        total += left[k] * right[k]
    return total


@kernel
def cholesky(matrix: Floats) -> bool:
    """Overwrite the lower triangle with the Cholesky factor; False if not positive definite."""
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = (matrix[i, j] - inner(matrix[i], matrix[j], j)) / matrix[j, j]
        pivot = matrix[i, i] - inner(matrix[i], matrix[i], i)
        if not pivot > 0:
            return False
        matrix[i, i] = np.sqrt(pivot)
    return True


@kernel
def threshold_pass(gram: Floats, rho: Floats, x: Floats, slope: Floats) -> float:
    """Minimise over each coordinate in turn, keeping ``slope = c - Gx``. O(K) for each one that moves.

    Returns the largest ``G_jj step^2``. A coordinate with an infinite penalty is set to zero.
    """
    largest = 0.0
    for j in range(len(x)):
        pull = slope[j] + gram[j, j] * x[j]
        excess = abs(pull) - rho[j]
        if excess > 0 and gram[j, j] > 0:
            new = np.copysign(excess, pull) / gram[j, j]
        else:
            new = 0.0 if rho[j] > 0 else x[j]
        if new != x[j]:
            step, x[j] = new - x[j], new
            subtract(slope, step, gram[j])
            largest = max(largest, gram[j, j] * step * step)
    return largest


@kernel
def _drop(factor: Floats, k: int) -> None:
    """Give a Cholesky factor's matrix a unit row and column k, by Givens rotations. O(A^2)."""
    for a in range(k + 1, len(factor)):
        radius = np.sqrt(factor[a, a] ** 2 + factor[a, k] ** 2)
        cosine, sine = factor[a, a] / radius, factor[a, k] / radius
        for b in range(a, len(factor)):
            kept, dropped = factor[b, a], factor[b, k]
            factor[b, a], factor[b, k] = cosine * kept + sine * dropped, cosine * dropped - sine * kept
    for a in range(len(factor)):
        factor[k, a] = factor[a, k] = a == k


@kernel
def _newton(gram: Floats, rho: Floats, x: Floats, slope: Floats) -> None:
    """Move the non-zero coordinates to their joint optimum given their signs. O(A^3) for A of them.

    One that would change sign on the way stays at zero, and the others go on without it.
    """
    active = np.flatnonzero(x)
    size = len(active)
    factor, step = np.empty((size, size)), np.empty(size)
    for a in range(size):
        for b in range(a + 1):
            factor[a, b] = gram[active[a], active[b]]
        factor[a, a] *= 1 + 1e-12  # still a direction of descent, and defined for collinear columns
    if not cholesky(factor):
        return
    for _ in range(size):
        for a, j in enumerate(active):
            pull = slope[j] - np.copysign(rho[j], x[j]) if x[j] != 0 else 0.0
            step[a] = (pull - inner(factor[a], step, a)) / factor[a, a]
        for a in range(size - 1, -1, -1):
            step[a] /= factor[a, a]
            subtract(step[:a], step[a], factor[a])
        length, blocking = 1.0, -1
        for a, j in enumerate(active):
            if rho[j] > 0 and x[j] * (x[j] + length * step[a]) < 0:
                length, blocking = -x[j] / step[a], a
        for a, j in enumerate(active):
            move = -x[j] if a == blocking else length * step[a]
            x[j] += move
            subtract(slope, move, gram[j])
        if blocking < 0:
            return
        _drop(factor, blocking)


@kernel
def minimise(gram: Floats, rho: Floats, x: Floats, slope: Floats, tolerance: float) -> bool:
    """Coordinate descent until no ``G_jj step^2`` exceeds the tolerance (Friedman et al., 2007).

    Alone it needs thousands of passes on highly correlated columns, so a Newton step follows whenever
    the passes since the last one have cost about as much.
    """
    passes = 0
    for _ in range(_MOST_PASSES):
        if threshold_pass(gram, rho, x, slope) <= tolerance:
            return True
        passes += 1
        if passes >= 3 + np.count_nonzero(x) ** 2 // (4 * len(x)):
            passes = 0
            _newton(gram, rho, x, slope)
    return False


@kernel
def descend(gram: Floats, fit: Floats, linear: Floats, rho: Floats, x: Floats) -> bool:
    """Solve one problem a row, starting from ``x``. ``gram`` holds one matrix, or one for each row.

    ``fit`` is the size of each problem's quadratic term, to which the tolerance is relative.
    """
    for d in range(len(x)):
        matrix, slope = gram[d % len(gram)], linear[d].copy()
        for j in np.flatnonzero(x[d]):
            subtract(slope, x[d, j], matrix[j])
        if not minimise(matrix, rho[d], x[d], slope, 1e-20 * abs(fit[d])):
            return False
    return True
