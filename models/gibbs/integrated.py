"""Moves with every path of an equation integrated out, followed by a fresh draw of all the paths.

Given the paths, the error variance can barely move: a drifting intercept that has absorbed the noise
keeps it tiny. So its level, and the scale of its movements, get Metropolis steps on the filter's
likelihood.
"""

from typing import NamedTuple

import numpy as np

from . import lanes
from .draws import accept
from .jit import Floats, Rng, kernel, step
from .lanes import WIDTH, copy, load, splat, store, total
from .law import Parameters, log_prior, read_parameters, write_parameters
from .linalg import dot
from .paths import Filter, compute_gains, make_filter, prediction_errors, simulate, spare_tables
from .regression import add_fit, add_term
from .scratch import Work, named_rows
from .state import Data, Regression, State, padded, value_of
from .volatility import set_weight

# A level whose prior variance exceeds its sampling variance by more would cost the filter half its
# digits. It is conditioned on instead, and left to the other moves.
_DIFFUSE = 1e8


class _Dates(NamedTuple):
    response: Floats  # Less the levels that are conditioned on.
    own_weight: Floats
    weight: Floats
    target: Floats
    precision: Floats
    trial_weight: Floats
    trial_target: Floats
    trial_precision: Floats


class _Run(NamedTuple):
    """What the filter took and gave under one path of the volatility."""

    weight: Floats
    target: Floats
    precision: Floats
    gains: Floats


@kernel
def _precision_proxy(weight: Floats) -> float:
    value = splat(0.0)
    for t in range(0, len(weight), WIDTH):
        value += load(weight, t)
    return total(value) / len(weight)


@step
def _choose_levels(model: Regression, state: State, kalman: Filter, response: Floats) -> tuple[float, float]:
    """Give the filter its scales, and take the diffuse levels out of the response.

    Returns the range of `_precision_proxy` over which the choice would be the same.
    """
    proxy, lowest, highest = _precision_proxy(model.weight), 0.0, np.inf
    for j in range(len(model.x)):
        x, slot = model.x[j], model.level_slot[j]
        kalman.drift[j] = value_of(state.z, state.log_prior_variance, model.drift_slot[j])
        limit = _DIFFUSE / (np.exp(state.log_prior_variance[slot]) * dot(x, 0, x, 0, len(x)))
        if proxy < limit:
            kalman.level_sd[j] = np.exp(0.5 * state.log_prior_variance[slot])
            highest = min(highest, limit)
        else:
            add_term(response, x, x, -value_of(state.z, state.log_prior_variance, slot), 0.0)
            lowest = max(lowest, limit)
    return lowest, highest


@step
def _uncouple(model: Regression, response: Floats) -> None:
    """Take out the pull of later equations, which depends on the volatility."""
    for t in range(0, len(response), WIDTH):
        weight = load(model.weight, t)
        pull = lanes.where_less(0.0, weight, load(model.coupling, t) / weight, 0.0)
        store(response, t, load(response, t) - pull * load(model.gap, t))
        store(model.residual, t, load(model.residual, t) - pull * load(model.gap, t))


@step
def _recouple(model: Regression, response: Floats, run: _Run) -> None:
    """Put it back, under the volatility of `run`."""
    for t in range(0, len(response), WIDTH):
        store(model.weight, t, load(run.weight, t))
        store(model.residual, t, load(model.residual, t) + load(run.target, t) - load(response, t))


@step
def _log_likelihood(
    model: Regression, kalman: Filter, own_weight: Floats, response: Floats, run: _Run
) -> float:
    """Run the filter under `own_weight`, which is destroyed."""
    error, value = own_weight, splat(0.0)
    for t in range(0, len(error), WIDTH):  # Merge the equation's own observation with the later ones'.
        own, gap = load(own_weight, t), load(model.gap, t)
        both = own + load(model.coupling, t)
        pull = lanes.where_less(0.0, both, load(model.coupling, t) / both, 0.0)
        value += lanes.where_less(0.0, both, lanes.log(own / both), 0.0) - own * pull * gap * gap
        store(run.weight, t, both)
        store(run.target, t, load(response, t) + pull * gap)
        store(error, t, load(run.target, t))
    compute_gains(kalman, run.weight, run.gains, run.precision)
    prediction_errors(kalman, run.gains, error)
    for t in range(0, len(error), WIDTH):
        inverse = load(run.precision, t)
        term = lanes.log(inverse) - inverse * load(error, t) * load(error, t)
        value += lanes.where_less(0.0, load(run.weight, t), term, 0.0)
    return 0.5 * total(value)


