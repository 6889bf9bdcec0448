"""Compiled graphical lasso: ``min tr(Omega S) - log det Omega + sum_{i != j} rho_ij |omega_ij|``.

The algorithm is that of Friedman, Hastie and Tibshirani (2008). It keeps W, the inverse of the solution,
and replaces one row at a time through a lasso regression of that variable on the others. S is a
correlation matrix here, and an infinite ``rho_jj`` keeps a variable out of its own regression.
"""

import numpy as np

from ..models.kinds import Floats
from .lasso import cholesky, inner, kernel, minimise, subtract

_MOST_PASSES = 2_000
_TOLERANCE = 1e-6
_ROUNDING = 1e-13
# One pass can leave the precision barely definite, and a variance that should be 1 then comes out as 10.
_ROUGH_TOLERANCE = 0.1


@kernel
def _sweep(S: Floats, rho: Floats, W: Floats, B: Floats, diagonal: Floats, tolerance: float) -> float:
    """Update each row of W, its regression B and its precision. Returns the largest change in W, or NaN."""
    size, change = len(S), 0.0
    for j in range(size):
        slope = S[j].copy()
        for i in range(size):
            if B[j, i] != 0:
                subtract(slope, B[j, i], W[i])
        if not minimise(W, rho[j], B[j], slope, tolerance**2):
            return np.nan
        for i in range(size):
            if i != j:
                change = max(change, abs(S[j, i] - slope[i] - W[j, i]))
                W[j, i] = W[i, j] = S[j, i] - slope[i]
        diagonal[j] = 1.0 / (1.0 - inner(W[j], B[j], size))
        if not diagonal[j] > 0:
            return np.nan
    return change


@kernel
def _read_precision(W: Floats, B: Floats, diagonal: Floats, omega: Floats) -> float:
    """Form the precision from the regressions. Returns its inverse's distance from W; inf if indefinite."""
    size = len(W)
    for j in range(size):
        omega[j, j] = diagonal[j]
        for i in range(j):
            omega[i, j] = omega[j, i] = 0.0 - B[j, i] * diagonal[j]
    factor, root, distance = omega.copy(), np.zeros_like(W), 0.0
    if not cholesky(factor):
        return np.inf
    for j in range(size):
        for i in range(j, size):
            root[j, i] = ((i == j) - inner(factor[i], root[j], i)) / factor[i, i]
        for i in range(j + 1):
            distance = max(distance, abs(inner(root[i], root[j], size) - W[i, j]))
    return distance


@kernel
def _extrapolate(S: Floats, rho: Floats, W: Floats, start: Floats, last: Floats, weight: float) -> bool:
    """Set ``start`` to W plus Nesterov's momentum, within the bounds ``|W - S| <= rho``, and ``last`` to W.

    False if the pass from ``start`` to W ran against the momentum, or the new start is indefinite.
    """
    agreement = 0.0
    for i in range(len(W)):
        for j in range(len(W)):
            move = W[i, j] - last[i, j]
            agreement += move * (W[i, j] - start[i, j])
            start[i, j] = min(max(W[i, j] + weight * move, S[i, j] - rho[i, j]), S[i, j] + rho[i, j])
            last[i, j] = W[i, j]
    return agreement > 0 and cholesky(start.copy())


@kernel
def _solve(S: Floats, rho: Floats, omega: Floats, converge: bool, hurry: bool) -> bool:
    """Replace ``omega``, the inverse of S, by the solution. ``hurry`` adds momentum and rough passes."""
    start, last, B, diagonal = S.copy(), S.copy(), np.zeros_like(S), np.diag(omega).copy()
    change, run = 1.0, 0
    for _ in range(_MOST_PASSES):
        W = start.copy()
        change = _sweep(
            S, rho, W, B, diagonal, max(0.01 * hurry * min(change, 1 / diagonal.max()), _ROUNDING)
        )
        if np.isnan(change):
            return False
        # Once W can change no further, what distance is left is the rounding error of the inversion.
        allowed = _TOLERANCE if converge and change > 10 * _ROUNDING else _ROUGH_TOLERANCE
        if (change < _TOLERANCE or not converge) and _read_precision(W, B, diagonal, omega) < allowed:
            return True
        run += 1
        if not (hurry and _extrapolate(S, rho, W, start, last, (run - 1) / (run + 4))):
            start, run = W, 0
    return False


@kernel
def solve_draws(S: Floats, rho: Floats, omega: Floats, converge: bool) -> int:
    """Solve (draws, M, M) problems into ``omega``. Returns the first draw that failed, or -1."""
    for d in range(len(S)):
        # Hurrying can leave W indefinite when S is close to singular. The plain algorithm cannot.
        hurry = converge
        while not _solve(S[d], rho[d], omega[d], converge, hurry):
            if not hurry:
                return d
            hurry = False
    return -1
