"""Each coefficient alone, with its level and path integrated out, in O(T).

Eight candidates run in vector lanes, the current one and seven from the prior, and one is picked by
likelihood. That jumps between spike and slab. The candidates come from a pool of prior draws in which
the winner swaps places with the current value: this keeps the pool a sample of the prior, so that it
can serve several coefficients.
"""

from typing import NamedTuple

import numpy as np

from . import lanes
from .callbacks import call_draw, call_link, call_move
from .draws import fill_normal, normal_lanes, pick
from .jit import Floats, Rng, kernel, move, step
from .lanes import WIDTH, Lanes, load, splat, store, total
from .regression import add_term
from .scratch import Work, named_rows
from .state import VARIANCE, Data, Priors, Regression, State, value_of

_STRIDE = 2  # New pool entries for each slot.


class Dates(NamedTuple):
    precision: Floats  # With the score, what each date says of the coefficient.
    score: Floats
    variance: Floats  # Of a step of the walk given the position before, as a share of its prior's.
    pull: Floats
    grown: Floats  # The denominator of those two.
    noise: Floats
    column: Floats  # That of the drift.


class _Slots(NamedTuple):
    feature: Floats
    candidates: Floats


class _Pool(NamedTuple):
    priors: Priors
    local: Floats
    hyper: Floats
    log_prior_variance: Floats
    draws: Floats
    trial: Floats
    feature: Floats
    candidates: Floats
    first_group: int


@kernel
def _position(pool: _Pool, slot: int) -> int:
    """A gap halfway through a group keeps a coefficient's two slots apart where they share a prior."""
    g, groups = pool.priors.group_of[slot], pool.priors.groups
    gaps = 2 * (g - pool.first_group) + (2 * slot >= groups[g].start + groups[g].stop)
    return _STRIDE * (slot - groups[pool.first_group].start) + WIDTH * gaps


@kernel
def _refill(rng: Rng, pool: _Pool, stop_group: int) -> None:
    for g in range(pool.first_group, stop_group):
        group = pool.priors.groups[g]
        draws = pool.draws[_position(pool, group.start) : _position(pool, group.stop - 1) + WIDTH - 1]
        call_draw(group.draw, (rng, pool.priors.constants[g], pool.hyper[g], draws))


@kernel
def _candidates(pool: _Pool, slot: int) -> Lanes:
    """The slot's log prior variance in lane 0, and seven alternatives."""
    g, start, trial = pool.priors.group_of[slot], _position(pool, slot), pool.trial
    for p in range(trial.shape[1]):
        trial[0, p] = pool.local[slot, p]
        for k in range(1, WIDTH):
            trial[k, p] = pool.draws[start + k - 1, p]
    store(pool.feature, 0, splat(pool.priors.feature[slot]))
    arguments = (pool.priors.constants[g], pool.hyper[g], trial, pool.feature, pool.candidates)
    call_link(pool.priors.groups[g].link, arguments)
    return load(pool.candidates, 0)


@kernel
def _adopt(pool: _Pool, slot: int, k: int) -> None:
    pool.log_prior_variance[slot] = pool.candidates[k]
    if k:
        row = _position(pool, slot) + k - 1
        for p in range(pool.trial.shape[1]):
            pool.local[slot, p], pool.draws[row, p] = pool.trial[k, p], pool.trial[0, p]


@kernel
def _evidence(variance: Lanes, precision: Lanes, score: Lanes) -> Lanes:
    """log of the integral of exp(score b - precision b^2 / 2) over b ~ N(0, variance)."""
    ratio = 1.0 + variance * precision
    return 0.5 * (variance / ratio * score * score - lanes.log(ratio))


@kernel
def _total_evidence(variances: Lanes, precision: Lanes, score: Lanes) -> Lanes:
    """log of the sum of exp(`_evidence`) over the eight variances, in every lane."""
    variances = lanes.where_less(variances, 1e200, variances, 1e200)  # Beyond it the weight is nil anyway.
    half_square, widest, mass = 0.5 * score * score, lanes.largest(variances), splat(0.0)
    top = half_square * (widest / (1.0 + widest * precision))
    for k in range(WIDTH):
        shrink = 1.0 / (1.0 + lanes.lane(variances, k) * precision)
        mass += lanes.exp(half_square * (lanes.lane(variances, k) * shrink) - top) * lanes.sqrt(shrink)
    return top + lanes.log(mass)


