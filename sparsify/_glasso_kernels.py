"""Compiled graphical lasso: ``min tr(Omega S) - log det Omega + sum_{i != j} rho_ij |omega_ij|``.

The algorithm is that of Friedman, Hastie and Tibshirani (2008). It keeps W, the inverse of the solution,
and replaces one row at a time through a lasso regression of that variable on the others. S is a
correlation matrix here, and an infinite ``rho_jj`` keeps a variable out of its own regression.
"""

import numpy as np

from ._lasso import cholesky, inner, kernel, minimise, subtract
from ._rule import Floats

_MOST_PASSES = 2_000
_TOLERANCE = 1e-8
_ROUNDING = 1e-13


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
def _read_precision(B: Floats, diagonal: Floats, omega: Floats) -> bool:
    """Form the precision from the regressions; False if it is not positive definite."""
    for j in range(len(B)):
        omega[j, j] = diagonal[j]
        for i in range(j):
            omega[i, j] = omega[j, i] = 0.0 - B[j, i] * diagonal[j]
    return cholesky(omega.copy())


@kernel
def _solve(S: Floats, rho: Floats, omega: Floats, converge: bool, slack: float) -> bool:
    """Write the solution to ``omega``. Each pass is solved to ``slack`` times the last one's change."""
    W, B, diagonal, change = S.copy(), np.zeros_like(S), np.empty(len(S)), 1.0
    for _ in range(_MOST_PASSES):
        change = _sweep(S, rho, W, B, diagonal, max(slack * change, _ROUNDING))
        if np.isnan(change):
            return False
        # An error in W grows by the size of the precision when W is inverted.
        settled = change * diagonal.max() < _TOLERANCE or change < 10 * _ROUNDING
        if (settled or not converge) and _read_precision(B, diagonal, omega):
            return True
    return False


@kernel
def solve_draws(S: Floats, rho: Floats, omega: Floats, converge: bool) -> int:
    """Solve (draws, M, M) problems into ``omega``. Returns the first draw that failed, or -1."""
    for d in range(len(S)):
        # Rough early passes are faster, but can leave W indefinite when S is close to singular.
        if not (converge and _solve(S[d], rho[d], omega[d], converge, 0.01)) and not _solve(
            S[d], rho[d], omega[d], converge, 0.0
        ):
            return d
    return -1
