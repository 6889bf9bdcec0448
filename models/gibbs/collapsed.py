"""Each drifting coefficient alone, with its level and path integrated out, in O(T).

Eight candidates for the drift run in vector lanes, and one is picked by likelihood. A small drift has only
its `knots` integrated out, and a large one its whole walk. Neither kind of step may cross the line between
them, since the other could not undo that. So coefficients take turns at a step that is free to.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .callbacks import call_move
from .draws import normal_lanes, pick
from .jit import move, step
from .knots import Knots, draw_knots, integrate_knots, keep_bridges, lay_ramps
from .lanes import WIDTH, Lanes, load, splat, store, total
from .pool import Pool, adopt, candidates, draw_linear, make_pool, refill, total_evidence
from .scratch import ROWS, Work, named_rows
from .state import VARIANCE, Data, Priors, Regression, State
from .walks import Scratch, draw_walk, integrate_walk

_SMALL = 3.0  # A squared drift times the precision that the data give a constant coefficient.
_FREE_PERIOD, _LADDER_PERIOD = 8, 4


class Dates(NamedTuple):
    precision: Floats  # With the score, what each date says of the coefficient.
    score: Floats
    ramp: Floats  # The rest are for the `Knots`.
    variance: Floats
    noise: Floats


class _Coefficient(NamedTuple):
    number: int  # In the pool, of the level.
    level_slot: int
    level_variances: Lanes
    drift_number: int
    drift_slot: int
    drift_variances: Lanes
    path: Floats


@step
def _take_out(model: Regression, j: int, level: float, drift: float, rows: Dates) -> None:
    """Add the coefficient's term to the residual, and write what each date says of it."""
    x, path, precision = model.x[j], model.paths[j], splat(0.0)
    for t in range(0, len(x), WIDTH):
        weighted = load(x, t) * load(model.weight, t)
        residual = load(model.residual, t) + load(x, t) * (level + drift * load(path, t))
        store(model.residual, t, residual)
        store(rows.precision, t, weighted * load(x, t))
        store(rows.score, t, weighted * residual)
        precision += weighted * load(x, t)
    model.information[j] = total(precision)


@step
def _put_back(model: Regression, j: int, level: float, drift: float) -> None:
    x, path, precision = model.x[j], model.paths[j], splat(0.0)
    for t in range(0, len(x), WIDTH):
        column = load(x, t) * load(path, t)
        store(model.residual, t, load(model.residual, t) - level * load(x, t) - drift * column)
        precision += column * load(model.weight, t) * column
    model.information[len(model.x) + j] = total(precision)


@step
def _by_knots(
    rng: Rng, pool: Pool, own: _Coefficient, n_dates: int, rows: Dates, knots: Knots, bound: float
) -> tuple[float, float]:
    """Returns the level and the drift, whose square stays below the bound."""
    trial = lanes.with_lane(normal_lanes(rng), 0, pool.z[own.drift_slot])
    drifts = lanes.sqrt(own.drift_variances) * trial
    bridge_precision, bridge_score = keep_bridges(knots, n_dates, rows.precision, rows.score, own.path)
    log_weight, precision, score = integrate_knots(knots, n_dates, drifts)
    log_weight += drifts * (bridge_score - 0.5 * bridge_precision * drifts)
    log_weight += total_evidence(own.level_variances, precision, score)
    k = pick(rng, lanes.where_less(drifts * drifts, bound, log_weight, -np.inf))
    adopt(pool, own.drift_number, own.drift_slot, own.drift_variances, k)
    evidence = lanes.lane(precision, k), lanes.lane(score, k)
    level = draw_linear(rng, pool, own.number, own.level_slot, own.level_variances, *evidence)
    sign = np.copysign(1.0, rng.random() - 0.5)  # It is not identified.
    draw_knots(rng, knots, n_dates, k, level, lanes.lane(drifts, k), sign, own.path)
    pool.z[own.drift_slot] = sign * lanes.lane(trial, k)
    return level, sign * lanes.lane(drifts, k)


@step
def _by_dates(
    rng: Rng,
    pool: Pool,
    own: _Coefficient,
    n_dates: int,
    steps: Floats,
    rows: Dates,
    scratch: Scratch,
    bound: float,
    ladder: bool,
) -> tuple[float, float]:
    """The same, with the square at or above the bound. With a `ladder`, multiples of it are tried too."""
    z, variances = pool.z[own.drift_slot], own.drift_variances
    for attempt in range(1 + ladder):
        if attempt == 0:
            trial, log_weight = lanes.with_lane(normal_lanes(rng), 0, z), splat(0.0)
        else:  # A drift that the data pin down is seldom hit by the prior.
            rung = lanes.ramp(-np.floor(WIDTH * rng.random())) * (0.1 + 0.5 * rng.random())
            trial = z * lanes.exp(rung)
            log_weight = rung - 0.5 * trial * trial
        drifts = lanes.sqrt(variances) * trial
        log_integral, precision, score = integrate_walk(
            n_dates, rows.precision, rows.score, drifts * drifts, steps
        )
        # Summing over the level's candidates lets a coefficient switch from constant to drifting in one step.
        log_weight += log_integral + total_evidence(own.level_variances, precision, score)
        k = pick(rng, lanes.where_less(drifts * drifts, bound, -np.inf, log_weight))
        if attempt == 0:
            adopt(pool, own.drift_number, own.drift_slot, variances, k)
        z, variances = lanes.lane(trial, k), splat(lanes.lane(variances, k))
    evidence = lanes.lane(precision, k), lanes.lane(score, k)
    level = draw_linear(rng, pool, own.number, own.level_slot, own.level_variances, *evidence)
    sign = np.copysign(1.0, rng.random() - 0.5)
    pool.z[own.drift_slot], drift = sign * z, sign * lanes.lane(drifts, k)
    draw_walk(rng, n_dates, rows.precision, rows.score, level, drift, 1.0, steps, scratch, own.path)
    return level, drift