@kernel
def _draw_linear(rng: Rng, pool: _Pool, z: Floats, slot: int, precision: float, score: float) -> float:
    """Draw a slot's local parameters with its value integrated out, then the value."""
    variance = lanes.exp(_candidates(pool, slot))
    k = pick(rng, _evidence(variance, splat(precision), splat(score)))
    _adopt(pool, slot, k)
    sd = np.exp(0.5 * pool.log_prior_variance[slot])
    shrink = 1.0 / (1.0 + sd * sd * precision)
    z[slot] = shrink * sd * score + np.sqrt(shrink) * rng.standard_normal()
    return sd * z[slot]


@kernel
def _filter_backward(
    n_dates: int, precision: Floats, score: Floats, theta: Lanes, step_variance: Floats
) -> tuple[Lanes, Lanes, Lanes]:
    """Integrate a random walk b of step variance theta out of exp(sum score_t b_t - precision_t b_t^2 / 2).

    Returns the log of the integral at level zero, and the precision and score left for the level.
    These two are carried as `top / bottom` and `linear / bottom`, which keeps division, the slowest
    step, out of the recursion.
    """
    top = linear = quadratic = log_determinant = splat(0.0)
    bottom = splat(1.0)
    for t in range(n_dates - 1, -1, -1):
        top += precision[t] * bottom
        linear += score[t] * bottom
        variance = theta * step_variance[t]
        grown = bottom + variance * top
        quadratic += variance * linear * linear / (bottom * grown)
        bottom = grown
        if lanes.any_less(1e60, bottom):
            log_determinant += lanes.log(bottom)
            top, linear, bottom = top / bottom, linear / bottom, splat(1.0)
    return 0.5 * (quadratic - log_determinant - lanes.log(bottom)), top / bottom, linear / bottom


@step
def _sample_forward(
    rng: Rng, model: Regression, level: float, drift: float, path: Floats, steps: Floats, rows: Dates
) -> None:
    """Draw the walk. Running the filter again is cheaper than having stored all eight lanes."""
    variance, pull, grown = rows.variance, rows.pull, rows.grown
    theta, top, linear, bottom = drift * drift, 0.0, 0.0, 1.0
    for t in range(model.n_dates - 1, -1, -1):
        top += rows.precision[t] * bottom
        linear += (rows.score[t] - level * rows.precision[t]) * bottom
        variance[t], pull[t] = bottom, linear
        bottom = grown[t] = bottom + (theta * steps[t]) * top
        while 1e60 < bottom < np.inf:  # LLVM would turn an `if` into selects, on the critical path.
            top, linear, bottom = top * 2.0**-200, linear * 2.0**-200, bottom * 2.0**-200
    fill_normal(rng, rows.noise, model.n_dates)
    for t in range(0, len(path), WIDTH):
        inverse = 1.0 / load(grown, t)
        store(variance, t, load(variance, t) * inverse)
        sd = lanes.sqrt(load(steps, t) * load(variance, t))
        store(pull, t, drift * load(steps, t) * load(pull, t) * inverse + sd * load(rows.noise, t))
    position = 0.0
    for t in range(model.n_dates):
        position = path[t] = variance[t] * position + pull[t]


@kernel
def _information(x: Floats, weight: Floats, residual: Floats) -> tuple[float, float]:
    precision = score = splat(0.0)
    for t in range(0, len(x), WIDTH):
        weighted = load(x, t) * load(weight, t)
        precision += weighted * load(x, t)
        score += weighted * load(residual, t)
    return total(precision), total(score)


