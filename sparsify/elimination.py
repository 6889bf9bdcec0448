"""The rule of `project`: which terms there are, what each must earn, and in which metric."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..models.kinds import Flags, Floats, Integers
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
        problem = _Problem(gram, values, costs, size, bool(len(cost) >= rows), terms.positive)
        values = problem.solved(np.zeros((len(values), size), bool))
        if terms.groups is not None:
            values = _without_weak_groups(problem, values, terms.groups, self.cost / factor[:, 0])
        return values[:, :size], None if ratio is None else values[:, size:]


class _Problem(NamedTuple):
    """The arguments of `eliminate`, for all draws."""

    gram: Floats
    dense: Floats
    costs: Floats
    size: int
    screen: bool
    positive: bool

    def solved(self, dropped: Flags) -> Floats:
        """Without the coefficients (draws, size) that are `dropped`, and without negative constants."""
        values, linear = np.empty(self.dense.shape), times(self.gram, self.dense)
        while True:
            values[:] = self.dense
            costs = np.where(np.tile(dropped, self.costs.shape[1] // self.size), np.inf, self.costs)
            eliminate(self.gram, linear, costs, self.size, self.screen, values)
            if not self.positive:
                return values
            drifts = values[:, self.size :] != 0 if values.shape[1] > self.size else np.False_
            if not (negative := (values[:, : self.size] < 0) & ~drifts).any():
                return values
            dropped = dropped | negative

    def objective(self, values: Floats) -> Floats:
        gap = values - self.dense
        return (times(self.gram, gap) * gap + self.costs * (values != 0)).sum(axis=1)


def _without_weak_groups(problem: _Problem, values: Floats, groups: Integers, cost: Floats) -> Floats:
    """A group must earn the `cost` of one more term, beyond those of its members."""
    dropped = np.zeros((len(values), problem.size), bool)
    free = problem.costs[0, : problem.size] == 0
    for group in np.unique(groups[(values[:, : problem.size] != 0).any(axis=0) & ~free]):
        trial = dropped | ((groups == group) & ~free)
        without = problem.solved(trial)
        better = problem.objective(without) < problem.objective(values) + cost
        values, dropped = (
            np.where(better[:, None], without, values),
            np.where(better[:, None], trial, dropped),
        )
    return values
