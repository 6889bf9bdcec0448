"""One series' log variance when errors are correlated, by particle Gibbs with backward simulation.

Given the other series, the likelihood of a date is not that of a plain volatility model, so no mixture
applies. See Whiteley (2010) for the backward pass and Follett and Yu (2017) for the model.
"""

from typing import NamedTuple

import numpy as np

from . import lanes
from .draws import fill_normal, slice_sampler, uniform_lanes
from .jit import Floats, Rng, kernel
from .lanes import WIDTH, Lanes, load, splat, store, total
from .linalg import copy
from .state import CONSTANT, STOCHASTIC, VolatilityPrior, Work
from .volatility import dynamics, log_prior

_PARTICLES = 2 * WIDTH


class Series(NamedTuple):
    """With s = error / sd, a date's log likelihood is -log sd - precision s^2 / 2 - others s."""

    n_dates: int
    error: Floats
    others: Floats
    precision: float
    observed: Floats
    rounding: Floats
    prior: VolatilityPrior
    parameters: Floats
    log_variance: Floats


@kernel
def _log_likelihood(h: Lanes, error: Lanes, others: Lanes, rounding: Lanes, precision: float) -> Lanes:
    variance = lanes.exp(h) + rounding
    standard = error / lanes.sqrt(variance)
    return -0.5 * lanes.log(variance) - standard * (0.5 * precision * standard + others)


@kernel
def _accumulate(weight: Floats) -> None:
    """Turn log weights into cumulative probabilities."""
    low, high = load(weight, 0), load(weight, WIDTH)
    low, high = lanes.maximum(low, -np.inf), lanes.maximum(high, -np.inf)
    top = lanes.largest(lanes.maximum(low, high))
    low, high = lanes.exp(low - top), lanes.exp(high - top)
    factor = 1.0 / total(low + high)
    store(weight, 0, low * factor)
    store(weight, WIDTH, high * factor)
    for k in range(1, _PARTICLES):
        weight[k] += weight[k - 1]


@kernel
def _resample(uniform: Lanes, cumulative: Floats, particles: Floats) -> Lanes:
    chosen = splat(particles[0])
    for k in range(_PARTICLES - 1, -1, -1):
        chosen = lanes.where_less(uniform, cumulative[k], particles[k], chosen)
    return chosen


@kernel
def _update_path(rng: Rng, series: Series, work: Work) -> None:
    mean, scale, h = series.parameters[0], np.exp(series.parameters[2]), series.log_variance
    phi, first = dynamics(series.prior.kind, series.parameters[1])
    particles, log_weights = work.table, work.table[_PARTICLES * series.n_dates :]
    cumulative = work.slots[0]
    for t in range(series.n_dates):
        now = _PARTICLES * t
        fill_normal(rng, particles[now:], _PARTICLES)
        for k in range(0, _PARTICLES, WIDTH):
            if t:
                parent = _resample(uniform_lanes(rng), cumulative, particles[now - _PARTICLES :])
                moved = phi * parent + scale * load(particles, now + k)
            else:
                moved = scale * np.sqrt(first) * load(particles, k)
            if k == 0:
                moved = lanes.with_lane(moved, 0, h[t] - mean)
            store(particles, now + k, moved)
            date = (splat(series.error[t]), splat(series.others[t]), splat(series.rounding[t]))
            store(log_weights, now + k, _log_likelihood(mean + moved, *date, series.precision))
        copy(cumulative, log_weights[now : now + _PARTICLES])
        _accumulate(cumulative)
    for t in range(series.n_dates - 1, -1, -1):
        now = _PARTICLES * t
        if t + 1 < series.n_dates:
            for k in range(0, _PARTICLES, WIDTH):
                step = (h[t + 1] - mean - phi * load(particles, now + k)) / scale
                store(cumulative, k, load(log_weights, now + k) - 0.5 * step * step)
            _accumulate(cumulative)
        h[t] = mean + lanes.lane(_resample(splat(rng.random()), cumulative, particles[now:]), 0)


@kernel
def _shifted(series: Series, p: int, shift: float) -> tuple[float, float, float]:
    old = series.parameters
    return old[0] + shift * (p == 0), old[1] + shift * (p == 1), old[2] + shift * (p == 2)


@kernel
def _given_path(shift: float, context: tuple[Series, int]) -> float:
    series = context[0]
    mean, logit, log_scale = _shifted(series, context[1], shift)
    h, (phi, first) = series.log_variance, dynamics(series.prior.kind, logit)
    squares = (h[0] - mean) ** 2 / first
    for t in range(1, series.n_dates):
        squares += (h[t] - mean - phi * (h[t - 1] - mean)) ** 2
    path = -0.5 * (squares * np.exp(-2.0 * log_scale) + np.log(first)) - series.n_dates * log_scale
    return path + log_prior(series.prior, mean, logit, log_scale)


@kernel
def _with_path(shift: float, context: tuple[Series, int, Floats]) -> float:
    """The mean or the scale moves and takes the path along, into the last element of the context."""
    series, p, moved = context
    mean, logit, log_scale = _shifted(series, p, shift)
    stretch, value = np.exp(log_scale - series.parameters[2]), splat(0.0)
    for t in range(0, len(moved), WIDTH):
        h = mean + stretch * (load(series.log_variance, t) - series.parameters[0])
        store(moved, t, h)
        date = (load(series.error, t), load(series.others, t), load(series.rounding, t))
        value += lanes.where_less(
            0.0, load(series.observed, t), _log_likelihood(h, *date, series.precision), 0.0
        )
    return total(value) + log_prior(series.prior, mean, logit, log_scale)


_slice_given_path, _slice_with_path = slice_sampler(_given_path), slice_sampler(_with_path)


@kernel
def update_series(rng: Rng, series: Series, work: Work) -> None:
    """Draw the path, then its parameters both ways (Yu and Meng 2011)."""
    kind, moved = series.prior.kind, work.dates[0]
    if kind != CONSTANT:
        _update_path(rng, series, work)
    for p in range(3):
        if kind == STOCHASTIC or (kind != CONSTANT and p != 1):
            series.parameters[p] += _slice_given_path(rng, 2.0, (series, p))
        if p == 0 or (p == 2 and kind != CONSTANT):
            series.parameters[p] += _slice_with_path(rng, 2.0, (series, p, moved))
            copy(series.log_variance, moved[: series.n_dates])
