"""Hamiltonian Monte Carlo on the drifts and the log variance, with all paths and levels integrated out.

A persistent series is explained either by drift with little noise or by constant lags with more. Between
the two runs a narrow ridge, along which the drifts and the whole path of the log variance change together.
The smoother gives the gradient (Koopman and Shephard 1992).

Nothing adapts. The drifts are scaled by the size of the errors, which is drawn around that of the current
state as an auxiliary variable. A trajectory is dear, so it is run with a probability that grows with the
drifts' share of the noise. Both choices enter the acceptance ratio.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .draws import accept, fill_normal
from .jit import kernel, step
from .lanes import WIDTH, copy, load, splat, store, total
from .law import Parameters, VolatilityPrior, dynamics, log_prior, read_parameters, write_parameters
from .linalg import dot, fill
from .marginal import Marginal, Run, drift_share, is_reversible, log_likelihood
from .paths import Filter, inverse_diagonal, smooth
from .regression import add_term
from .scratch import ROWS, Work, named_rows
from .state import Data, Regression, State, padded
from .volatility import set_weight

_STEPS, _LONGEST_STRIDE = 16, 0.38
# For each date. They are well below the information, since along the ridge the changes cancel.
_DRIFT_MASS, _MEAN_MASS, _SCALE_MASS, _PATH_MASS = 0.3, 0.03, 0.08, 0.02
_JITTER = 0.4  # The standard deviation of the log of the errors' drawn size.
_LARGE_SHARE = 0.15  # From which every second turn is taken, with up to 12 regressors.
_NUDGE = 1e-5  # For the derivatives of the volatility's prior, which is known only by its values.


class _Dates(NamedTuple):
    start: Floats  # Of the log variance less its mean, over its scale.
    unit: Floats  # The same at the current position.
    log_variance: Floats
    own_weight: Floats
    diagonal: Floats  # Of Var(y)^-1.
    slope: Floats  # Of the log density, by the log variance and then by `unit`.
    shift: Floats  # With the width, the equation's rows of the state if its volatility is free.
    width: Floats


class _Slots(NamedTuple):
    """A drift is unit a sqrt(a^2 + 4 / T): the data say about as much of such an `a` at any size."""

    drift: Floats  # At the start.
    unit: Floats
    start: Floats  # Of a.
    reach: Floats  # What one unit of the position adds to a. It is 0 for a drift that is held.
    precision: Floats  # The prior's.


class _Phase(NamedTuple):
    """Each holds the drifts, then the mean and log scale of the log variance in eight, then its path."""

    position: Floats
    momentum: Floats
    gradient: Floats


class _Frame(NamedTuple):
    """What one unit of the position adds to the volatility."""

    start: Parameters
    mean: float
    log_scale: float
    path: float
    decay: float  # Of what it adds to the path, from one date to the next.


@kernel
def _log_chance(share: float, size: int) -> float:
    """Of running the trajectory."""
    return 2.0 * np.log(min(share / _LARGE_SHARE, 1.0) * min(12.0 / size, 1.0) * 0.7)


@kernel
def _log_error(run: Run) -> float:
    """The mean log standard deviation of the prediction errors, which hardly changes along the ridge."""
    logs = count = splat(0.0)
    for t in range(0, len(run.weight), WIDTH):
        logs += lanes.where_less(0.0, load(run.weight, t), lanes.log(load(run.precision, t)), 0.0)
        count += lanes.where_less(0.0, load(run.weight, t), 1.0, 0.0)
    return -0.5 * total(logs) / total(count)


@step
def _scale_drifts(model: Regression, state: State, kalman: Filter, error: float, slots: _Slots) -> None:
    count, floor = model.n_dates, 4.0 / model.n_dates
    for j in range(kalman.size):
        x, sd = model.x[j], np.exp(0.5 * state.log_prior_variance[model.drift_slot[j]])
        unit = error / np.sqrt(dot(x, 0, x, 0, len(x)) / count)
        size, ratio = kalman.drift[j] / unit, unit / sd
        slots.drift[j], slots.unit[j], slots.precision[j] = kalman.drift[j], unit, 1.0 / (sd * sd)
        slots.start[j] = size * np.sqrt(2.0 / (floor + np.sqrt(floor * floor + 4.0 * size * size)))
        mass = _DRIFT_MASS * count + ratio * (floor * ratio + 8.0)
        slots.reach[j] = 1.0 / np.sqrt(mass) if ratio < 1e8 else 0.0


@step
def _frame(prior: VolatilityPrior, start: Parameters, n_dates: int, free: bool) -> _Frame:
    """The path is scaled by the AR(1) whose precision is its prior's plus its mass."""
    mean = 1.0 / np.sqrt(_MEAN_MASS * n_dates + (1.0 / prior.sd**2 if prior.changes else prior.shape))
    if not (free and prior.changes):
        return _Frame(start, mean if free else 0.0, 0.0, 0.0, 0.0)
    phi = dynamics(prior, start.logit)[0]
    diagonal = 1.0 + phi * phi + _PATH_MASS
    pivot = 0.5 * (diagonal + np.sqrt(diagonal * diagonal - 4.0 * phi * phi))
    return _Frame(start, mean, 1.0 / np.sqrt(2.0 + _SCALE_MASS * n_dates), 1.0 / np.sqrt(pivot), phi / pivot)


