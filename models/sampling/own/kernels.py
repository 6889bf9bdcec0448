"""Moves on several linear terms of a predictor at once. They arrange the data for the builders' moves.

The *effects* are a user's own linear terms. Their priors are observations too, so given the components they
have the precision Q = Z'WZ, for their regressors Z and the weights W of all observations.
"""

from typing import NamedTuple

import numpy as np

from ...gibbs.callbacks import call_move
from ...gibbs.integrated import HELD
from ...gibbs.jit import kernel, move, needs_compiler, step
from ...gibbs.lanes import copy
from ...gibbs.linalg import dot, fill, sum_of
from ...gibbs.observations import Equation, Observations, move_coefficients, observe_rows
from ...gibbs.regression import add_fit, add_term
from ...gibbs.state import VARIANCE, Regression, State, value_of
from ...kinds import Floats, Integers, Rng

# Where a move needs a proper prior, it observes the effect's current value with a random error. That is an
# auxiliary variable, so the move stays exact. These are its variances, in units of the sampling variance.
_FACTOR_VARIANCE = 1e12  # Keeps Q positive definite in spite of rounding.
_FILTER_VARIANCE = 1e6  # The filter does not integrate out a level whose prior is much wider.


class EffectArrays(NamedTuple):
    """predictor[n] = x[n] @ value[element[n]] + the rest. A row's elements ascend where x is not zero.

    Q = U' diag(pivot) U, with U unit upper triangular. No observation has two of the first P - B elements,
    as with one intercept for each group, so U is diagonal but for its last B columns.
    """

    value: Floats  # (P,)
    x: Floats  # (N, any)
    element: Integers
    pivot: Floats  # (P,)
    upper: Floats  # (P, B)
    change: Floats  # (P, 8), of which the first column is used


class Centred(NamedTuple):
    """The K constant parts of a component, with the effects integrated out."""

    effects: EffectArrays
    x: Floats  # (N, K), padded
    shift: Floats  # (P, K), padded: the regression of x on the effects' regressors
    row: Floats  # (K,), padded
    equation: Equation  # It has a row for each observation.
    period: int


class Member(NamedTuple):
    """A component whose coefficients are the columns of a `Joint` from `first` on."""

    first: int
    model: Regression
    state: State
    date: Integers  # Of each of the model's rows.
    by_date: Integers  # The first row of each date. It is empty if only the constant parts take part.


class Joint(NamedTuple):
    """One regression on several components, and on some effects in its last columns."""

    equation: Equation
    date: Integers
    by_date: Integers
    members: tuple[Member, ...]
    value: Floats  # Of all effects.
    elements: Integers  # Those that take part.
    period: int


@step
def _weight(observations: Observations, n: int) -> float:
    return observations.precision[n] / observations.dispersion[n]


@step
def _factor(effects: EffectArrays) -> None:
    """Replace Q by its factors."""
    pivot, upper = effects.pivot, effects.upper
    size, border = upper.shape
    lead = size - border
    for i in range(size):
        for j in range(max(i + 1 - lead, 0), border):
            if upper[i, j] != 0.0:
                ratio = upper[i, j] / pivot[i]
                pivot[lead + j] -= ratio * upper[i, j]
                for k in range(j + 1, border):
                    upper[lead + j, k] -= ratio * upper[i, k]
                upper[i, j] = ratio


@kernel
def _solve(rng: Rng, effects: EffectArrays, table: Floats, noise: bool) -> None:
    """Multiply the table by the inverse of Q. With `noise`, add a draw of N(0, Q^-1) to its first column."""
    pivot, upper = effects.pivot, effects.upper
    size, border = upper.shape
    lead = size - border
    for i in range(size):
        for j in range(max(i + 1 - lead, 0), border):
            if upper[i, j] != 0.0:
                add_term(table[lead + j], table[i], table[i], -upper[i, j], 0.0)
        for k in range(table.shape[1]):
            table[i, k] /= pivot[i]
        if noise:
            table[i, 0] += rng.standard_normal() / np.sqrt(pivot[i])
    for i in range(size - 1, -1, -1):
        for j in range(max(i + 1 - lead, 0), border):
            if upper[i, j] != 0.0:
                add_term(table[i], table[lead + j], table[i], -upper[i, j], 0.0)


