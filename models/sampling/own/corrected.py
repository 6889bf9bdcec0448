"""Moves under a `Surrogate`, each followed by its Metropolis correction.

Only a reversible move can be corrected. So where the exact sampler runs a sequence of steps, these take one
step at a time.
"""

from typing import NamedTuple

import numpy as np

from ...gibbs.callbacks import MOVE, call_move
from ...gibbs.collapsed import update_one
from ...gibbs.draws import accept
from ...gibbs.integrated import HELD
from ...gibbs.jit import kernel, known_address, move, needs_compiler, step
from ...gibbs.observations import Equation, Observations, observe_rows
from ...gibbs.regression import add_fit
from ...gibbs.scales import update_one_scale
from ...gibbs.state import Regression, aligned
from ...kinds import Floats, Integers, Rng
from .bends import Bend, add_bend, adopt_bend
from .kernels import Centred, EffectArrays, carry, centre, move_effects
from .surrogate import Surrogate, change_in_excess, is_accepted


class Corrected(NamedTuple):
    equation: Equation
    surrogate: Surrogate
    bend: Bend
    column_move: int
    scale_move: int
    scales: Integers  # Those that can take coefficients along, as positions in ``state.hyper.flat``.
    saved: Floats
    change: Floats  # Of the predictor, by row.


class CorrectedEffects(NamedTuple):
    effects: EffectArrays
    surrogate: Surrogate
    single: Integers  # The columns of `EffectArrays.x` that each hold the whole of one effect.
    table: Floats  # (4, P)


def corrected(equation: Equation, surrogate: Surrogate, bend: Bend) -> Corrected:
    model, priors, state = equation.model, equation.priors, equation.state
    chosen = (np.nan_to_num(priors.powers) != 0) & (priors.groups["linear"][:, None] != 0)
    chosen[: priors.first_group[0]] = chosen[priors.first_group[1] :] = False
    held = (state.z, state.log_prior_variance, state.local, state.hyper, model.residual, model.paths)
    return Corrected(
        equation,
        surrogate,
        bend,
        known_address(update_one, MOVE) if model.drifting else equation.data.moves.constants,
        known_address(update_one_scale, MOVE),
        np.flatnonzero(chosen),
        np.zeros(sum(array.size for array in held)),
        aligned(len(model.residual)),
    )


@kernel
def _transfer(values: Floats, saved: Floats, back: bool) -> int:
    """Save the values, or bring them back. Returns their number."""
    source, target = (saved, values) if back else (values, saved)
    for i in range(len(values)):
        target[i] = source[i]
    return len(values)


@kernel
def _transfer_state(own: Corrected, model: Regression, back: bool) -> None:
    state, used = own.equation.state, 0
    for values in (state.z, state.log_prior_variance, model.residual):
        used += _transfer(values, own.saved[used:], back)
    for table in (state.local, state.hyper, model.paths[: len(model.x) * model.drifting]):
        for i in range(len(table)):
            used += _transfer(table[i], own.saved[used:], back)


@kernel
def _columns(model: Regression, first: int, last: int) -> Regression:
    return Regression(
        model.equation,
        model.x[first:last],
        model.paths[first:last],
        model.level_slot[first:last],
        model.drift_slot[first:last],
        model.residual,
        model.weight,
        model.coupling,
        model.gap,
        model.lean,
        model.information,
        model.n_dates,
        model.drifting,
        model.steps[first:last] if len(model.steps) > 1 else model.steps,
    )


@kernel
def _propose(
    own: Corrected, rng: Rng, seen: Observations, j: int, address: int, setting: float, tunes: bool
) -> None:
    """For column `j`, or for all if that is negative."""
    size = len(own.equation.model.x)
    model = _columns(own.equation.model, max(j, 0), size if j < 0 else j + 1)
    rows, _model, priors, state, work, data, _reach = own.equation
    _transfer_state(own, model, False)
    for r in range(len(own.change)):
        own.change[r] = 0.0
    add_fit(own.change, model, state.z, state.log_prior_variance, -1.0)
    call_move(address, (rng, data, model, priors, state, work, setting))
    add_fit(own.change, model, state.z, state.log_prior_variance, 1.0)
    _transfer(seen.predictor, own.surrogate.trial, False)
    for r in range(model.n_dates):
        if rows[r] >= 0:
            own.surrogate.trial[rows[r]] += own.change[r]
    first, last = (0, len(own.bend.unit)) if j < 0 or not own.bend.kind else (j, j + 1)
    further = add_bend(own.bend, first, last, seen, own.surrogate.trial)
    if is_accepted(own.surrogate, rng, seen, further, tunes):
        adopt_bend(own.bend, first, last)
    else:
        _transfer_state(own, model, True)


