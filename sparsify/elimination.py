"""The rule of `project`: which terms there are, what each must earn, and in which metric."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .elimination_kernels import eliminate
from .rule import RegressionDraws, Rule, Solution, constant_columns, gram_of, times

_DRIFT_COST = 2.0  # A path has a shape as well as a size, and has fitted some noise with it.


@dataclass(frozen=True)
class Elimination(Rule):
    cost: float
    step_cost: float | None = None
    weighted: bool = True
    effort: ClassVar[int] = 8

    @property
    def needs_columns(self) -> str:
        return "project"

    def step_costs(self, terms: RegressionDraws) -> float:
        return _DRIFT_COST * self.cost if self.step_cost is None else self.step_cost

    def solve(self, terms: RegressionDraws) -> Solution:
        ratio = None if terms.drift is None else (terms.drift != 0).astype(float)
        if self.cost == 0:
            return terms.level, ratio

        size = terms.x.shape[-1]
        # A free intercept takes up any change of the data's origin.
        cost = np.where(constant_columns(terms.x) | terms.free, 0.0, self.cost)
        values, columns, weights = np.array(terms.level, order="C"), terms.x, terms.weights
        if terms.drift is not None and ratio is not None:
            values, columns = np.hstack([values, ratio]), terms.columns(terms.deviations())
            weights = terms.weights_beside_drift()
            cost = np.concatenate([cost, np.full(len(cost), _DRIFT_COST * self.cost)])
        gram, factor = gram_of(*terms.absorb(columns, weights))
        rows = np.count_nonzero(weights.any(axis=0)) if weights.shape[1] > 1 else columns.shape[-2]
        costs = cost / factor * np.ones(values.shape)
        eliminate(gram, times(gram, values), costs, size, len(cost) >= rows, values)
        return values[:, :size], None if ratio is None else values[:, size:]
