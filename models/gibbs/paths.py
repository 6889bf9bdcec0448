"""The Kalman filter and the simulation smoother of Durbin and Koopman (2002), in O(T K^2).

    y_t = x_t' b_t + N(0, 1 / weight_t),    b_t = level + drift * s_t,    s_t = s_(t-1) + N(0, diag(step_t))

The observation is scalar and the transition is the identity, so a date costs one rank-one update and
nothing is factorised. A weight of zero skips the date. Arrays by date are flat, (T, padded K).
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from .draws import fill_normal
from .jit import entry, kernel, step
from .lanes import WIDTH, load, splat, sqrt, square_root, store, total
from .linalg import dot, fill
from .scratch import Work, make_work, named_rows
from .state import aligned, padded, scaled_steps, unit_steps


class Filter(NamedTuple):
    n_dates: int
    size: int  # K
    x: Floats  # By date, with a row of zeros after the last.
    step_variance: Floats  # By date.
    matrix: Floats
    level_sd: Floats
    drift: Floats
    level: Floats  # The last draw of level / level_sd.
    vector: Floats  # Scratch, which each pass names for its own use.
    other: Floats
    elapsed: Floats  # The sum of the steps' variances so far.


class _Slots(NamedTuple):
    level_sd: Floats
    drift: Floats
    level: Floats
    vector: Floats
    other: Floats
    elapsed: Floats


class _Dates(NamedTuple):
    precision: Floats
    target: Floats


@kernel
def make_filter(x: Floats, n_dates: int, step_variance: Floats, work: Work) -> Filter:
    """Lay `x` (K, T) and the steps (K or 1, T) out in half of the table. The caller fills in the scales."""
    size, steps = len(x), work.table[len(work.table) // 4 :]
    width = padded(size)
    fill(work.table, 0.0, (n_dates + 1) * width)
    fill(steps, 0.0, n_dates * width)
    for j in range(size):
        own = step_variance[j % len(step_variance)]
        for t in range(n_dates):
            work.table[t * width + j], steps[t * width + j] = x[j, t], own[t]
    level_sd, drift, level, vector, other, elapsed = named_rows(_Slots, work.slots)
    fill(level_sd, 0.0, width)
    fill(drift, 0.0, width)
    return Filter(
        n_dates, size, work.table, steps, work.matrix, level_sd, drift, level, vector, other, elapsed
    )


@step
def spare_tables(work: Work) -> tuple[Floats, Floats]:
    """Two arrays by date that the filter leaves free."""
    quarter = len(work.table) // 4
    return work.table[2 * quarter :], work.table[3 * quarter :]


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
    fill(model.elapsed, 0.0, width)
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
            elapsed = load(model.elapsed, c) + load(model.step_variance, now + c)
            store(model.elapsed, c, elapsed)
            prior = level * level + elapsed * drift * drift
            product = prior * load(x, now + c) - ((s0 + s1) + (s2 + s3))
            store(spread, c, product)
            variance += product * load(x, now + c)
        # x'Px is negative only by rounding.
        inverse = precision[t] = weight[t] / (1.0 + weight[t] * max(total(variance), 0.0))
        factor = square_root(inverse)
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
    """Overwrite the `prediction_errors` of y with Var(y)^-1 y."""
    width, later = padded(model.size), model.vector
    fill(later, 0.0, width)
    for t in range(model.n_dates - 1, -1, -1):
        score = y[t] = y[t] * precision[t] - dot(gains, t * width, later, 0, width)
        for c in range(0, width, WIDTH):
            store(later, c, load(later, c) + score * load(model.x, t * width + c))


@kernel
def inverse_diagonal(model: Filter, gains: Floats, precision: Floats) -> None:
    """Overwrite the filter's precisions with the diagonal of Var(y)^-1 (de Jong 1989).

    `model.level` gets the trace of that inverse times the derivative of Var(y) by each drift's square. It
    must follow `compute_gains`, whose `elapsed` it uses up.
    """
    width, rows = padded(model.size), (model.size + 1) // 2 * 2
    x, information, product, half = model.x, model.matrix, model.vector, model.other
    fill(information, 0.0, rows * width)
    fill(half, 0.0, width)
    fill(model.level, 0.0, width)
    for t in range(model.n_dates - 1, -1, -1):
        now, later = t * width, (t + 1) * width
        for c in range(0, width, WIDTH):  # Take in date t + 1, and multiply by the gain of date t.
            x_c, half_c, even, odd = load(x, later + c), load(half, c), splat(0.0), splat(0.0)
            for i in range(0, rows, 2):
                at = c * rows + i * WIDTH
                upper = load(information, at) - x[later + i] * half_c - half[i] * x_c
                lower = load(information, at + WIDTH) - x[later + i + 1] * half_c - half[i + 1] * x_c
                even, odd = even + upper * gains[now + i], odd + lower * gains[now + i + 1]
                store(information, at, upper)
                store(information, at + WIDTH, lower)
            store(product, c, even + odd)
        precision[t] += dot(gains, now, product, 0, width)
        for c in range(0, width, WIDTH):
            store(half, c, load(product, c) - 0.5 * precision[t] * load(x, now + c))
            elapsed = load(model.elapsed, c)
            store(model.level, c, load(model.level, c) - 2.0 * elapsed * load(half, c) * load(x, now + c))
            store(model.elapsed, c, elapsed - load(model.step_variance, now + c))


@step
def _subtract_prior_draw(rng: Rng, model: Filter, weight: Floats, y: Floats, steps: Floats) -> None:
    """Draw the level and the steps from the prior, and take from `y` a data set that they give."""
    width, running = padded(model.size), model.vector
    fill_normal(rng, model.level, width)
    fill_normal(rng, steps, model.n_dates * width)
    for c in range(0, width, WIDTH):
        store(running, c, load(model.level, c) * load(model.level_sd, c))
    for t in range(model.n_dates):
        for c in range(0, width, WIDTH):
            move = load(steps, t * width + c) * sqrt(load(model.step_variance, t * width + c))
            store(steps, t * width + c, move)
            store(running, c, load(running, c) + load(model.drift, c) * move)
        if weight[t] > 0.0:
            error = rng.standard_normal() / square_root(weight[t])
            y[t] -= dot(model.x, t * width, running, 0, width) + error


@step
def _add_smoothed_mean(model: Filter, score: Floats, steps: Floats) -> None:
    """Add to that draw the mean given the difference, and sum the steps into walks."""
    width = padded(model.size)
    for c in range(0, width, WIDTH):
        later, drift = splat(0.0), load(model.drift, c)
        for t in range(model.n_dates - 1, -1, -1):
            later += score[t] * load(model.x, t * width + c)
            pull = load(model.step_variance, t * width + c) * drift * later
            store(steps, t * width + c, load(steps, t * width + c) + pull)
        store(model.level, c, load(model.level, c) + load(model.level_sd, c) * later)
        position = splat(0.0)
        for t in range(model.n_dates):
            position += load(steps, t * width + c)
            store(steps, t * width + c, position)


@kernel
def simulate(
    rng: Rng, model: Filter, gains: Floats, precision: Floats, weight: Floats, y: Floats, steps: Floats
) -> None:
    """Draw s into `steps` (by date), and `model.level`, given `y`. Destroys `y`."""
    _subtract_prior_draw(rng, model, weight, y, steps)
    prediction_errors(model, gains, y)
    smooth(model, gains, precision, y)
    _add_smoothed_mean(model, y, steps)


@entry
def _draw_paths(
    rng: Rng,
    x: Floats,
    y: Floats,
    weight: Floats,
    level_sd: Floats,
    drift: Floats,
    step_variance: Floats,
    work: Work,
    out: Floats,
) -> None:
    n_dates, size = out.shape[1:]
    model, width = make_filter(x, n_dates, step_variance, work), padded(size)
    for j in range(size):
        model.level_sd[j], model.drift[j] = level_sd[j], drift[j]
    gains, steps = spare_tables(work)
    precision, target = named_rows(_Dates, work.dates)
    for draw in range(len(out)):
        for t in range(n_dates):
            target[t] = y[t]
        compute_gains(model, weight, gains, precision)
        simulate(rng, model, gains, precision, weight, target, steps)
        for t in range(n_dates):
            for j in range(size):
                out[draw, t, j] = level_sd[j] * model.level[j] + drift[j] * steps[t * width + j]


def draw_paths(
    rng: Rng,
    x: Floats,
    y: Floats,
    weight: Floats,
    level_sd: Floats,
    drift: Floats,
    *,
    initial_variance: float = 0.0,
    log_psi: Floats | None = None,
    draws: int = 1,
) -> Floats:
    """Run the sampler's path draw alone, filter included, on `x` (T, K). Returns b, (draws, T, K)."""
    out = aligned(draws, *x.shape)
    arrays = (np.array(a, dtype=float, order="C") for a in (x.T, y, weight, level_sd, drift))
    steps = scaled_steps(unit_steps(len(x), initial_variance), log_psi)
    _draw_paths(rng, *arrays, steps, make_work(*x.shape), out)  # type: ignore[call-arg,arg-type]
    return out
