"""The Kalman filter and the simulation smoother of Durbin and Koopman (2002), in O(T K^2).

    y_t = x_t' b_t + N(0, 1 / weight_t),    b_t = level + drift * s_t,    s_t = s_(t-1) + N(0, I)

The observation is scalar and the transition is the identity, so a date costs one rank-one update and
nothing is factorised. A weight of zero skips the date. Arrays by date are flat, (T, padded K).
"""

from typing import NamedTuple

import numpy as np

from .draws import fill_normal
from .jit import Floats, Rng, entry, kernel
from .lanes import WIDTH, load, splat, store, total
from .linalg import dot, fill
from .state import Work, aligned, make_work, padded


class Filter(NamedTuple):
    n_dates: int
    size: int  # K
    x: Floats  # By date, with a row of zeros after the last.
    level_sd: Floats
    drift: Floats
    initial_variance: float
    matrix: Floats
    vector: Floats
    other: Floats


@kernel
def make_filter(x: Floats, n_dates: int, initial_variance: float, work: Work) -> Filter:
    """Lay `x` (K, T) out by date, in the first third of the table. The caller fills in the scales."""
    size = len(x)
    width = padded(size)
    fill(work.table, 0.0, (n_dates + 1) * width)
    for j in range(size):
        for t in range(n_dates):
            work.table[t * width + j] = x[j, t]
    slots = work.slots
    fill(slots[0], 0.0, width)
    fill(slots[1], 0.0, width)
    return Filter(
        n_dates, size, work.table, slots[0], slots[1], initial_variance, work.matrix, slots[2], slots[3]
    )


@kernel
def compute_gains(model: Filter, weight: Floats, gains: Floats, precision: Floats) -> None:
    """Write the gains P_t x_t / F_t and the precisions 1 / F_t of the prediction errors.

    P_t is the prior's diagonal less `learned`, which is updated and applied in one pass over it.
    """
    width, rows = padded(model.size), (model.size + 3) // 4 * 4
    x, learned, spread, root = model.x, model.matrix, model.vector, model.other
    fill(learned, 0.0, rows * width)
    fill(root, 0.0, width)
    fill(precision, 0.0, len(precision))
    for t in range(model.n_dates):
        now, variance = t * width, splat(0.0)
        for c in range(0, width, WIDTH):
            column = load(root, c)
            s0 = s1 = s2 = s3 = splat(0.0)
            for i in range(0, rows, 4):
                at = c * rows + i * WIDTH
                p0 = load(learned, at) + root[i] * column
                p1 = load(learned, at + WIDTH) + root[i + 1] * column
                p2 = load(learned, at + 2 * WIDTH) + root[i + 2] * column
                p3 = load(learned, at + 3 * WIDTH) + root[i + 3] * column
                s0, s1 = s0 + p0 * x[now + i], s1 + p1 * x[now + i + 1]
                s2, s3 = s2 + p2 * x[now + i + 2], s3 + p3 * x[now + i + 3]
                store(learned, at, p0)
                store(learned, at + WIDTH, p1)
                store(learned, at + 2 * WIDTH, p2)
                store(learned, at + 3 * WIDTH, p3)
            level, drift = load(model.level_sd, c), load(model.drift, c)
            prior = level * level + (model.initial_variance + t + 1) * drift * drift
            product = prior * load(x, now + c) - ((s0 + s1) + (s2 + s3))
            store(spread, c, product)
            variance += product * load(x, now + c)
        # x'Px is negative only by rounding.
        inverse = precision[t] = weight[t] / (1.0 + weight[t] * max(total(variance), 0.0))
        factor = np.sqrt(inverse)
        for c in range(0, width, WIDTH):
            store(root, c, factor * load(spread, c))
            store(gains, now + c, inverse * load(spread, c))


@kernel
def prediction_errors(model: Filter, gains: Floats, y: Floats) -> None:
    """Overwrite `y` with its one-step prediction errors."""
    width, mean = padded(model.size), model.vector
    fill(mean, 0.0, width)
    for t in range(model.n_dates):
        error = y[t] = y[t] - dot(model.x, t * width, mean, 0, width)
        for c in range(0, width, WIDTH):
            store(mean, c, load(mean, c) + error * load(gains, t * width + c))


