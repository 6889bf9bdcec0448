"""What a rule of sparsifying is given, and what it answers for."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from ..models.kinds import Flags, Floats, Integers, Rows

# A smaller drift is lost in the rounding of the stored path, so its column cannot be recovered.
_SMALLEST_DRIFT = 1e-13


Absorb: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From columns and weights to what the model's other linear terms leave of the columns, with its weights."""


def absorb_nothing(columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
    return columns, weights


class RegressionDraws(NamedTuple):
    """One weighted regression in each of S draws, with T rows and K coefficients."""

    positions: Rows  # Of the coefficients among the rule's labels: a slice, or an array (S, K).
    x: Floats  # (T, K) or (S, T, K)
    weights: Floats  # (S or 1, T or 1)
    level: Floats  # (S, K)
    drift: Floats | None = None  # (S, K)
    path: Floats | None = None  # (S, T, K)
    free: Flags | bool = False  # (K,), the constant parts that elimination must keep
    absorb: Absorb = absorb_nothing
    groups: Integers | None = None  # (K,)
    positive: bool = False

    def deviations(self) -> Floats:
        """Of the paths from their constant parts."""
        assert self.drift is not None and self.path is not None
        return (self.path - self.level[:, None]) * (np.abs(self.drift) > _SMALLEST_DRIFT)[:, None]

    def weights_beside_drift(self) -> Floats:
        """Paths can take up the noise, and leave an error variance against which every term looks large.

        So add the variance of a date's fit given the neighbouring dates' coefficients.
        """
        assert self.drift is not None
        unresolved = 0.5 * (self.x**2 @ self.drift[:, :, None] ** 2)[:, :, 0]
        return self.weights / (1 + self.weights * unresolved)

    def columns(self, deviations: Floats) -> Floats:
        """(S, T, 2 K). A drift is solved for as a multiple of itself, which avoids dividing by it."""
        return np.concatenate(np.broadcast_arrays(self.x, self.x * deviations), axis=2)


Solution = tuple[Floats, Floats | None]
"""The sparse constant parts, and the ratios of sparse to dense drifts if there are any."""


class Rule(ABC):
    weighted: bool
    step_cost: float | None
    """As the user gave it."""
    effort: ClassVar[int] = 1
    """Divides the draws into that many times more pieces, for the threads to share."""

    @property
    @abstractmethod
    def needs_columns(self) -> str | None:
        """The function or option for which the stored column norms are not enough."""

    def for_coefficients(self, labels: pd.Index, unit: Floats | float = 1.0) -> Self:
        """Ready to solve for these. Each is `unit` times a coefficient on the scale that the prior sees."""
        return self

    @abstractmethod
    def solve(self, terms: RegressionDraws) -> Solution: ...

    @abstractmethod
    def step_costs(self, terms: RegressionDraws) -> Floats | float:
        """The fit that a step of each path must earn."""

    def solve_given_steps(self, terms: RegressionDraws) -> Solution:
        """For paths that have been cut into steps."""
        return self.solve(terms)

    def solve_by_norms(self, parts: list[Floats], norms: list[Floats]) -> Solution:
        """For all constant parts and any drifts, (S, K) each, unless it `needs_columns`."""
        raise NotImplementedError


def constant_columns(x: Floats) -> Flags:
    """Which of them (..., K) are an intercept."""
    x = x.reshape(-1, x.shape[-1])
    return (x == x[:1]).all(axis=0) & x.any(axis=0)


def gram_of(columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Z'WZ, as matrices (S or 1, K, K) and factors (S or 1, 1) of them.

    A weight that is common to all dates stays outside, so that the draws can share one matrix.
    """
    size = columns.shape[-1]
    if weights.shape[1] == 1:
        return (columns.mT @ columns).reshape(-1, size, size), weights
    return ((columns * weights[:, :, None]).mT @ columns).reshape(-1, size, size), np.ones((1, 1))


def times(gram: Floats, values: Floats) -> Floats:
    """Each draw's matrix times its values."""
    return values @ gram[0] if len(gram) == 1 else (values[:, None] @ gram)[:, 0]