@step
def _write_information(model: Regression) -> None:
    for j in range(len(model.x)):
        level = drift = 0.0
        for r in range(model.n_dates):
            square = model.weight[r] * model.x[j, r] ** 2
            level, drift = level + square, drift + square * model.paths[j, r] ** 2
        model.information[j], model.information[len(model.x) + j] = level, drift


@move
@needs_compiler
def move_corrected(own: Corrected, rng: Rng, seen: Observations, sweep: int) -> None:
    rows, model, priors, state, work, data, _reach = own.equation
    observe_rows(rows, model, seen)
    for r in range(model.n_dates if own.bend.kind else 0):
        model.residual[r] += own.bend.total[0, rows[r]] if rows[r] >= 0 else 0.0
    for j in range(len(model.x)):
        _propose(own, rng, seen, j, own.column_move, 0.0, False)
    if model.drifting and sweep % 2 == 0:
        _propose(own, rng, seen, -1, data.moves.paths, HELD, True)
    _write_information(model)
    _propose(own, rng, seen, -1, data.moves.jointly, 0.0, not model.drifting)
    for number in own.scales:
        _propose(own, rng, seen, -1, own.scale_move, float(number), False)
    call_move(
        data.moves.scales, (rng, data, model, priors, state, work, np.inf)
    )  # It holds the coefficients.


@move
def move_centred_corrected(both: tuple[Centred, Corrected], rng: Rng, seen: Observations, sweep: int) -> None:
    centred, own = both
    if sweep % centred.period:
        return
    centre(centred, rng, seen)
    carry(centred, 1.0)
    move_corrected(own, rng, seen, sweep // centred.period)
    carry(centred, -1.0)


@kernel
def _move_each_element(own: CorrectedEffects, rng: Rng, seen: Observations, a: int) -> None:
    """No observation has two elements of this effect, so each is accepted or rejected by itself."""
    effects, surrogate = own.effects, own.surrogate
    x, element = effects.x[:, a], effects.element[:, a]
    precision, change, log_ratio = own.table[0], own.table[1], own.table[2]
    for i in range(len(change)):
        precision[i] = change[i] = log_ratio[i] = 0.0
    for n in range(len(x)):
        weighted = x[n] * seen.precision[n] / seen.dispersion[n]
        precision[element[n]] += weighted * x[n]
        change[element[n]] += weighted * (seen.response[n] - seen.predictor[n])
    for i in range(len(change)):
        if precision[i] > 0.0:
            change[i] = (change[i] + np.sqrt(precision[i]) * rng.standard_normal()) / precision[i]
    for n in range(len(x)):
        surrogate.trial[n] = seen.predictor[n] + x[n] * change[element[n]]
    change_in_excess(surrogate, rng, seen)
    for n in range(len(x)):
        if x[n] != 0.0:
            log_ratio[element[n]] += surrogate.trial_excess[n] - surrogate.excess[n]
    for i in range(len(change)):
        if precision[i] > 0.0 and not accept(rng, log_ratio[i]):
            change[i] = 0.0
        effects.value[i] += change[i]
    for n in range(len(x)):
        if x[n] * change[element[n]] != 0.0:
            seen.predictor[n], surrogate.excess[n] = surrogate.trial[n], surrogate.trial_excess[n]


@move
def move_effects_corrected(own: CorrectedEffects, rng: Rng, seen: Observations, sweep: int) -> None:
    """One by one, which works for any number of groups, and then all at once."""
    for a in own.single:
        _move_each_element(own, rng, seen, a)
    y, predictor, dispersion, shape, response, precision, error, given = seen
    trial, old = own.surrogate.trial, own.table[3]
    _transfer(predictor, trial, False)
    _transfer(own.effects.value, old, False)
    move_effects(
        own.effects, rng, Observations(y, trial, dispersion, shape, response, precision, error, given), 0
    )
    if not is_accepted(own.surrogate, rng, seen, 0.0, False):
        _transfer(own.effects.value, old, True)