@move
def move_effects(effects: EffectArrays, rng: Rng, observations: Observations, sweep: int) -> None:
    """Draw all effects at once, given the components. It leaves the factors of Q."""
    value, x, element, pivot, upper, change = effects
    lead = len(value) - upper.shape[1]
    for i in range(len(value)):
        pivot[i] = change[i, 0] = 0.0
        for j in range(upper.shape[1]):
            upper[i, j] = 0.0
    for n in range(len(x)):
        weight, residual = _weight(observations, n), observations.response[n] - observations.predictor[n]
        for a in range(x.shape[1]):
            if x[n, a] == 0.0:
                continue
            i, weighted = element[n, a], weight * x[n, a]
            change[i, 0] += weighted * residual
            pivot[i] += weighted * x[n, a]
            for b in range(a + 1, x.shape[1]):
                if x[n, b] != 0.0:
                    upper[i, element[n, b] - lead] += weighted * x[n, b]
    for i in range(len(value)):
        change[i, 0] += np.sqrt(pivot[i] / _FACTOR_VARIANCE) * rng.standard_normal()
        pivot[i] += pivot[i] / _FACTOR_VARIANCE
    _factor(effects)
    _solve(rng, effects, change, True)
    for i in range(len(value)):
        value[i] += change[i, 0]
    for n in range(len(x)):
        for a in range(x.shape[1]):
            observations.predictor[n] += x[n, a] * change[element[n, a], 0]


@kernel
def carry(centred: Centred, sign: float) -> None:
    """Add to the effects what the constant parts explain of their regressors, times `sign`."""
    model, state = centred.equation.model, centred.equation.state
    fill(centred.row, 0.0, len(centred.row))
    for j in range(len(model.x)):
        centred.row[j] = value_of(state.z, state.log_prior_variance, model.level_slot[j])
    for i in range(len(centred.shift)):
        centred.effects.value[i] += sign * dot(centred.shift[i], 0, centred.row, 0, len(centred.row))


@kernel
def centre(centred: Centred, rng: Rng, observations: Observations) -> None:
    """Give its equation the regressors X - Z C, where C = Q^-1 Z'W X. It must follow `move_effects`.

    Moves on that equation, between two calls of `carry`, hold ``effects + C coefficients`` fixed, which is
    independent of the coefficients. For an intercept that amounts to centring the regressors. So a
    coefficient can jump to zero whatever its column's mean.
    """
    effects, x, shift, row, equation, _period = centred
    for i in range(len(shift)):
        fill(shift[i], 0.0, len(row))
    for n in range(len(x)):
        weight = _weight(observations, n)
        for a in range(effects.x.shape[1]):
            if effects.x[n, a] != 0.0:
                add_term(shift[effects.element[n, a]], x[n], row, weight * effects.x[n, a], 0.0)
    _solve(rng, effects, shift, False)
    columns = equation.model.x
    for n in range(len(x)):
        copy(row, x[n])
        for a in range(effects.x.shape[1]):
            if effects.x[n, a] != 0.0:
                add_term(row, shift[effects.element[n, a]], row, -effects.x[n, a], 0.0)
        for j in range(len(columns)):
            columns[j, n] = row[j]


