"""One date of any form as linear systems y = mixing @ slopes @ x + impact @ u, with u ~ N(0, I)."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..kinds import Floats, Rows

Root: TypeAlias = Any
"""What joins the errors at every date: draws of a matrix, or None. Only its own form reads it."""


class System(NamedTuple):
    """One date of S draws: slopes (S, M, K), and mixing and impact (S, M, M), both lower triangular."""

    slopes: Floats
    mixing: Floats | None
    """None stands for the identity: no response depends on another of its date."""
    impact: Floats

    def mean(self, x: Floats) -> Floats:
        """The mean (S, M) of the responses given the regressors (S, K) or (K,)."""
        mean = times(self.slopes, x)
        return mean if self.mixing is None else times(self.mixing, mean)

    def widened(self, factors: Floats) -> "System":
        """With the variances of the independent errors multiplied by these (S, M or 1)."""
        if (factors == 1).all():  # Spares a copy of a large matrix at every date.
            return self
        return self._replace(impact=self.impact * np.sqrt(factors)[:, None])

    def of(self, rows: Rows) -> "System":
        """Some of the draws."""
        return System(
            self.slopes[rows], None if self.mixing is None else self.mixing[rows], self.impact[rows]
        )

    def error_sizes(self) -> Floats:
        """The standard deviations (S, M) of the reduced form's errors."""
        return np.linalg.norm(self.impact, axis=2)

    def reduced_slopes(self) -> Floats:
        """The coefficients (S, M, K) of the reduced form."""
        return self.slopes if self.mixing is None else self.mixing @ self.slopes


class Sources(NamedTuple):
    """One date's errors in the M responses as V errors that each have a variance of their own."""

    loadings: Floats  # (S, M, V)
    correlation: Floats  # (S, V, V), or (S, 0, 0) if they are independent

    @classmethod
    def independent(cls, loadings: Floats) -> "Sources":
        return cls(loadings, np.empty((len(loadings), 0, 0)))


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Matrices (S, M, K) times vectors (S, K) or (K,)."""
    return (matrices @ vectors[..., None])[..., 0]


def solve_rows(root: Floats, columns: Floats) -> Floats:
    """``root^-1 @ columns``. Each row is scaled first, since pivoting would depend on the series' units."""
    sizes = np.linalg.norm(root, axis=-1, keepdims=True)
    return np.linalg.solve(root / sizes, columns / sizes)


def invert_unit_triangle(below: Floats) -> Floats:
    """(I - L)^-1 for L the strictly lower part. Substitution, unlike pivoting, ignores the units."""
    count, size = below.shape[:2]
    inverse = np.tile(np.eye(size), (count, 1, 1))
    if count < size:
        # Loop over whichever is fewer, matrices or rows.
        inverse[..., :-1] -= np.tril(below[..., : size - 1], -1)
        return np.stack([dtrtri(matrix, lower=1, unitdiag=1)[0] for matrix in inverse])
    for i in range(1, size):
        inverse[:, i : i + 1, :i] = below[:, i : i + 1, :i] @ inverse[:, :i, :i]
    return inverse
