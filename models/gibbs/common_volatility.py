"""The moves on a log variance that all equations share, and on the rare large steps of every log variance.

The state holds each equation's whole log variance, of which the common part is its `mean_shift`. The common
part is drawn both with the equations' own parts held and with the sums held (Yu and Meng 2011), since the
data say much about the sums and little about the split.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .jit import kernel, move, step
from .lanes import WIDTH, copy, load, store
from .law import MEAN, VolatilityPrior, dynamics, read_parameters
from .linalg import fill
from .loop import Arrays
from .observations import Observations, Series, move_volatility
from .scratch import named_rows
from .state import Data, State


class Common(NamedTuple):
    series: Series  # It acts on M rows of T observations, laid end to end.
    observations: Observations  # Room for their errors.
    jump_probability: float
    jump_size: float


class _Normal(NamedTuple):
    """Of a change in the common path: its tridiagonal precision, and its score."""

    diagonal: Floats
    below: Floats  # At t, the element that joins t and t - 1.
    score: Floats


class _Process(NamedTuple):
    """An AR(1): the path less the shift and the mean."""

    path: Floats
    shift: Floats
    width: Floats
    mean: float
    persistence: float
    variance: float
    first: float


@kernel
def _process(prior: VolatilityPrior, path: Floats, row: Floats, shift: Floats, width: Floats) -> _Process:
    mean, logit, log_scale = read_parameters(row)
    persistence, first = dynamics(prior, logit)
    return _Process(path, shift, width, mean, persistence, np.exp(2.0 * log_scale), first)


@kernel
def _step(process: _Process, t: int) -> tuple[float, float]:
    """The step into date t, and its variance if it is not a large one."""
    now = process.path[t] - process.shift[t] - process.mean
    if t == 0:
        return now, process.variance * process.first
    before = process.path[t - 1] - process.shift[t - 1] - process.mean
    return now - process.persistence * before, process.variance


@kernel
def _take_in(rng: Rng, common: Common, process: _Process, sign: float, normal: _Normal) -> None:
    """Draw which steps are large. Then add their density, if the process gains `sign` times the change."""
    wide, phi = common.jump_size**2, process.persistence
    odds = common.jump_probability / (1.0 - common.jump_probability) / common.jump_size
    for t in range(common.series.n_dates):
        size, variance = _step(process, t)
        small = np.exp(-0.5 * (1.0 - 1.0 / wide) * size * size / variance)
        process.width[t] = wide if rng.random() * (odds + small) < odds else 1.0
        weight = 1.0 / (variance * process.width[t])
        normal.diagonal[t] += weight
        normal.score[t] -= sign * weight * size
        if t:
            normal.diagonal[t - 1] += phi * phi * weight
            normal.below[t] -= phi * weight
            normal.score[t - 1] += sign * phi * weight * size


@step
def _draw_change(rng: Rng, normal: _Normal, n_dates: int) -> Floats:
    """It takes the place of the score, and the Cholesky factor that of the precision."""
    diagonal, below, change = normal
    for t in range(n_dates):
        if t:
            below[t] /= diagonal[t - 1]
            diagonal[t] -= below[t] ** 2
            change[t] -= below[t] * change[t - 1]
        diagonal[t] = np.sqrt(diagonal[t])
        change[t] /= diagonal[t]
    for t in range(n_dates - 1, -1, -1):
        later = below[t + 1] * change[t + 1] if t + 1 < n_dates else 0.0
        change[t] = (change[t] + rng.standard_normal() - later) / diagonal[t]
    return change


@step
def _draw_level(rng: Rng, data: Data, state: State, shared: _Process) -> float:
    """An amount that every equation's mean gives to the common path."""
    precision = score = 0.0
    for i in range(len(data.y)):
        prior = data.volatility_priors[i]
        precision += 1.0 / prior.sd**2
        score += (state.volatility[i, MEAN] - prior.mean) / prior.sd**2
    for t in range(data.n_dates):
        size, variance = _step(shared, t)
        slope, weight = 1.0 - shared.persistence if t else 1.0, 1.0 / (variance * shared.width[t])
        precision += weight * slope * slope
        score -= weight * slope * size
    return score / precision + rng.standard_normal() / np.sqrt(precision)


@step
def _move_given_sums(rng: Rng, common: Common, data: Data, state: State) -> None:
    series, path = common.series, common.series.log_variance
    normal = named_rows(_Normal, series.work.dates)
    for row in normal:
        fill(row, 0.0, data.n_dates)
    shared = _process(series.priors[0], path, series.parameters, series.mean_shift, series.step_width)
    _take_in(rng, common, shared, 1.0, normal)
    for i in range(len(data.y)):
        own = _process(
            data.volatility_priors[i], state.log_variance[i], state.volatility[i], path, state.step_width[i]
        )
        _take_in(rng, common, own, -1.0, normal)
    change = _draw_change(rng, normal, data.n_dates)
    for t in range(data.n_dates):
        path[t] += change[t]
    level = _draw_level(rng, data, state, shared)
    for t in range(data.n_dates):
        path[t] += level
    for i in range(len(data.y)):
        state.volatility[i, MEAN] -= level


@step
def _move_given_own_parts(rng: Rng, common: Common, arrays: Arrays, sweep: int) -> None:
    """Each error is divided by the standard deviation that its own part gives it."""
    data, state, series = arrays.data, arrays.state, common.series
    path, length = series.log_variance, len(series.log_variance)
    for i in range(len(data.y)):
        h = state.log_variance[i]
        for t in range(0, length, WIDTH):
            store(h, t, load(h, t) - load(path, t))
            known = load(data.rounding[i], t) * lanes.exp(0.0 - load(h, t))
            square = load(arrays.squares[i], t) * load(data.precision[i], t)
            store(series.reach.known, i * length + t, known)
            error = lanes.sqrt(square * (lanes.exp(load(path, t)) + known))
            store(common.observations.error, i * length + t, error)
    move_volatility(series, rng, common.observations, sweep)
    for i in range(len(data.y)):
        for t in range(data.n_dates):
            state.log_variance[i, t] += path[t]
        copy(state.mean_shift[i], path)


@move
def update_common(common: Common, rng: Rng, arrays: Arrays, sweep: int) -> None:
    """The graph sums out which steps are large, so a sweep draws that before any other move relies on it."""
    _move_given_sums(rng, common, arrays.data, arrays.state)
    _move_given_own_parts(rng, common, arrays, sweep)
