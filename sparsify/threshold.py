"""The adaptive penalty and its two solvers: one soft threshold (SAVS), or coordinate descent."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..models.kinds import Floats
from .checks import penalty_vector
from .lasso import descend
from .rule import RegressionDraws, Rule, Solution, gram_of, times

_STEP_COST = 8.0  # As in `project` by default.


@dataclass(frozen=True)
class Threshold(Rule):
    """The arguments of `savs`. `factors` multiply the penalty on constant parts."""

    penalty: Any
    """As the user gave it, until `for_coefficients` makes it one number for each."""
    exponent: float
    weighted: bool
    converge: bool
    center: bool
    factors: Floats | float = 1.0
    step_cost: float | None = None

    @property
    def needs_columns(self) -> str | None:
        options = {"converge=True": self.converge, "center=True": self.center}
        options["weighted=False"] = not self.weighted
        return next((option for option, given in options.items() if given), None)

    def for_coefficients(self, labels: pd.Index, unit: Floats | float = 1.0) -> Self:
        return replace(self, penalty=penalty_vector(self.penalty, labels) * unit ** (self.exponent - 1))

    def solve(self, terms: RegressionDraws) -> Solution:
        scale = (self.penalty * self.factors)[terms.positions]
        if terms.drift is None:
            kappa = adaptive_penalty(terms.level, scale, self.exponent)
            return _minimise(terms.level, *terms.absorb(terms.x, terms.weights), kappa, self.converge), None
        deviations, size = terms.deviations(), np.abs(terms.drift)
        mean = _weighted_mean(deviations, terms) if self.center else np.zeros(size.shape)
        level = terms.level + mean
        kappas = [
            adaptive_penalty(level, scale, self.exponent),
            adaptive_penalty(size, self.penalty[terms.positions], self.exponent - 1),
        ]
        alpha, columns = np.hstack([level, size > 0]), terms.columns(deviations - mean[:, None])
        level, ratio = np.hsplit(
            _minimise(alpha, *terms.absorb(columns, terms.weights), np.hstack(kappas), self.converge), 2
        )
        return level - ratio * mean, ratio

    def step_costs(self, terms: RegressionDraws) -> Floats:
        if self.center or not self.weighted:
            option = "center=True" if self.center else "weighted=False"
            raise ValueError(f"{option} cannot go with increments=, whose paths are cut into weighted steps.")
        return (_STEP_COST if self.step_cost is None else self.step_cost) * (
            self.penalty[terms.positions] > 0
        )

    def solve_given_steps(self, terms: RegressionDraws) -> Solution:
        """The steps stay. A drift that its scales multiply can be tiny, and its penalty would be huge."""
        assert terms.drift is not None
        return self.solve(terms._replace(drift=None))[0], (terms.drift != 0).astype(float)

    def solve_by_norms(self, parts: list[Floats], norms: list[Floats]) -> Solution:
        level, *drift = (
            soft_threshold(alpha, norm**2, adaptive_penalty(alpha, scale, self.exponent))
            for alpha, norm, scale in zip(
                parts, norms, (self.penalty * self.factors, self.penalty), strict=False
            )
        )
        return level, np.divide(drift[0], parts[1], out=drift[0], where=drift[0] != 0) if drift else None


def adaptive_penalty(alpha: Floats, scale: Floats | float, exponent: float) -> Floats:
    """``scale / |alpha|^exponent``: infinite at a zero, unless the scale is zero too."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore", under="ignore"):
        return np.where(scale == 0, 0.0, scale / np.abs(alpha) ** exponent)


def soft_threshold(alpha: Floats, squared_norm: Floats, kappa: Floats) -> Floats:
    """SAVS (Ray and Bhattacharya, 2018): ``sign(alpha) max(|alpha| - kappa / squared_norm, 0)``."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        size = np.abs(alpha) - np.where(kappa == 0, 0.0, kappa / squared_norm)
    return np.where(size > 0, np.copysign(size, alpha), 0.0)


def _weighted_mean(deviations: Floats, terms: RegressionDraws) -> Floats:
    """Over the dates, so that a drift's column becomes orthogonal to its constant part's."""
    information = np.broadcast_to(terms.weights[:, :, None] * terms.x**2, deviations.shape)
    total = information.sum(axis=1)
    return np.einsum("stk,stk->sk", information, deviations) / np.where(total > 0, total, 1.0)


def _minimise(alpha: Floats, columns: Floats, weights: Floats, kappa: Floats, converge: bool) -> Floats:
    """Minimise ``sum_t w_t (z_t'(alpha - gamma))^2 / 2 + kappa'|gamma|`` over gamma, for each draw.

    Without ``converge`` each coefficient is solved for with the others held at alpha, which is SAVS.
    """
    if not converge:
        squares = columns**2
        if weights.shape[1] == 1:
            return soft_threshold(alpha, weights * squares.sum(axis=-2), kappa)
        return soft_threshold(alpha, (weights[:, None] @ squares)[:, 0], kappa)

    gram, factor = gram_of(columns, weights)
    with np.errstate(over="ignore"):
        gradient, kappa = times(gram, alpha), np.ascontiguousarray(kappa / factor)
    # Starting the unpenalised coefficients at the draw keeps them there when the columns are collinear.
    gamma = np.where(kappa == 0, alpha, 0.0)
    if not descend(gram, np.einsum("dk,dk->d", alpha, gradient), gradient, kappa, gamma):
        raise RuntimeError("Coordinate descent did not converge. Raise penalty, or use converge=False.")
    return gamma
