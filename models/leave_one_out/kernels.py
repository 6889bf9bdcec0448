"""The compiled parts of the terms."""

import math
from typing import NamedTuple

import numpy as np

from ..components.errors.law import FactorMixture
from ..gibbs import lanes
from ..gibbs.jit import entry, kernel, step
from ..gibbs.lanes import WIDTH, Lanes, load, splat, store, total
from ..gibbs.linalg import fill, rotate_lanes
from ..gibbs.paths import (
    compute_gains,
    inverse_diagonal,
    make_filter,
    prediction_errors,
    smooth,
    spare_tables,
)
from ..gibbs.scratch import Work, named_rows
from ..kinds import Floats, Integers
from .neighbours import LogVariances

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_NEGLIGIBLE = 11.0  # A log density this far below the mode.


class Residuals(NamedTuple):
    """Each (T, M)."""

    value: Floats  # At the lag coefficients' mean given their neighbours.
    source: Floats  # What the loadings multiply, which the last equation may lack.
    spread: Floats  # A variance added to the source, and so to the later equations too.
    apart: Floats  # One added to the equation alone.
    rounding: Floats


class Loadings(NamedTuple):
    """The terms at lag 0, each (T, pairs)."""

    pairs: Integers  # (pairs, 2): the equation, and whose source it is
    current: Floats
    mean: Floats  # With the sd, given their neighbours.
    sd: Floats


class Coupled(NamedTuple):
    """One standardised draw of equations that do not factor."""

    residuals: Residuals
    volatility: LogVariances
    n_shared: int  # So many of its last paths are added to all the others.
    loadings: Loadings
    joining: Floats  # The errors' correlation, or the factors' loadings.
    mixture: FactorMixture  # (M, any)


class CopyNumbers(NamedTuple):
    """The random numbers of the copies, with one row for each batch of eight."""

    normal: Floats  # For each log variance, and then for each loading.
    factor: Floats  # Uniform, for each error if it has a factor of its own.
    component: Floats  # Uniform, for each log variance.


class InTurn(NamedTuple):
    """Each response given its date's earlier ones. The series run along one axis of every array."""

    log_density: Floats
    error: Floats  # N(0, variance), in one copy of the date's latent values.
    variance: Floats
    usual: Floats  # The part of the variance that a factor of the error's own would multiply.


class _Deletion(NamedTuple):
    precision: Floats


class _Copies(NamedTuple):
    """One date's errors in eight copies of its latent values."""

    covariance: Floats  # (M, M, 8)
    mixing: Floats  # (M, M, 8)
    shock: Floats  # (M, 8)
    sd: Floats  # (M + factors, 8)


COPY_ROWS = len(_Copies._fields)


@entry
def delete_dates(
    x: Floats,
    level_sd: Floats,
    drift: Floats,
    weight: Floats,
    step_variance: Floats,
    work: Work,
    error: Floats,
    spread: Floats,
) -> None:
    """For each draw, replace `error`, y less the levels whose `level_sd` is 0, by its deletion residual.

    `spread` gets the variance that the coefficients add. `x` is (draws or 1, K, T), the steps
    (draws or 1, K or 1, T), and the rest (draws, K or T).
    """
    gains, _ = spare_tables(work)
    precision = named_rows(_Deletion, work.dates).precision
    for draw in range(len(error)):
        if draw < max(len(x), len(step_variance)):
            model = make_filter(x[draw % len(x)], x.shape[2], step_variance[draw % len(step_variance)], work)
        for j in range(model.size):
            model.level_sd[j], model.drift[j] = level_sd[draw, j], drift[draw, j]
        compute_gains(model, weight[draw], gains, precision)
        prediction_errors(model, gains, error[draw])
        smooth(model, gains, precision, error[draw])
        inverse_diagonal(model, gains, precision)
        for t in range(model.n_dates):
            if weight[draw, t] > 0.0:
                error[draw, t] /= precision[t]
                # Negative only by rounding.
                spread[draw, t] = max(1.0 / precision[t] - 1.0 / weight[draw, t], 0.0)


