"""Leave-one-out densities, with what belongs to the left-out date integrated out.

`parameters` are a log variance's mean (or start), persistence and scale, as such and not transformed.
"""

import numpy as np

from ..gibbs import lanes
from ..gibbs.jit import Floats, Integers, entry, kernel
from ..gibbs.lanes import WIDTH, Lanes, load, splat, store, total
from ..gibbs.linalg import dot, fill
from ..gibbs.paths import Filter, compute_gains, make_filter, smooth
from ..gibbs.state import CONSTANT, RANDOM_WALK, Work, padded

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@kernel
def _inverse_diagonal(model: Filter, gains: Floats, precision: Floats) -> None:
    """Overwrite the filter's precisions with the diagonal of Var(y)^-1 (de Jong 1989)."""
    width, rows = padded(model.size), (model.size + 1) // 2 * 2
    x, information, product, half = model.x, model.matrix, model.vector, model.other
    fill(information, 0.0, rows * width)
    fill(half, 0.0, width)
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


@entry
def delete_dates(
    x: Floats,
    drift: Floats,
    weight: Floats,
    initial_variance: float,
    work: Work,
    error: Floats,
    spread: Floats,
) -> None:
    """For each draw, replace y less its constant part, `error`, by its deletion residual.

    `spread` gets the variance that the paths add to the residual's. All are (draws, T), but `x` (K, T).
    """
    model = make_filter(x, x.shape[1], initial_variance, work)
    gains, precision = work.table[len(work.table) // 3 :], work.dates[0]
    for draw in range(len(error)):
        for j in range(len(x)):
            model.drift[j] = drift[draw, j]
        compute_gains(model, weight[draw], gains, precision)
        smooth(model, gains, precision, error[draw])
        _inverse_diagonal(model, gains, precision)
        for t in range(model.n_dates):
            if weight[draw, t] > 0.0:
                error[draw, t] /= precision[t]
                spread[draw, t] = max(
                    1.0 / precision[t] - 1.0 / weight[draw, t], 0.0
                )  # Negative only by rounding.


@kernel
def _given_neighbours(kind: int, h: Floats, t: int, parameters: Floats) -> tuple[float, float]:
    """The mean and standard deviation of h_t given h at every other date."""
    mean, phi, scale = parameters[0], parameters[1], parameters[2]
    if kind == CONSTANT:
        return h[t], 0.0
    before, after = h[t - 1] - mean if t else 0.0, h[t + 1] - mean if t + 1 < len(h) else 0.0
    share = 1.0 / (1.0 + phi * phi) if t + 1 < len(h) and (t > 0 or kind == RANDOM_WALK) else 1.0
    return mean + share * phi * (before + after), scale * np.sqrt(share)


@kernel
def _integrate(square: float, known: float, mean: float, sd: float) -> float:
    """log of the integral of N(error; 0, known + exp(h)) over h ~ N(mean, sd^2), by the trapezoid rule.

    The grid reaches past the integrand's mode, which an outlier can pull up by `reach` at most.
    """
    reach = np.log1p(0.5 * sd * sd * square * np.exp(-mean))
    step, low = min(0.9 / np.sqrt(1.0 + reach), 0.6 / sd), -0.5 * sd - 6.0
    top, mass = -np.inf, splat(0.0)
    for start in range(0, int((min(reach / sd, 1e3) + 6.0 - low) / step) + 1, WIDTH):
        node = low + step * lanes.ramp(start)
        inverse = 1.0 / (known + lanes.exp(mean + sd * node))
        exponent = -0.5 * (node * node + square * inverse)
        higher = max(top, lanes.largest(exponent))
        mass = mass * np.exp(top - higher) + lanes.exp(exponent - higher) * lanes.sqrt(inverse)
        top = higher
    return top + np.log(step * total(mass)) - 2.0 * _LOG_ROOT_TWO_PI


@entry
def add_densities(
    kind: int, error: Floats, known: Floats, log_variance: Floats, parameters: Floats, out: Floats
) -> None:
    """Add the log density of errors of variance known + exp(h), with each date's own h integrated out."""
    for draw in range(len(out)):
        for t in range(out.shape[1]):
            mean, sd = _given_neighbours(kind, log_variance[draw], t, parameters[draw])
            if sd > 0.0:
                out[draw, t] += _integrate(error[draw, t] ** 2, known[draw, t], mean, sd)
            else:
                variance = known[draw, t] + np.exp(mean)
                out[draw, t] -= 0.5 * (np.log(variance) + error[draw, t] ** 2 / variance) + _LOG_ROOT_TWO_PI


@kernel
def _normal_density(matrix: Floats, error: Floats, size: int) -> Lanes:
    """log N(error; 0, matrix) in each lane, by an LDL' factorisation of the lower triangle, in place."""
    value = splat(-size * _LOG_ROOT_TWO_PI)
    for j in range(size):
        pivot, own = load(matrix, WIDTH * (j * size + j)), load(error, WIDTH * j)
        value -= 0.5 * (lanes.log(pivot) + own * own / pivot)
        for i in range(j + 1, size):
            factor = load(matrix, WIDTH * (i * size + j)) / pivot
            store(error, WIDTH * i, load(error, WIDTH * i) - factor * own)
            for k in range(j + 1, i + 1):
                at = WIDTH * (i * size + k)
                store(matrix, at, load(matrix, at) - factor * load(matrix, WIDTH * (k * size + j)))
    return value


@kernel
def _copies(mean: float, sd: float, current: float, noise: Floats, k: int, first: bool) -> Lanes:
    fresh = mean + sd * load(noise, WIDTH * k)
    return lanes.with_lane(fresh, 0, current) if first else fresh


@entry
def coupled_densities(
    kind: int,
    errors: tuple[Floats, Floats, Floats],
    volatility: tuple[Floats, Floats],
    loadings: tuple[Floats, Floats, Floats],
    pairs: Integers,
    correlation: Floats,
    noise: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """One draw's terms where equations do not factor.

    `errors` are the residual at the lag coefficients' mean given their neighbours, the variance that they
    add, and the rounding variance, each (T, M). `loadings` are the current value, the mean given its
    neighbours and that standard deviation of each covariance term, (T, pairs). The date's log variances
    and covariance terms are averaged over the current value and fresh copies from `noise`; keeping the
    current one makes the average an exact likelihood of an enlarged model.
    """
    (error, spread, rounding), (log_variance, parameters), size = errors, volatility, len(correlation)
    matrix, mixing, shock, sd = scratch[0], scratch[1], scratch[2], scratch[3]
    for t in range(len(out)):
        top, mass = -np.inf, 0.0
        for batch in range(len(noise)):
            for i in range(size):
                mean, scale = _given_neighbours(kind, log_variance[i], t, parameters[i])
                h = _copies(mean, scale, log_variance[i, t], noise[batch], i, batch == 0)
                store(sd, WIDTH * i, lanes.sqrt(lanes.exp(h) + rounding[t, i]))
                store(shock, WIDTH * i, splat(error[t, i]))
                store(mixing, WIDTH * (i * size + i), splat(1.0))
            for k in range(len(pairs)):
                i, j = pairs[k, 0], pairs[k, 1]
                b = _copies(
                    loadings[1][t, k],
                    loadings[2][t, k],
                    loadings[0][t, k],
                    noise[batch],
                    size + k,
                    batch == 0,
                )
                store(mixing, WIDTH * (i * size + j), 0.0 - b)
                store(shock, WIDTH * i, load(shock, WIDTH * i) - b * error[t, j])
            for i in range(size):
                for j in range(i + 1):
                    value = correlation[i, j] * load(sd, WIDTH * i) * load(sd, WIDTH * j)
                    for k in range(0 if len(pairs) else i, j + 1):
                        value += (
                            spread[t, k]
                            * load(mixing, WIDTH * (i * size + k))
                            * load(mixing, WIDTH * (j * size + k))
                        )
                    store(matrix, WIDTH * (i * size + j), value)
            density = _normal_density(matrix, shock, size)
            higher = max(top, lanes.largest(density))
            top, mass = higher, mass * np.exp(top - higher) + total(lanes.exp(density - higher))
        out[t] = top + np.log(mass / (WIDTH * len(noise)))