@move
def move_centred(centred: Centred, rng: Rng, observations: Observations, sweep: int) -> None:
    if sweep % centred.period:
        return
    centre(centred, rng, observations)
    carry(centred, 1.0)
    move_coefficients(centred.equation, rng, observations, sweep // centred.period)
    carry(centred, -1.0)


@kernel
def _copy_slot(source: State, slot: int, target: State, place: int) -> None:
    target.z[place], target.log_prior_variance[place] = source.z[slot], source.log_prior_variance[slot]


@step
def _gather(joint: Joint, member: Member) -> None:
    model, state, own = joint.equation.model, joint.equation.state, member.model
    for j in range(len(own.x)):
        k = member.first + j
        _copy_slot(member.state, own.level_slot[j], state, model.level_slot[k])
        if len(member.by_date):
            _copy_slot(member.state, own.drift_slot[j], state, model.drift_slot[k])
            for r in range(model.n_dates):
                model.paths[k, r] = own.paths[j, member.by_date[joint.date[r]]]
            steps = own.steps[j % len(own.steps), VARIANCE]
            for t in range(len(joint.by_date)):
                model.steps[k, VARIANCE, joint.by_date[t]] = steps[member.by_date[t]]


@step
def _give_back(joint: Joint, member: Member) -> None:
    model, state, own = joint.equation.model, joint.equation.state, member.model
    for j in range(len(own.x)):
        k = member.first + j
        _copy_slot(state, model.level_slot[k], member.state, own.level_slot[j])
        if len(member.by_date):
            _copy_slot(state, model.drift_slot[k], member.state, own.drift_slot[j])
            for r in range(own.n_dates):
                own.paths[j, r] = model.paths[k, joint.by_date[member.date[r]]]


@step
def _observe_effects(rng: Rng, joint: Joint, variance: float) -> None:
    """Draw the auxiliary errors. They are the coefficients of the effects' columns."""
    model, state = joint.equation.model, joint.equation.state
    mean_weight = sum_of(model.weight) / model.n_dates
    for j in range(len(model.x) - len(joint.elements), len(model.x)):
        x, slot = model.x[j], model.level_slot[j]
        # The filter judges a prior by the second of these.
        information = max(model.information[j], mean_weight * dot(x, 0, x, 0, len(x)))
        state.z[slot], state.log_prior_variance[slot] = rng.standard_normal(), np.log(variance / information)


@kernel
def _add_terms(joint: Joint, fit: Floats, sign: float) -> None:
    """Add the regression's fit to `fit`, and its last coefficients to the effects."""
    model, state = joint.equation.model, joint.equation.state
    add_fit(fit, model, state.z, state.log_prior_variance, sign)
    for k in range(len(joint.elements)):
        slot = model.level_slot[len(model.x) - len(joint.elements) + k]
        joint.value[joint.elements[k]] += sign * value_of(state.z, state.log_prior_variance, slot)


@move
@needs_compiler
def move_jointly(joint: Joint, rng: Rng, observations: Observations, sweep: int) -> None:
    """Draw all its constant parts and paths at once. A constant coefficient is a path without drift."""
    if (sweep + 1) % joint.period:  # Between the turns at which each component is drawn by itself.
        return
    rows, model, priors, state, work, data, _ = joint.equation
    observe_rows(rows, model, observations)
    for member in joint.members:
        _gather(joint, member)
    for j in range(len(model.x)):
        model.information[j] = 0.0
        for r in range(model.n_dates):
            model.information[j] += model.weight[r] * model.x[j, r] ** 2
    change = work.regression[0]
    fill(change, 0.0, len(change))
    for address, variance, due in (
        (data.moves.paths, _FILTER_VARIANCE, model.drifting),
        (data.moves.jointly, _FACTOR_VARIANCE, True),
    ):
        if due:
            _observe_effects(rng, joint, variance)
            _add_terms(joint, change, -1.0)
            call_move(address, (rng, data, model, priors, state, work, HELD))
            _add_terms(joint, change, 1.0)
    for r in range(model.n_dates):
        if rows[r] >= 0:
            observations.predictor[rows[r]] += change[r]
    for member in joint.members:
        _give_back(joint, member)