@step
def _propose(rng: Rng, move: int, changes: int) -> tuple[float, float]:
    """In turn a shift of the log variance, and the log of a stretch about its mean. Move 0 stays."""
    if move == 0:
        return 0.0, 0.0
    if move % 2 == 1 or not changes:
        return np.exp(3.0 * rng.random() - 1.7) * rng.standard_normal(), 0.0
    return 0.0, np.exp(2.0 * rng.random() - 2.0) * rng.standard_normal()


@step
def _move_volatility(
    rng: Rng,
    data: Data,
    model: Regression,
    state: State,
    kalman: Filter,
    rows: _Dates,
    runs: tuple[_Run, _Run],
    limits: tuple[float, float],
    moves: int,
) -> tuple[_Run, _Run]:
    """Metropolis steps on the filter's likelihood. Returns the run of the final volatility, and the other."""
    i, (current, trial), (lowest, highest) = model.equation, runs, limits
    prior, h, density = data.volatility_priors[i], state.log_variance[i], -np.inf
    for move in range(moves + 1):
        old = read_parameters(state.volatility[i])
        shift, stretch = _propose(rng, move, prior.changes)
        new, growth = Parameters(old.mean + shift, old.logit, old.log_scale + stretch), np.expm1(stretch)
        for t in range(0, len(h), WIDTH):
            store(rows.own_weight, t, load(h, t) + shift + growth * (load(h, t) - old.mean))
        set_weight(rows.own_weight, rows.own_weight, data.precision[i], data.rounding[i])
        proposed = _log_likelihood(model, kalman, rows.own_weight, rows.response, trial) + log_prior(
            prior, new
        )
        # To be reversible, a move must leave the same levels integrated out.
        reversible = lowest <= _precision_proxy(trial.weight) < highest
        if move == 0 or (reversible and accept(rng, proposed - density)):
            density, current, trial = proposed, trial, current
            write_parameters(state.volatility[i], new)
            for t in range(model.n_dates):
                h[t] += shift + growth * (h[t] - old.mean)
    return current, trial


@step
def _draw(rng: Rng, model: Regression, state: State, kalman: Filter, run: _Run, steps: Floats) -> None:
    """The paths, and the levels that were integrated out."""
    simulate(rng, kalman, run.gains, run.precision, run.weight, run.target, steps)
    width = padded(kalman.size)
    for j in range(kalman.size):
        if kalman.level_sd[j] > 0.0:
            state.z[model.level_slot[j]] = kalman.level[j]
        for t in range(model.n_dates):
            model.paths[j, t] = steps[t * width + j]


@kernel
def update_paths(rng: Rng, data: Data, model: Regression, state: State, work: Work, moves: int) -> None:
    """Make `moves` Metropolis steps on the volatility, then draw the levels and the paths."""
    kalman = make_filter(model.x, model.n_dates, model.step_variance, work)
    rows, (gains, trial_gains) = named_rows(_Dates, work.dates), spare_tables(work)
    current = _Run(rows.weight, rows.target, rows.precision, gains)
    trial = _Run(rows.trial_weight, rows.trial_target, rows.trial_precision, trial_gains)
    add_fit(model.residual, model, state.z, state.log_prior_variance, 1.0)
    copy(rows.response, model.residual)
    limits = _choose_levels(model, state, kalman, rows.response)
    if moves:
        _uncouple(model, rows.response)
        current, trial = _move_volatility(
            rng, data, model, state, kalman, rows, (current, trial), limits, moves
        )
        _recouple(model, rows.response, current)
    else:
        copy(current.weight, model.weight)
        copy(current.target, rows.response)
        compute_gains(kalman, current.weight, current.gains, current.precision)
    _draw(rng, model, state, kalman, current, trial.gains)
    add_fit(model.residual, model, state.z, state.log_prior_variance, -1.0)