@step
def _place_drifts(kalman: Filter, slots: _Slots, position: Floats) -> None:
    for j in range(kalman.size):
        if slots.reach[j]:
            a = slots.start[j] + slots.reach[j] * position[j]
            kalman.drift[j] = slots.unit[j] * a * np.sqrt(a * a + 4.0 / kalman.n_dates)


@step
def _place_volatility(frame: _Frame, n_dates: int, position: Floats, rows: _Dates) -> Parameters:
    """From the position after the drifts. A larger scale lowers the mean, to keep the peaks."""
    mean = frame.start.mean + frame.mean * position[0] - frame.log_scale * position[1]
    log_scale, change = frame.start.log_scale + frame.log_scale * position[1], 0.0
    scale = np.exp(log_scale)
    for t in range(n_dates):
        change = frame.decay * change + frame.path * position[WIDTH + t]
        rows.unit[t] = rows.start[t] + change
        rows.log_variance[t] = mean + scale * rows.unit[t] + rows.shift[t]
    return Parameters(mean, frame.start.logit, log_scale)


@step
def _pull_on_drifts(kalman: Filter, score: Floats, slots: _Slots, position: Floats, out: Floats) -> float:
    """Write their gradient, and return their log prior. `kalman.level` holds the smoother's traces."""
    width, squares, floor, density = padded(kalman.size), kalman.vector, 4.0 / kalman.n_dates, 0.0
    for c in range(0, width, WIDTH):
        later = square = splat(0.0)
        for t in range(kalman.n_dates - 1, -1, -1):
            later += score[t] * load(kalman.x, t * width + c)
            square += load(kalman.step_variance, t * width + c) * later * later
        store(squares, c, square)
    for j in range(kalman.size):
        if slots.reach[j]:
            a, drift = slots.start[j] + slots.reach[j] * position[j], kalman.drift[j]
            inner, outer = a * a + floor, 2.0 * a * a + floor
            jacobian = outer / np.sqrt(inner)
            slope = drift * (squares[j] - kalman.level[j] - slots.precision[j])
            out[j] = slots.reach[j] * (slope * slots.unit[j] * jacobian + 4.0 * a / outer - a / inner)
            density += np.log(jacobian) - 0.5 * slots.precision[j] * drift * drift
    return density


@step
def _set_slopes(model: Regression, run: Run, score: Floats, rounding: Floats, rows: _Dates) -> None:
    """Of the log likelihood by each date's log variance: half the expected squared error's excess over 1."""
    for t in range(0, len(score), WIDTH):
        own, inverse = load(rows.own_weight, t), 1.0 / load(run.weight, t)
        pull = load(model.coupling, t) * inverse
        error = load(score, t) * inverse - pull * load(model.gap, t)
        excess = own * (error * error - load(rows.diagonal, t) * inverse * inverse) - pull
        excess -= load(score, t) * load(model.lean, t) * lanes.sqrt(inverse)
        share = 1.0 / (1.0 + load(rounding, t) * lanes.exp(0.0 - load(rows.log_variance, t)))
        store(rows.slope, t, lanes.where_less(0.0, own, 0.5 * share * excess, 0.0))


@step
def _pull_on_volatility(
    prior: VolatilityPrior, frame: _Frame, now: Parameters, n_dates: int, rows: _Dates, out: Floats
) -> float:
    """The same for the part that follows the drifts."""
    (phi, first), scale, density = dynamics(prior, now.logit), np.exp(now.log_scale), log_prior(prior, now)
    by_mean = (log_prior(prior, Parameters(now.mean + _NUDGE, now.logit, now.log_scale)) - density) / _NUDGE
    by_scale = (log_prior(prior, Parameters(now.mean, now.logit, now.log_scale + _NUDGE)) - density) / _NUDGE
    later = carried = 0.0
    for t in range(n_dates - 1, -1, -1):
        by_mean += rows.slope[t]
        by_scale += rows.slope[t] * scale * rows.unit[t]
        innovation = rows.unit[t] - phi * rows.unit[t - 1] if t else rows.unit[0]
        weighted = (innovation if t else innovation / first) / rows.width[t]
        carried = frame.decay * carried + (scale * rows.slope[t] - weighted + phi * later)
        out[WIDTH + t], later = frame.path * carried, weighted
        density -= 0.5 * weighted * innovation
    out[0], out[1] = frame.mean * by_mean, frame.log_scale * (by_scale - by_mean)
    return density


