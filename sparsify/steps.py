"""Cut paths into a few steps, and then apply a rule to what is left."""

from typing import NamedTuple

import numpy as np

from ..models.kinds import Flags, Floats, Integers
from .rule import RegressionDraws, Rule
from .segmentation import segment


class Sparse(NamedTuple):
    """A `Solution` for some draws, with their paths (S, T, K) if those have been cut into steps."""

    level: Floats
    ratio: Floats | None
    path: Floats | None = None
    breaks: Flags | None = None

    @classmethod
    def joined(cls, solutions: list["Sparse"]) -> "Sparse":
        """Those of consecutive coefficients as one."""
        fields = zip(*solutions, strict=True)
        return cls._make(None if parts[0] is None else np.concatenate(parts, axis=-1) for parts in fields)


def solve_in_steps(rule: Rule, terms: RegressionDraws, path: Floats, date: Integers) -> Sparse:
    """Row r of the terms belongs to date number ``date[r]`` of the `path`.

    Each path becomes the step function that minimises its own weighted squared change in the fit, plus a cost
    for each step. Its first value is then the constant part.
    """
    assert terms.drift is not None
    cost = rule.step_costs(terms) * np.ones(terms.level.shape[1])
    information = terms.weights_beside_drift()[:, :, None] * terms.x**2
    steps, breaks = np.array(terms._replace(path=path).deviations(), order="C"), np.zeros(path.shape, bool)
    segment(np.ascontiguousarray(information), np.array(date, np.int64), cost, steps, breaks)
    first = steps[:, 0] * (cost > 0)
    level, steps = terms.level + first, steps - first[:, None]
    drift = terms.drift * (breaks.any(axis=1) | (cost == 0))
    level, ratio = rule.solve_given_steps(
        terms._replace(level=level, drift=drift, path=level[:, None] + steps[:, date])
    )
    assert ratio is not None
    return Sparse(level, ratio, level[:, None] + ratio[:, None] * steps, breaks & (ratio != 0)[:, None])