@kernel
def smooth(model: Filter, gains: Floats, precision: Floats, y: Floats) -> None:
    """Overwrite `y` with Var(y)^-1 y."""
    prediction_errors(model, gains, y)
    width, later = padded(model.size), model.vector
    fill(later, 0.0, width)
    for t in range(model.n_dates - 1, -1, -1):
        score = y[t] = y[t] * precision[t] - dot(gains, t * width, later, 0, width)
        for c in range(0, width, WIDTH):
            store(later, c, load(later, c) + score * load(model.x, t * width + c))


@kernel
def simulate(
    rng: Rng, model: Filter, gains: Floats, precision: Floats, weight: Floats, y: Floats, steps: Floats
) -> None:
    """Draw s into `steps` (by date) and level / level_sd into `model.other`, given `y`. Destroys `y`."""
    n_dates, width = model.n_dates, padded(model.size)
    level, running = model.other, model.vector
    first = np.sqrt(1.0 + model.initial_variance)
    fill_normal(rng, level, width)
    fill_normal(rng, steps, n_dates * width)
    for c in range(0, width, WIDTH):
        store(running, c, load(level, c) * load(model.level_sd, c))
    for t in range(n_dates):  # Subtract a data set drawn from the prior.
        for c in range(0, width, WIDTH):
            step = load(steps, t * width + c) * (1.0 if t else first)
            store(running, c, load(running, c) + load(model.drift, c) * step)
        if weight[t] > 0.0:
            y[t] -= dot(model.x, t * width, running, 0, width) + rng.standard_normal() / np.sqrt(weight[t])
    smooth(model, gains, precision, y)
    for c in range(0, width, WIDTH):  # Add the smoothed mean of the difference.
        later, drift = splat(0.0), load(model.drift, c)
        for t in range(n_dates - 1, -1, -1):
            later += y[t] * load(model.x, t * width + c)
            sd = 1.0 if t else first
            store(steps, t * width + c, sd * (load(steps, t * width + c) + sd * drift * later))
        store(level, c, load(level, c) + load(model.level_sd, c) * later)
        position = splat(0.0)
        for t in range(n_dates):
            position += load(steps, t * width + c)
            store(steps, t * width + c, position)


@entry
def _draw_paths(
    rng: Rng, x: Floats, y: Floats, weight: Floats, scales: Floats, initial: float, work: Work, out: Floats
) -> None:
    n_dates, size = out.shape[1:]
    model, third, width = make_filter(x, n_dates, initial, work), len(work.table) // 3, padded(size)
    for j in range(size):
        model.level_sd[j], model.drift[j] = scales[0, j], scales[1, j]
    gains, steps, precision, target = (
        work.table[third:],
        work.table[2 * third :],
        work.dates[0],
        work.dates[1],
    )
    for draw in range(len(out)):
        for t in range(n_dates):
            target[t] = y[t]
        compute_gains(model, weight, gains, precision)
        simulate(rng, model, gains, precision, weight, target, steps)
        for t in range(n_dates):
            for j in range(size):
                out[draw, t, j] = scales[0, j] * model.other[j] + scales[1, j] * steps[t * width + j]


def draw_paths(
    rng: Rng,
    x: Floats,
    y: Floats,
    weight: Floats,
    level_sd: Floats,
    drift: Floats,
    *,
    initial_variance: float = 0.0,
    draws: int = 1,
) -> Floats:
    """Run the sampler's path draw alone, filter included, on `x` (T, K). Returns b, (draws, T, K)."""
    out = aligned(draws, *x.shape)
    arrays = (np.array(a, dtype=float, order="C") for a in (x.T, y, weight, [level_sd, drift]))
    _draw_paths(rng, *arrays, float(initial_variance), make_work(*x.shape), out)  # type: ignore[call-arg,arg-type]
    return out
