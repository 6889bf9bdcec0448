"""Constant parts and drifts jointly, given the paths: a linear regression, in O(T K^2)."""

from typing import NamedTuple

import numpy as np

from .jit import Floats, Rng, kernel, step
from .lanes import WIDTH, load, sqrt, store
from .linalg import cholesky, dot, fill, gram, rotate_in, solve, solve_transposed
from .scratch import Work, named_rows
from .state import Regression, State, padded, value_of


class _Dates(NamedTuple):
    root: Floats  # Of the weight.
    scaled: Floats  # The residual times that.


class _Slots(NamedTuple):
    change: Floats
    row: Floats


@kernel
def add_term(out: Floats, x: Floats, path: Floats, level: float, drift: float) -> None:
    """out += x (level + drift path). A constant model has no path."""
    if drift == 0.0:
        for t in range(0, len(out), WIDTH):
            store(out, t, load(out, t) + level * load(x, t))
    else:
        for t in range(0, len(out), WIDTH):
            store(out, t, load(out, t) + load(x, t) * (level + drift * load(path, t)))


@kernel
def add_fit(out: Floats, model: Regression, z: Floats, log_prior_variance: Floats, sign: float) -> None:
    for j in range(len(model.x)):
        level = value_of(z, log_prior_variance, model.level_slot[j])
        drift = value_of(z, log_prior_variance, model.drift_slot[j]) if model.drifting else 0.0
        add_term(out, model.x[j], model.paths[j], sign * level, sign * drift)


@step
def _scale_columns(model: Regression, state: State, work: Work, size: int, score: Floats) -> None:
    """Write Z' to the table, and the gradient of the log posterior in z to `score`."""
    count, length, columns = len(model.x), len(model.residual), work.table
    root, scaled = named_rows(_Dates, work.dates)
    for t in range(0, length, WIDTH):
        store(root, t, sqrt(load(model.weight, t)))
        store(scaled, t, load(root, t) * load(model.residual, t))
    for i in range(size):
        j = i % count
        slot = model.level_slot[j] if i < count else model.drift_slot[j]
        sd, x, path = np.exp(0.5 * state.log_prior_variance[slot]), model.x[j], model.paths[j]
        for t in range(0, length, WIDTH):
            column = sd * load(x, t) * load(root, t)
            store(columns, i * length + t, column if i < count else column * load(path, t))
        score[i] = dot(columns, i * length, scaled, 0, length) - state.z[slot]


@step
def _factor(columns: Floats, size: int, n_dates: int, upper: Floats, row: Floats) -> None:
    """Write the upper Cholesky factor of I + Z'Z."""
    length, stride, n_rows = padded(n_dates), padded(size), (size + 3) // 4 * 4
    fill(columns[size * length :], 0.0, (n_rows - size) * length)
    fill(upper, 0.0, n_rows * stride)
    gram(columns, n_rows, length, upper, stride)
    if not cholesky(upper, size, stride):  # Nearly collinear columns: the same factor, without squaring.
        fill(upper, 0.0, size * stride)
        for i in range(size):
            upper[i * stride + i] = 1.0
        for t in range(n_dates):
            for i in range(size):
                row[i] = columns[i * length + t]
            rotate_in(upper, size, stride, row)


@kernel
def update_jointly(rng: Rng, model: Regression, state: State, work: Work) -> None:
    """Columns are scaled by their prior standard deviations, so the precision of z is I + Z'Z.

    Solving for the change in z keeps the rounding error in proportion to the residual.
    """
    count, upper = len(model.x), work.matrix
    size = 2 * count if model.drifting else count
    change, row = named_rows(_Slots, work.slots)
    _scale_columns(model, state, work, size, change)
    _factor(work.table, size, model.n_dates, upper, row)
    solve_transposed(upper, size, padded(size), change)
    for i in range(size):
        change[i] += rng.standard_normal()
    solve(upper, size, padded(size), change)
    add_fit(model.residual, model, state.z, state.log_prior_variance, 1.0)
    for i in range(size):
        state.z[model.level_slot[i] if i < count else model.drift_slot[i - count]] += change[i]
    add_fit(model.residual, model, state.z, state.log_prior_variance, -1.0)