@step
def _draw_drift(
    rng: Rng, model: Regression, j: int, steps: Floats, pool: _Pool, z: Floats, rows: Dates, ladder: bool
) -> tuple[float, float]:
    """With the level and the path integrated out. Returns the precision and score left for the level."""
    slot = model.drift_slot[j]
    # Summing over the level's candidates lets a coefficient switch from constant to drifting in one step.
    level_variances = lanes.exp(_candidates(pool, model.level_slot[j]))
    for attempt in range(2 if ladder else 1):
        if attempt == 0:
            trial = lanes.with_lane(normal_lanes(rng), 0, z[slot])
            theta, log_weight = lanes.exp(_candidates(pool, slot)) * trial * trial, splat(0.0)
        else:  # A drift that the data pin down is seldom hit by the prior: try multiples of it.
            rung = lanes.ramp(-np.floor(WIDTH * rng.random())) * (0.1 + 0.5 * rng.random())
            trial = z[slot] * lanes.exp(rung)
            theta = np.exp(pool.log_prior_variance[slot]) * trial * trial
            log_weight = rung - 0.5 * trial * trial
        log_integral, precision, score = _filter_backward(
            model.n_dates, rows.precision, rows.score, theta, steps
        )
        k = pick(rng, log_weight + log_integral + _total_evidence(level_variances, precision, score))
        z[slot] = lanes.lane(trial, k)
        if attempt == 0:
            _adopt(pool, slot, k)
    if rng.random() < 0.5:  # The sign is not identified.
        z[slot] = -z[slot]
    return lanes.lane(precision, k), lanes.lane(score, k)


@step
def _take_out(model: Regression, j: int, state: State, rows: Dates) -> None:
    """Add the coefficient's term to the residual, and write what each date says of it."""
    x, z, log_variance = model.x[j], state.z, state.log_prior_variance
    level, drift = (
        value_of(z, log_variance, model.level_slot[j]),
        value_of(z, log_variance, model.drift_slot[j]),
    )
    add_term(model.residual, x, model.paths[j], level, drift)
    for t in range(0, len(x), WIDTH):
        weighted = load(x, t) * load(model.weight, t)
        store(rows.precision, t, weighted * load(x, t))
        store(rows.score, t, weighted * load(model.residual, t))


@step
def _update_drifting(
    rng: Rng, model: Regression, j: int, pool: _Pool, z: Floats, rows: Dates, ladder: bool
) -> None:
    """Once it is taken out."""
    x, path, residual = model.x[j], model.paths[j], model.residual
    level_slot, slot, log_variance = model.level_slot[j], model.drift_slot[j], pool.log_prior_variance
    steps = model.steps[j % len(model.steps), VARIANCE]
    precision, score = _draw_drift(rng, model, j, steps, pool, z, rows, ladder)
    level = _draw_linear(rng, pool, z, level_slot, precision, score)
    drift = value_of(z, log_variance, slot)
    _sample_forward(rng, model, level, drift, path, steps, rows)
    if pool.priors.groups[pool.priors.group_of[slot]].discrete:
        # A wide slab seldom proposes a small drift, so draw the indicator with the drift integrated out.
        add_term(residual, x, path, -level, 0.0)
        for t in range(0, len(x), WIDTH):
            store(rows.column, t, load(x, t) * load(path, t))
        precision, score = _information(rows.column, model.weight, residual)
        level, drift = 0.0, _draw_linear(rng, pool, z, slot, precision, score)
    add_term(residual, x, path, -level, -drift)


@step
def _update_constant(rng: Rng, model: Regression, j: int, pool: _Pool, z: Floats) -> None:
    x, slot = model.x[j], model.level_slot[j]
    old = value_of(z, pool.log_prior_variance, slot)
    precision, score = _information(x, model.weight, model.residual)
    new = _draw_linear(rng, pool, z, slot, precision, score + precision * old)
    add_term(model.residual, x, x, old - new, 0.0)


@move
def update_each(
    rng: Rng, data: Data, model: Regression, priors: Priors, state: State, work: Work, ladder: float
) -> None:
    """With a `ladder` of 1, multiples of each drift are tried too."""
    rows, slots = named_rows(Dates, work.dates), named_rows(_Slots, work.slots)
    pool = _Pool(
        priors=priors,
        local=state.local,
        hyper=state.hyper,
        log_prior_variance=state.log_prior_variance,
        draws=work.pool,
        trial=work.trial[:WIDTH],
        feature=slots.feature[:WIDTH],
        candidates=slots.candidates[:WIDTH],
        first_group=priors.first_group[model.equation],
    )
    _refill(rng, pool, priors.first_group[model.equation + 1])
    for j in range(len(model.x)):
        if model.drifting:
            _take_out(model, j, state, rows)
            if data.moves.increments:
                call_move(data.moves.increments, (rng, data, model, priors, state, work, float(j)))
            _update_drifting(rng, model, j, pool, state.z, rows, ladder > 0.0)
        else:
            _update_constant(rng, model, j, pool, state.z)