@step
def _grid(square: float, mean: float, sd: float) -> tuple[float, float, int]:
    """The first node, spacing and number of nodes of the trapezoid rule, in sds of the log variance.

    It reaches past the integrand's mode, which an outlier can pull up by `reach` at most.
    """
    reach = np.log1p(0.5 * sd * sd * square * np.exp(-mean))
    spacing, low = min(0.9 / np.sqrt(1.0 + reach), 0.6 / sd), -0.5 * sd - 6.0
    return low, spacing, int(((min(reach / sd, 1e3) if sd else 0.0) + 6.0 - low) / spacing) + 1


@kernel
def _integrate(square: float, known: float, mean: float, sd: float) -> float:
    """log of the integral of N(error; 0, known + exp(h)) over h ~ N(mean, sd^2)."""
    (low, spacing, count), top, mass = _grid(square, mean, sd), -np.inf, splat(0.0)
    for start in range(0, count, WIDTH):
        node = low + spacing * lanes.ramp(start)
        inverse = 1.0 / (known + lanes.exp(mean + sd * node))
        exponent = -0.5 * (node * node + square * inverse)
        higher = max(top, lanes.largest(exponent))
        mass = mass * np.exp(top - higher) + lanes.exp(exponent - higher) * lanes.sqrt(inverse)
        top = higher
    return top + np.log(spacing * total(mass)) - 2.0 * LOG_ROOT_TWO_PI


@kernel
def _mixed(
    square: float, spread: float, known: float, mean: float, sd: float, factors: Floats, weights: Floats
) -> float:
    """The same for the variance spread + factor (known + exp(h)), averaged over the factors."""
    (low, spacing, count), top, mass = _grid(square, mean, sd), -np.inf, 0.0
    for start in range(0, count, WIDTH):
        node = low + spacing * lanes.ramp(start)
        usual = known + lanes.exp(mean + sd * node)
        own, least = sum_over_factors(splat(square), splat(spread), usual, factors, weights)
        exponent = -0.5 * (node * node + least)
        higher = max(top, lanes.largest(exponent))
        top, mass = higher, mass * np.exp(top - higher) + total(lanes.exp(exponent - higher) * own)
    return top + np.log(spacing * mass) - 2.0 * LOG_ROOT_TWO_PI


@step
def _height(square: Lanes, least: Lanes, variance: Lanes) -> Lanes:
    inverse = 1.0 / variance
    return lanes.exp(0.5 * (least - square * inverse)) * lanes.sqrt(inverse)


@step
def sum_over_factors(
    square: Lanes, spread: Lanes, usual: Lanes, factors: Floats, weights: Floats
) -> tuple[Lanes, Lanes]:
    """The sum of the weighted normal heights, times exp(least / 2) lest it underflow, and that `least`."""
    least, mass = square / (spread + factors[-1] * usual), splat(0.0)
    bound = 1.0 / lanes.sqrt(spread + usual)
    for g in range(len(factors)):
        if factors[g] > 1.0 and not lanes.any_less(1e-6 * mass, weights[g] * bound):
            break
        mass += weights[g] * _height(square, least, spread + factors[g] * usual)
    return mass, least


@kernel
def _normal(square: float, known: float, mean: float, sd: float) -> float:
    """`_integrate`, also for a log variance that is certain."""
    if sd > 0.0:
        return _integrate(square, known, mean, sd)
    variance = known + np.exp(mean)
    return -(0.5 * (np.log(variance) + square / variance) + LOG_ROOT_TWO_PI)


@entry
def student_densities(
    error: Floats, spread: Floats, known: Floats, mean: Floats, sd: Floats, nu: Floats, out: Floats
) -> None:
    """Errors of variance spread + (known + exp(h)) / w, for h ~ N(mean, sd^2) and w ~ Gamma(nu / 2, nu / 2).

    The trapezoid rule runs over log w, down past the value that an outlier favours.
    """
    for n in range(len(out)):
        square, half = error[n] ** 2, 0.5 * nu[n]
        if half > 1e7:
            out[n] = _normal(square, spread[n] + known[n], mean[n], sd[n])
            continue
        reach = _NEGLIGIBLE / half + np.sqrt(2.0 * _NEGLIGIBLE / half)
        favoured = -np.log1p(square / (spread[n] + known[n] + np.exp(mean[n])) / (nu[n] + 1.0))
        spacing, low = min(0.9 / np.sqrt(half + 0.5), 0.6), max(favoured - reach, -600.0)
        top, mass = -np.inf, 0.0
        for k in range(int((np.log1p(reach) - low) / spacing) + 2):
            u = low + k * spacing
            w = np.exp(u)
            term = half * (u - w + 1.0) + _normal(square, spread[n] + known[n] / w, mean[n] - u, sd[n])
            mass = mass * np.exp(top - term) + 1.0 if term > top else mass + np.exp(term - top)
            top = max(top, term)
        out[n] = top + np.log(spacing * mass) + half * (np.log(half) - 1.0) - math.lgamma(half)


