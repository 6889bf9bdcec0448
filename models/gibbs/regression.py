"""Constant parts and drifts jointly, given the paths: a linear regression, in O(T K^2)."""

import numpy as np

from .jit import Floats, Rng, kernel
from .lanes import WIDTH, load, sqrt, store
from .linalg import cholesky, dot, fill, gram, rotate_in, solve, solve_transposed
from .state import Regression, State, Work, padded, value_of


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
def update_jointly(rng: Rng, model: Regression, state: State, work: Work) -> None:
    """Columns are scaled by their prior standard deviations, so the precision of z is I + Z'Z."""
    count, length = len(model.x), len(model.residual)
    size = 2 * count if model.drifting else count
    stride, rows, upper = padded(size), work.table, work.matrix
    root, scaled, change, row = work.dates[0], work.dates[1], work.slots[0], work.slots[1]
    for t in range(0, length, WIDTH):
        store(root, t, sqrt(load(model.weight, t)))
        store(scaled, t, load(root, t) * load(model.residual, t))
    for i in range(size):
        j = i % count
        slot = model.level_slot[j] if i < count else model.drift_slot[j]
        sd, x, path = np.exp(0.5 * state.log_prior_variance[slot]), model.x[j], model.paths[j]
        for t in range(0, length, WIDTH):
            column = sd * load(x, t) * load(root, t)
            store(rows, i * length + t, column if i < count else column * load(path, t))
        # Solving for the change in z keeps the rounding error in proportion to the residual.
        change[i] = dot(rows, i * length, scaled, 0, length) - state.z[slot]
    n_rows = (size + 3) // 4 * 4
    fill(rows[size * length :], 0.0, (n_rows - size) * length)
    fill(upper, 0.0, n_rows * stride)
    gram(rows, n_rows, length, upper, stride)
    if not cholesky(upper, size, stride):  # Nearly collinear columns: the same factor, without squaring.
        fill(upper, 0.0, size * stride)
        for i in range(size):
            upper[i * stride + i] = 1.0
        for t in range(model.n_dates):
            for i in range(size):
                row[i] = rows[i * length + t]
            rotate_in(upper, size, stride, row)
    solve_transposed(upper, size, stride, change)
    for i in range(size):
        change[i] += rng.standard_normal()
    solve(upper, size, stride, change)
    add_fit(model.residual, model, state.z, state.log_prior_variance, 1.0)
    for i in range(size):
        state.z[model.level_slot[i] if i < count else model.drift_slot[i - count]] += change[i]
    add_fit(model.residual, model, state.z, state.log_prior_variance, -1.0)
