"""Constant parts and drifts jointly, given the paths: a linear regression on the n columns that matter.

It costs O(T K + T n min(n, T)).
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from .draws import fill_normal
from .jit import kernel, move, step
from .lanes import WIDTH, load, sqrt, store
from .linalg import cholesky, dot, fill, gram, rotate_in, solve, solve_transposed
from .scratch import Work, named_rows
from .state import Data, Priors, Regression, State, padded, value_of

# Of a prior variance over the sampling variance. Below the first, a coefficient is nearly independent of the
# others, and the single-coefficient move is enough. Above the second, the dual form would lose its digits.
_NEGLIGIBLE, _DIFFUSE = 0.25, 1e8


class _Dates(NamedTuple):
    root: Floats  # Of the weight.
    scaled: Floats  # The residual times that.
    column: Floats


class _Slots(NamedTuple):
    chosen: Floats  # Positions among the constant parts and then the drifts.
    sd: Floats  # The prior's.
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


@kernel
def slot_of(model: Regression, i: int) -> int:
    return model.level_slot[i] if i < len(model.x) else model.drift_slot[i - len(model.x)]


@kernel
def add_column(out: Floats, model: Regression, i: int, value: float) -> None:
    count = len(model.x)
    level, drift = (value, 0.0) if i < count else (0.0, value)
    add_term(out, model.x[i % count], model.paths[i % count], level, drift)


@kernel
def _choose(model: Regression, state: State, slots: _Slots) -> tuple[int, float]:
    """How many columns matter, and the largest ratio of variances. The values drawn do not enter."""
    size, largest = 0, 0.0
    for i in range(len(model.x) * (2 if model.drifting else 1)):
        sd = np.exp(0.5 * state.log_prior_variance[slot_of(model, i)])
        ratio = sd * sd * model.information[i]
        if ratio > _NEGLIGIBLE:
            slots.chosen[size], slots.sd[size] = i, sd
            size, largest = size + 1, max(largest, ratio)
    return size, largest


@kernel
def _scale_column(model: Regression, root: Floats, slots: _Slots, k: int, out: Floats) -> None:
    """Column `k` of Z."""
    i, count = int(slots.chosen[k]), len(model.x)
    x, path = model.x[i % count], model.paths[i % count]
    for t in range(0, len(out), WIDTH):
        column = load(x, t) if i < count else load(x, t) * load(path, t)
        store(out, t, slots.sd[k] * column * load(root, t))


@kernel
def _factor(rows: Floats, size: int, count: int, upper: Floats, spare: Floats) -> None:
    """Write the upper Cholesky factor of I + A A', for A with `size` rows of `count` numbers, padded."""
    length, stride, n_rows = padded(count), padded(size), (size + 3) // 4 * 4
    fill(rows[size * length :], 0.0, (n_rows - size) * length)
    fill(upper, 0.0, n_rows * stride)
    gram(rows, n_rows, length, upper, stride)
    if not cholesky(upper, size, stride):  # Nearly collinear rows: the same factor, without squaring.
        fill(upper, 0.0, size * stride)
        for i in range(size):
            upper[i * stride + i] = 1.0
        for t in range(count):
            for i in range(size):
                spare[i] = rows[i * length + t]
            rotate_in(upper, size, stride, spare)


@step
def _by_columns(
    rng: Rng, model: Regression, z: Floats, work: Work, rows: _Dates, slots: _Slots, size: int
) -> None:
    """The precision of z is I + Z'Z."""
    length, table, change = len(model.residual), work.table, slots.change
    for k in range(size):
        _scale_column(model, rows.root, slots, k, table[k * length : (k + 1) * length])
        change[k] = dot(table, k * length, rows.scaled, 0, length) - z[slot_of(model, int(slots.chosen[k]))]
    _factor(table, size, model.n_dates, work.matrix, slots.row)
    solve_transposed(work.matrix, size, padded(size), change)
    for k in range(size):
        change[k] += rng.standard_normal()
    solve(work.matrix, size, padded(size), change)


@step
def _by_dates(
    rng: Rng, model: Regression, z: Floats, work: Work, rows: _Dates, slots: _Slots, size: int
) -> None:
    """Correct a draw from the prior through I + Z Z' (Bhattacharya, Chakraborty and Mallick 2016)."""
    dates, width, table, change, miss = model.n_dates, padded(size), work.table, slots.change, rows.scaled
    fill(table, 0.0, dates * width)
    fill_normal(rng, change, size)
    for k in range(size):
        _scale_column(model, rows.root, slots, k, rows.column)
        change[k] -= z[slot_of(model, int(slots.chosen[k]))]
        for t in range(dates):
            table[t * width + k] = rows.column[t]
    for t in range(dates):
        miss[t] -= dot(table, t * width, change, 0, width) + rng.standard_normal()
    _factor(table, dates, size, work.matrix, slots.row)
    solve_transposed(work.matrix, dates, padded(dates), miss)
    solve(work.matrix, dates, padded(dates), miss)
    for t in range(dates):
        add_term(change[:width], table[t * width :], table, miss[t], 0.0)


@move
def update_jointly(
    rng: Rng, data: Data, model: Regression, priors: Priors, state: State, work: Work, _: float
) -> None:
    """Z holds the columns times the roots of the weights and their prior standard deviations.

    Solving for the change in z keeps the rounding error in proportion to the residual.
    """
    rows, slots = named_rows(_Dates, work.dates), named_rows(_Slots, work.slots)
    for t in range(0, len(model.weight), WIDTH):
        store(rows.root, t, sqrt(load(model.weight, t)))
        store(rows.scaled, t, load(rows.root, t) * load(model.residual, t))
    size, largest = _choose(model, state, slots)
    if size > model.n_dates and largest < _DIFFUSE:
        _by_dates(rng, model, state.z, work, rows, slots, size)
    else:
        _by_columns(rng, model, state.z, work, rows, slots, size)
    for k in range(size):
        i = int(slots.chosen[k])
        state.z[slot_of(model, i)] += slots.change[k]
        add_column(model.residual, model, i, -slots.sd[k] * slots.change[k])