@step
def _evaluate(
    data: Data,
    model: Regression,
    marginal: Marginal,
    run: Run,
    frame: _Frame,
    rows: _Dates,
    slots: _Slots,
    phase: _Phase,
) -> tuple[float, Parameters]:
    """The log density at the position, and the volatility's parameters there. Writes the gradient."""
    kalman, i, score, width = marginal.kalman, model.equation, marginal.own_weight, padded(len(model.x))
    _place_drifts(kalman, slots, phase.position)
    now = _place_volatility(frame, model.n_dates, phase.position[width:], rows)
    if frame.mean:
        set_weight(rows.own_weight, rows.log_variance, data.precision[i], data.rounding[i])
    copy(marginal.own_weight, rows.own_weight)
    density = log_likelihood(model, marginal, run)
    smooth(kalman, run.gains, run.precision, score)
    copy(rows.diagonal, run.precision)
    inverse_diagonal(kalman, run.gains, rows.diagonal)
    density += _pull_on_drifts(kalman, score, slots, phase.position, phase.gradient)
    if frame.mean:
        _set_slopes(model, run, score, data.rounding[i], rows)
        prior, out = data.volatility_priors[i], phase.gradient[width:]
        density += _pull_on_volatility(prior, frame, now, model.n_dates, rows, out)
    return density, now


@step
def _start_volatility(
    model: Regression, state: State, prior: VolatilityPrior, rows: _Dates, free: bool
) -> Parameters:
    fill(rows.start, 0.0, len(rows.start))
    fill(rows.log_variance, 0.0, len(rows.start))
    copy(rows.own_weight, model.weight)
    start = read_parameters(state.volatility[model.equation]) if free else Parameters(0.0, 0.0, 0.0)
    fill(rows.shift, 0.0, len(rows.start))
    fill(rows.width, 1.0, len(rows.start))
    for t in range(model.n_dates if free and prior.changes else 0):
        i = model.equation
        rows.shift[t], rows.width[t] = state.mean_shift[i, t], state.step_width[i, t]
        rows.start[t] = (state.log_variance[i, t] - start.mean - rows.shift[t]) * np.exp(-start.log_scale)
    return start


@kernel
def _log_auxiliary(phase: _Phase, log_error: float, run: Run) -> float:
    """The density of the momentum and of the errors' drawn size."""
    kinetic = dot(phase.momentum, 0, phase.momentum, 0, len(phase.momentum))
    return -0.5 * (kinetic + ((log_error - _log_error(run)) / _JITTER) ** 2)


@step
def update_along_ridge(
    rng: Rng,
    data: Data,
    model: Regression,
    state: State,
    work: Work,
    marginal: Marginal,
    current: Run,
    trial: Run,
    free: bool,
    least_share: float,
) -> bool:
    """Whether the state has moved to that of `trial`. The volatility takes part if it is `free`."""
    kalman, i = marginal.kalman, model.equation
    log_chance = _log_chance(drift_share(model, kalman.drift, current.weight), kalman.size)
    if not accept(rng, log_chance):
        return False
    rows, slots = named_rows(_Dates, work.dates[ROWS:]), named_rows(_Slots, work.slots[ROWS:])
    phase, prior = named_rows(_Phase, work.both), data.volatility_priors[i]
    log_error = _log_error(current) + _JITTER * rng.standard_normal()
    _scale_drifts(model, state, kalman, np.exp(log_error), slots)
    frame = _frame(prior, _start_volatility(model, state, prior, rows, free), model.n_dates, free)
    fill(phase.position, 0.0, len(phase.position))
    fill(phase.gradient, 0.0, len(phase.gradient))
    fill_normal(rng, phase.momentum, len(phase.momentum))
    stride = _LONGEST_STRIDE * np.exp(-0.9 * rng.random())
    before = log_chance + _log_auxiliary(phase, log_error, current)
    for k in range(_STEPS + 1):
        density, now = _evaluate(data, model, marginal, trial, frame, rows, slots, phase)
        before += density if k == 0 else 0.0
        add_term(phase.momentum, phase.gradient, phase.gradient, stride if k % _STEPS else 0.5 * stride, 0.0)
        add_term(phase.position, phase.momentum, phase.momentum, stride, 0.0)
    share = drift_share(model, kalman.drift, trial.weight)
    after = density + _log_chance(share, kalman.size) + _log_auxiliary(phase, log_error, trial)
    if not (is_reversible(marginal, trial) and share >= least_share and accept(rng, after - before)):
        copy(kalman.drift, slots.drift[: kalman.size])
        return False
    for j in range(kalman.size):
        if slots.reach[j]:
            state.z[model.drift_slot[j]] = kalman.drift[j] * np.sqrt(slots.precision[j])
    if free:
        write_parameters(state.volatility[i], now)
        copy(state.log_variance[i], rows.log_variance)
    return True
