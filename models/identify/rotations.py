"""The compiled search: rotations column by column (Arias, Rubio-Ramirez and Waggoner 2018)."""

from typing import NamedTuple

import numpy as np

from ..gibbs.jit import entry, kernel
from ..kinds import Flags, Floats, Integers, Rows

_REDUNDANT = 1e-10  # What is left of a zero restriction that the others imply.


class Limits(NamedTuple):
    """Rows (S, any, M) whose products with a shock's column must be at least zero, or zero.

    Shock j has those from ``ends[j]`` to ``ends[j + 1]``.
    """

    signs: Floats
    sign_ends: Integers
    zeros: Floats
    zero_ends: Integers

    def of(self, rows: Rows | Flags) -> "Limits":
        return self._replace(signs=self.signs[rows], zeros=self.zeros[rows])


@kernel
def _orthonormalise(basis: Floats, row: int) -> bool:
    """That row against those before it. False if next to nothing is left of it."""
    size, before, after = basis.shape[1], 0.0, 0.0
    for i in range(size):
        before += basis[row, i] ** 2
    for earlier in range(row):
        product = 0.0
        for i in range(size):
            product += basis[earlier, i] * basis[row, i]
        for i in range(size):
            basis[row, i] -= product * basis[earlier, i]
    for i in range(size):
        after += basis[row, i] ** 2
    factor = 1.0 / np.sqrt(after)
    for i in range(size):
        basis[row, i] *= factor
    return after > _REDUNDANT**2 * before


@kernel
def _orientation(signs: Floats, start: int, stop: int, basis: Floats, row: int) -> float:
    """1 or -1, whichever makes that row meet the signs, and 0 if neither does."""
    above = below = False
    for k in range(start, stop):
        product = 0.0
        for i in range(basis.shape[1]):
            product += signs[k, i] * basis[row, i]
        above, below = above | (not product <= 0.0), below | (not product >= 0.0)  # NaN is both.
        if above and below:
            return 0.0
    return -1.0 if below else 1.0


@kernel
def _rotate(limits: Limits, s: int, seed: Floats, basis: Floats) -> bool:
    """Turn a seed's rows into the first rows of `basis`, unless one misses its signs."""
    shocks, size = len(limits.sign_ends) - 1, basis.shape[1]
    for j in range(len(seed)):
        row, own = j, min(j + 1, shocks)
        for k in range(limits.zero_ends[min(j, shocks)], limits.zero_ends[own]):
            for i in range(size):
                basis[row, i] = limits.zeros[s, k, i]
            row += _orthonormalise(basis, row)
        for i in range(size):
            basis[row, i] = seed[j, i]
        _orthonormalise(basis, row)
        sign = _orientation(
            limits.signs[s], limits.sign_ends[min(j, shocks)], limits.sign_ends[own], basis, row
        )
        if sign == 0.0:
            return False
        for i in range(size):
            basis[j, i] = sign * basis[row, i]
    return True


@entry
def _try(limits: Limits, seeds: Floats, first_only: bool, passed: Flags, bases: Floats) -> None:
    for s in range(len(passed)):
        own, basis = seeds[s % len(seeds)], bases[s % len(bases)]
        for r in range(len(own)):
            passed[s, r] = _rotate(limits, s, own[r], basis)
            if first_only and passed[s, r]:
                break


def which_pass(limits: Limits, seeds: Floats) -> Flags:
    """(S, R), for standard normal seeds (R, shocks, M) that all draws try."""
    passed, size = np.zeros((len(limits.signs), len(seeds)), bool), seeds.shape[2]
    _try(limits, np.array(seeds[None], order="C"), False, passed, np.empty((1, size, size)))
    return passed


def first_to_pass(limits: Limits, seeds: Floats) -> Floats:
    """The columns (S, M, width) of each draw's first seed (S or 1, R, width, M) that passes, or NaN."""
    count, (tries, width, size) = len(limits.signs), seeds.shape[1:]
    passed, bases = np.zeros((count, tries), bool), np.empty((count, size, size))
    _try(limits, np.ascontiguousarray(seeds), True, passed, bases)
    return np.where(passed[:, :, None].any(axis=1, keepdims=True), bases[:, :width].mT, np.nan)
