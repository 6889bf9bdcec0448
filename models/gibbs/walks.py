"""One coefficient b_t = level + drift s_t under exp(sum score_t b_t - precision_t b_t^2 / 2), in O(T).

Precision and score are carried as `top / bottom` and `linear / bottom`, which keeps division, the slowest
step, out of the recursions.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .draws import fill_normal
from .jit import kernel
from .lanes import WIDTH, Lanes, load, splat, store


class Scratch(NamedTuple):
    share: Floats  # The variance of a step given the position before, as a share of its prior's.
    pull: Floats
    grown: Floats  # The denominator of those two.
    noise: Floats


@kernel
def integrate_walk(
    n_dates: int, precision: Floats, score: Floats, theta: Lanes, step_variance: Floats
) -> tuple[Lanes, Lanes, Lanes]:
    """For eight squared drifts: the log of the integral at level zero, the level's precision and score."""
    top = linear = quadratic = log_determinant = splat(0.0)
    bottom = splat(1.0)
    for t in range(n_dates - 1, -1, -1):
        top += precision[t] * bottom
        linear += score[t] * bottom
        variance = theta * step_variance[t]
        grown = bottom + variance * top
        quadratic += variance * linear * linear / (bottom * grown)
        bottom = grown
        if lanes.any_less(1e60, bottom):
            log_determinant += lanes.log(bottom)
            top, linear, bottom = top / bottom, linear / bottom, splat(1.0)
    return 0.5 * (quadratic - log_determinant - lanes.log(bottom)), top / bottom, linear / bottom


@kernel
def draw_walk(
    rng: Rng,
    n_dates: int,
    precision: Floats,
    score: Floats,
    level: float,
    drift: float,
    persistence: float,
    step_variance: Floats,
    rows: Scratch,
    path: Floats,
) -> None:
    """Of s_t = persistence s_(t-1) + a step. Filtering again is cheaper than having stored eight lanes."""
    share, pull, grown = rows.share, rows.pull, rows.grown
    theta, top, linear, bottom = drift * drift, 0.0, 0.0, 1.0
    for t in range(n_dates - 1, -1, -1):
        top = precision[t] * bottom + persistence * persistence * top
        linear = (score[t] - level * precision[t]) * bottom + persistence * linear
        share[t], pull[t] = bottom, linear
        bottom = grown[t] = bottom + (theta * step_variance[t]) * top
        while 1e60 < bottom < np.inf:  # LLVM would turn an `if` into selects, on the critical path.
            top, linear, bottom = top * 2.0**-200, linear * 2.0**-200, bottom * 2.0**-200
    fill_normal(rng, rows.noise, n_dates)
    for t in range(0, n_dates, WIDTH):
        inverse, variance = 1.0 / load(grown, t), load(step_variance, t)
        left = load(share, t) * inverse
        store(share, t, persistence * left)
        sd = lanes.sqrt(variance * left)
        store(pull, t, drift * variance * load(pull, t) * inverse + sd * load(rows.noise, t))
    position = 0.0
    for t in range(n_dates):
        position = path[t] = share[t] * position + pull[t]