@step
def _given_path(rng: Rng, model: Regression, j: int, pool: Pool, own: _Coefficient, level: float) -> float:
    """Draw the indicator with the drift integrated out, since a wide slab seldom proposes a small drift."""
    x, precision, score = model.x[j], splat(0.0), splat(0.0)
    for t in range(0, len(x), WIDTH):
        column = load(x, t) * load(own.path, t)
        precision += column * load(model.weight, t) * column
        score += column * load(model.weight, t) * (load(model.residual, t) - level * load(x, t))
    variances = candidates(pool, own.drift_number, own.drift_slot)
    return draw_linear(rng, pool, own.drift_number, own.drift_slot, variances, total(precision), total(score))


@move
def update_each(
    rng: Rng, data: Data, model: Regression, priors: Priors, state: State, work: Work, sweep: float
) -> None:
    rows, scratch = named_rows(Dates, work.dates), named_rows(Scratch, work.dates[ROWS:])
    pool, count, n_dates = make_pool(state, work), len(model.x), model.n_dates
    refill(rng, priors, state.hyper, work.pool, work.entries, model.level_slot, 0)
    refill(rng, priors, state.hyper, work.pool, work.entries, model.drift_slot, count)
    knots = Knots(rows.ramp, rows.variance, work.table, work.table[len(rows.ramp) :], rows.noise)
    lay_ramps(knots, data.step_variance)
    for j in range(count):
        level_slot, drift_slot, turn = model.level_slot[j], model.drift_slot[j], j + int(sweep)
        levels, drifts = candidates(pool, j, level_slot), candidates(pool, count + j, drift_slot)
        own = _Coefficient(j, level_slot, levels, count + j, drift_slot, drifts, model.paths[j])
        level = lanes.square_root(lanes.lane(levels, 0)) * pool.z[level_slot]
        drift = lanes.square_root(lanes.lane(drifts, 0)) * pool.z[drift_slot]
        _take_out(model, j, level, drift, rows)
        bound = _SMALL / model.information[j]
        if data.moves.increments:
            call_move(data.moves.increments, (rng, data, model, priors, state, work, float(j)))
        if data.moves.increments or turn % _FREE_PERIOD == 0:
            bound = 0.0
        if drift * drift < bound:
            level, drift = _by_knots(rng, pool, own, n_dates, rows, knots, bound)
        else:
            steps, ladder = model.steps[j % len(model.steps), VARIANCE], turn % _LADDER_PERIOD == 0
            level, drift = _by_dates(rng, pool, own, n_dates, steps, rows, scratch, bound, ladder)
        if priors.groups[priors.group_of[drift_slot]].discrete:
            drift = _given_path(rng, model, j, pool, own, level)
        _put_back(model, j, level, drift)


@move
def update_one(
    rng: Rng, data: Data, model: Regression, priors: Priors, state: State, work: Work, _: float
) -> None:
    """The free step alone, on a regression of one column. Unlike a sequence of steps, it is reversible."""
    rows, scratch = named_rows(Dates, work.dates), named_rows(Scratch, work.dates[ROWS:])
    pool, level_slot, drift_slot = make_pool(state, work), model.level_slot[0], model.drift_slot[0]
    refill(rng, priors, state.hyper, work.pool, work.entries, model.level_slot, 0)
    refill(rng, priors, state.hyper, work.pool, work.entries, model.drift_slot, 1)
    levels, drifts = candidates(pool, 0, level_slot), candidates(pool, 1, drift_slot)
    own = _Coefficient(0, level_slot, levels, 1, drift_slot, drifts, model.paths[0])
    level = lanes.square_root(lanes.lane(levels, 0)) * pool.z[level_slot]
    _take_out(model, 0, level, lanes.square_root(lanes.lane(drifts, 0)) * pool.z[drift_slot], rows)
    steps = model.steps[0, VARIANCE]
    level, drift = _by_dates(rng, pool, own, model.n_dates, steps, rows, scratch, 0.0, False)
    _put_back(model, 0, level, drift)