@entry
def fill_densities(
    error: Floats,
    spread: Floats,
    known: Floats,
    volatility: LogVariances,
    mixture: FactorMixture,
    out: Floats,
) -> None:
    """Write the log density (S, T) of errors of variance spread + factor (known[t] + exp(h)).

    Each date's own factor and h are integrated out.
    """
    for s in range(len(out)):
        factors, weights = mixture.factors[s], mixture.weights[s]
        for t in range(out.shape[1]):
            for c in range(len(volatility.mean)):
                square, mean, sd = error[s, t] ** 2, volatility.mean[c, s, t], volatility.sd[c, s, t]
                if len(factors) > 1:
                    density = _mixed(square, spread[s, t], known[t], mean, sd, factors, weights)
                else:
                    density = _normal(square, spread[s, t] + known[t], mean, sd)
                density += volatility.log_weight[c, s, t]
                out[s, t] = np.logaddexp(out[s, t], density) if c else density


@step
def _draw_pivot(
    square: Lanes, spread: Lanes, usual: Lanes, factors: Floats, weights: Floats, uniform: Lanes
) -> tuple[Lanes, Lanes]:
    """The log density of one error with its factor summed out, and its variance under a draw of that."""
    mass, least = sum_over_factors(square, spread, usual, factors, weights)
    left, pivot = uniform * mass, spread + usual
    for g in range(len(factors)):
        if not lanes.any_less(0.0, left):
            break
        variance = spread + factors[g] * usual
        pivot = lanes.where_less(0.0, left, variance, pivot)
        left -= weights[g] * _height(square, least, variance)
    return lanes.log(mass) - 0.5 * least, pivot


@step
def _record(table: InTurn, i: int, at: int, density: Lanes, error: Lanes, variance: Lanes) -> None:
    """Response i in eight copies. Row i + 1 of the log densities is that of all responses up to it."""
    store(table.log_density[i + 1], at, load(table.log_density[i], at) + density - LOG_ROOT_TWO_PI)
    store(table.error[i], at, error)
    store(table.variance[i], at, variance)


@kernel
def _normal_density(
    copies: _Copies, size: int, mixture: FactorMixture, uniform: Floats, table: InTurn, column: int
) -> None:
    """Record N(shock; 0, covariance) in each lane, by an LDL' factorisation of the lower triangle, in place.

    With `uniform` numbers, each error has a factor of its own. It is summed out of that error's density, and
    then drawn for the later ones', which leaves the product unbiased.
    """
    matrix, error = copies.covariance, copies.shock
    for j in range(size):
        variance, own = load(matrix, WIDTH * (j * size + j)), load(error, WIDTH * j)
        if len(uniform):
            usual = load(copies.sd, WIDTH * j) * load(copies.sd, WIDTH * j)
            spread, chance = lanes.maximum(variance - usual, 0.0), load(uniform, WIDTH * j)
            density, pivot = _draw_pivot(
                own * own, spread, usual, mixture.factors[j], mixture.weights[j], chance
            )
            store(table.usual[j], column, usual)
        else:
            density, pivot = -0.5 * (lanes.log(variance) + own * own / variance), variance
        _record(table, j, column, density, own, variance)
        for i in range(j + 1, size):
            factor = load(matrix, WIDTH * (i * size + j)) / pivot
            store(error, WIDTH * i, load(error, WIDTH * i) - factor * own)
            for k in range(j + 1, i + 1):
                at = WIDTH * (i * size + k)
                store(matrix, at, load(matrix, at) - factor * load(matrix, WIDTH * (k * size + j)))


