"""One series' log variance when errors are correlated, by particle Gibbs with backward simulation.

Given the other series, the likelihood of a date is not that of a plain volatility model, so no mixture
applies. See Whiteley (2010) for the backward pass and Follett and Yu (2017) for the model.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .draws import fill_normal, slice_sampler, uniform_lanes
from .jit import kernel, step
from .lanes import WIDTH, Lanes, copy, load, splat, store, total
from .law import (
    COLUMNS,
    MEAN,
    PERSISTENCE,
    SCALE,
    Parameters,
    VolatilityPrior,
    dynamics,
    log_prior,
    read_parameters,
)
from .scratch import Work, named_rows

_PARTICLES = 2 * WIDTH


class Correlated(NamedTuple):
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


class _Dates(NamedTuple):
    moved: Floats


class _Slots(NamedTuple):
    cumulative: Floats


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


@step
def _filter_forward(
    rng: Rng, series: Correlated, particles: Floats, log_weights: Floats, cumulative: Floats
) -> None:
    """Particles of h - mean, with the current path as the first."""
    mean, logit, log_scale = read_parameters(series.parameters)
    (phi, first), scale, h = dynamics(series.prior, logit), np.exp(log_scale), series.log_variance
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


@step
def _sample_backward(
    rng: Rng, series: Correlated, particles: Floats, log_weights: Floats, cumulative: Floats
) -> None:
    """`cumulative` starts as the filter left it."""
    mean, logit, log_scale = read_parameters(series.parameters)
    (phi, _), scale, h = dynamics(series.prior, logit), np.exp(log_scale), series.log_variance
    for t in range(series.n_dates - 1, -1, -1):
        now = _PARTICLES * t
        if t + 1 < series.n_dates:
            for k in range(0, _PARTICLES, WIDTH):
                move = (h[t + 1] - mean - phi * load(particles, now + k)) / scale
                store(cumulative, k, load(log_weights, now + k) - 0.5 * move * move)
            _accumulate(cumulative)
        h[t] = mean + lanes.lane(_resample(splat(rng.random()), cumulative, particles[now:]), 0)


@kernel
def _shifted(series: Correlated, column: int, shift: float) -> Parameters:
    old = read_parameters(series.parameters)
    return Parameters(
        old.mean + shift * (column == MEAN),
        old.logit + shift * (column == PERSISTENCE),
        old.log_scale + shift * (column == SCALE),
    )


@kernel
def _given_path(shift: float, context: tuple[Correlated, int]) -> float:
    series, column = context
    new, h = _shifted(series, column, shift), series.log_variance
    phi, first = dynamics(series.prior, new.logit)
    squares = (h[0] - new.mean) ** 2 / first
    for t in range(1, series.n_dates):
        squares += (h[t] - new.mean - phi * (h[t - 1] - new.mean)) ** 2
    path = -0.5 * (squares * np.exp(-2.0 * new.log_scale) + np.log(first)) - series.n_dates * new.log_scale
    return path + log_prior(series.prior, new)


@kernel
def _with_path(shift: float, context: tuple[Correlated, int, Floats]) -> float:
    """The mean or the scale moves and takes the path along, into `moved`."""
    series, column, moved = context
    old, new = read_parameters(series.parameters), _shifted(series, column, shift)
    stretch, value = np.exp(new.log_scale - old.log_scale), splat(0.0)
    for t in range(0, len(moved), WIDTH):
        h = new.mean + stretch * (load(series.log_variance, t) - old.mean)
        store(moved, t, h)
        date = (load(series.error, t), load(series.others, t), load(series.rounding, t))
        value += lanes.where_less(
            0.0, load(series.observed, t), _log_likelihood(h, *date, series.precision), 0.0
        )
    return total(value) + log_prior(series.prior, new)


_slice_given_path, _slice_with_path = slice_sampler(_given_path), slice_sampler(_with_path)


@kernel
def update_series(rng: Rng, series: Correlated, work: Work) -> None:
    """Draw the path, then its parameters both ways (Yu and Meng 2011)."""
    prior, moved = series.prior, named_rows(_Dates, work.dates).moved
    if prior.changes:
        particles, log_weights = work.table, work.table[_PARTICLES * series.n_dates :]
        cumulative = named_rows(_Slots, work.slots).cumulative
        _filter_forward(rng, series, particles, log_weights, cumulative)
        _sample_backward(rng, series, particles, log_weights, cumulative)
    for column in range(len(COLUMNS)):
        if prior.changes and (column != PERSISTENCE or prior.stationary):
            series.parameters[column] += _slice_given_path(rng, 2.0, (series, column))
        if column == MEAN or (column == SCALE and prior.changes):
            series.parameters[column] += _slice_with_path(rng, 2.0, (series, column, moved))
            copy(series.log_variance, moved[: series.n_dates])