@kernel
def _log_variance_copies(volatility: LogVariances, k: int, t: int, numbers: CopyNumbers, batch: int) -> Lanes:
    """Of path k, given its neighbours."""
    normal, left = load(numbers.normal[batch], WIDTH * k), load(numbers.component[batch], WIDTH * k)
    fresh = volatility.mean[0, k, t] + volatility.sd[0, k, t] * normal
    for c in range(1, len(volatility.mean)):
        left -= np.exp(volatility.log_weight[c - 1, k, t])
        fresh = lanes.where_less(0.0, left, volatility.mean[c, k, t] + volatility.sd[c, k, t] * normal, fresh)
    return fresh if batch else lanes.with_lane(fresh, 0, volatility.paths[k, t])


@step
def _draw_copies(draw: Coupled, t: int, numbers: CopyNumbers, batch: int, out: _Copies) -> None:
    """The log variances and loadings of date t, and the shocks under them."""
    residuals, volatility, loadings = draw.residuals, draw.volatility, draw.loadings
    size, rows, shared = residuals.value.shape[1], len(volatility.paths), splat(0.0)
    for i in range(rows - draw.n_shared, rows):
        shared += _log_variance_copies(volatility, i, t, numbers, batch)
    for i in range(rows - draw.n_shared):
        h = _log_variance_copies(volatility, i, t, numbers, batch) + shared
        store(out.sd, WIDTH * i, lanes.sqrt(lanes.exp(h) + (residuals.rounding[t, i] if i < size else 0.0)))
    for i in range(size):
        store(out.shock, WIDTH * i, splat(residuals.value[t, i]))
        store(out.mixing, WIDTH * (i * size + i), splat(1.0))
    for k in range(len(loadings.pairs)):
        i, j = loadings.pairs[k, 0], loadings.pairs[k, 1]
        b = loadings.mean[t, k] + loadings.sd[t, k] * load(numbers.normal[batch], WIDTH * (rows + k))
        b = b if batch else lanes.with_lane(b, 0, loadings.current[t, k])
        store(out.mixing, WIDTH * (i * size + j), 0.0 - b)
        store(out.shock, WIDTH * i, load(out.shock, WIDTH * i) - b * residuals.source[t, j])


@step
def _set_covariance(
    correlation: Floats, residuals: Residuals, t: int, mixed: bool, factor: float, out: _Copies
) -> None:
    """The lower triangle of the shocks' covariance, with what the lag coefficients add."""
    size, spread = len(correlation), residuals.spread[t]
    for i in range(size):
        for j in range(i + 1):
            value = factor * correlation[i, j] * load(out.sd, WIDTH * i) * load(out.sd, WIDTH * j)
            for k in range(0 if mixed else i, j + 1):
                left, right = (
                    load(out.mixing, WIDTH * (i * size + k)),
                    load(out.mixing, WIDTH * (j * size + k)),
                )
                value += spread[k] * left * right
            store(out.covariance, WIDTH * (i * size + j), value + (i == j) * residuals.apart[t, i])


@kernel
def _density_under_factors(
    loading: Floats, spread: Floats, scale: float, copies: _Copies, table: InTurn, column: int
) -> None:
    """`_normal_density` in O(M R^2), for R factors and a `scale` on the variances of all errors."""
    (size, count), upper, row = loading.shape, copies.covariance, copies.mixing
    fill(upper, 0.0, WIDTH * count * (count + 1))
    for k in range(count):
        store(upper, WIDTH * k * (count + 2), splat(1.0))
    for i in range(size):
        sd = lanes.sqrt(scale * load(copies.sd, WIDTH * i) * load(copies.sd, WIDTH * i) + spread[i])
        root = 1.0 / sd
        for k in range(count):
            store(row, WIDTH * k, np.sqrt(scale) * loading[i, k] * root * load(copies.sd, WIDTH * (size + k)))
        store(row, WIDTH * count, root * load(copies.shock, WIDTH * i))
        # Given the earlier errors, the factors widen this one by as much as it raises the determinant.
        sd = sd / _determinant(upper, count)
        white = rotate_lanes(upper, count, row)
        sd = sd * _determinant(upper, count)
        _record(table, i, column, -0.5 * white * white - lanes.log(sd), white * sd, sd * sd)


@step
def _determinant(upper: Floats, count: int) -> Lanes:
    product = splat(1.0)
    for k in range(count):
        product = product * load(upper, WIDTH * k * (count + 2))
    return product


@step
def _largest(logs: Floats, count: int) -> float:
    tops = load(logs, 0)
    for start in range(WIDTH, count, WIDTH):
        tops = lanes.maximum(tops, load(logs, start))
    return lanes.largest(tops)


@kernel
def log_sum(logs: Floats, count: int) -> float:
    """Of the first `count` values, a multiple of eight."""
    top, mass = _largest(logs, count), splat(0.0)
    for start in range(0, count, WIDTH):
        mass += lanes.exp(load(logs, start) - top)
    return top + np.log(total(mass))


@kernel
def choose(logs: Floats, count: int, log_total: float, uniform: float) -> int:
    """One of the first `count` positions, with a probability of exp(logs - log_total)."""
    for k in range(count - 1):
        uniform -= np.exp(logs[k] - log_total)
        if uniform < 0.0:
            return k
    return count - 1


@kernel
def _is_negligible(log_density: Floats, column: int) -> bool:
    """Whether eight copies add next to nothing to the earlier copies, in every row of the table."""
    for i in range(len(log_density) - 1, 0, -1):
        logs = log_density[i]
        if lanes.largest(load(logs, column)) > _largest(logs, column) - _NEGLIGIBLE:
            return False
    return True


@step
def _fill_table(draw: Coupled, t: int, numbers: CopyNumbers, copies: _Copies, table: InTurn) -> int:
    """A column for each copy, and for each value of a factor that all errors share. Returns their number."""
    residuals, joining, mixture = draw.residuals, draw.joining, draw.mixture
    is_shared, column = not numbers.factor.shape[1], 0
    for batch in range(len(numbers.normal)):
        for g in range(mixture.factors.shape[1] if is_shared else 1):
            factor, weight = (mixture.factors[0, g], mixture.weights[0, g]) if is_shared else (1.0, 1.0)
            _draw_copies(draw, t, numbers, batch, copies)
            store(table.log_density[0], column, splat(np.log(weight / (WIDTH * len(numbers.normal)))))
            if joining.shape[1] < len(joining):  # Loadings, and not a correlation.
                _density_under_factors(joining, residuals.spread[t], factor, copies, table, column)
            else:
                _set_covariance(joining, residuals, t, len(draw.loadings.pairs) > 0, factor, copies)
                _normal_density(copies, len(joining), mixture, numbers.factor[batch], table, column)
            column += WIDTH
            if g and factor > 1.0 and weight < 1e-3 and _is_negligible(table.log_density, column - WIDTH):
                break
    return column


@entry
def coupled_densities(
    draw: Coupled,
    numbers: CopyNumbers,
    scratch: Floats,
    table: InTurn,
    dates: Integers,
    uniform: Floats,
    out: InTurn,
) -> None:
    """One draw's terms (dates, M), where equations do not factor.

    The date's log variances and loadings are averaged over the current value and fresh copies. Keeping the
    current one makes the average an exact likelihood of an enlarged model. Without `numbers` for their
    factors, the errors share one factor, which is summed over. A term is the ratio of two such averages: of
    the responses up to it, and of those before it.

    With `uniform` numbers (dates, M), `out` also gets the error in a copy that is drawn given the earlier
    responses.
    """
    copies = named_rows(_Copies, scratch)
    for d in range(len(dates)):
        count, earlier = _fill_table(draw, dates[d], numbers, copies, table), 0.0
        for i in range(len(draw.joining)):
            if len(uniform):
                k = choose(table.log_density[i], count, earlier, uniform[d, i])
                out.error[d, i], out.variance[d, i] = table.error[i, k], table.variance[i, k]
                out.usual[d, i] = table.usual[i, k]
            so_far = log_sum(table.log_density[i + 1], count)
            out.log_density[d, i], earlier = so_far - earlier, so_far
