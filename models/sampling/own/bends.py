"""Coefficients that enter the predictor through an absolute value or a softplus.

The moves take that function as linear, around a centre. The *bend* is what it adds to the predictor beyond
that, and enters the Metropolis ratio. A softplus has its centres learned during tuning. An absolute value is
taken as the identity, so a coefficient is first turned to its positive side and kept there.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...gibbs.jit import kernel, move
from ...gibbs.observations import Observations
from ...gibbs.state import Regression, State, value_of
from ...kinds import Floats, Integers, Rng
from .surrogate import Surrogate, learning_rate

NONE, ABSOLUTE, SOFTPLUS = range(3)
BENDS = {"Abs": ABSOLUTE, "Softplus": SOFTPLUS}
"""By the names of PyTensor's operations."""


def bent(kind: int, values: Floats) -> Floats:
    return values if kind == NONE else np.abs(values) if kind == ABSOLUTE else np.logaddexp(0, values)


def slope_of(kind: int, values: Floats) -> Floats:
    return np.ones_like(values) if kind == NONE else np.sign(values) if kind == ABSOLUTE else expit(values)


class Bend(NamedTuple):
    """Of K coefficients in N observations. Without a function, K is zero."""

    kind: int
    model: Regression
    state: State
    unit: Floats  # (K,)
    x: Floats  # (N, K), by which the predictor multiplies the function's values
    row: Integers  # Of each observation in the model, or -1.
    date: Integers
    centre: Floats  # (dates, K)
    linear: Floats  # (N, K), padded: the regressors that the moves see
    table: Floats  # (2, K, N): each coefficient's part of the bend, and of a proposal's
    total: Floats  # (2, N)


@kernel
def _softplus(x: float) -> float:
    return max(x, 0.0) + np.log1p(np.exp(-abs(x)))


@kernel
def _parts(own: Bend, j: int) -> tuple[float, float]:
    model, state = own.model, own.state
    level = value_of(state.z, state.log_prior_variance, model.level_slot[j])
    drift = value_of(state.z, state.log_prior_variance, model.drift_slot[j]) if model.drifting else 0.0
    return own.unit[j] * level, own.unit[j] * drift


@kernel
def _mean(own: Bend, j: int) -> float:
    level, drift = _parts(own, j)
    return level + drift * own.model.paths[j, : own.model.n_dates].sum() / own.model.n_dates


@kernel
def _write_trial(own: Bend, first: int, last: int) -> None:
    """Of these coefficients at the current state. The others' parts stay."""
    for n in range(len(own.row)):
        own.total[1, n] = own.total[0, n]
    for j in range(first, last):
        level, drift = _parts(own, j)
        for n in range(len(own.row)):
            if own.row[n] < 0:
                continue
            value, centre = level + drift * own.model.paths[j, own.row[n]], own.centre[own.date[n], j]
            if own.kind == ABSOLUTE:
                part = own.x[n, j] * (abs(value) - value)
            else:
                part = own.x[n, j] * (_softplus(value) - _softplus(centre))
                part -= own.linear[n, j] / own.unit[j] * (value - centre)
            own.table[1, j, n] = part
            own.total[1, n] += part - own.table[0, j, n]


@kernel
def adopt_bend(own: Bend, first: int, last: int) -> None:
    for n in range(len(own.row)):
        own.total[0, n] = own.total[1, n]
        for j in range(first, last):
            own.table[0, j, n] = own.table[1, j, n]


@kernel
def add_bend(own: Bend, first: int, last: int, seen: Observations, trial: Floats) -> float:
    """Add the change in these coefficients' bend to a trial predictor. Returns its part of the log ratio."""
    _write_trial(own, first, last)
    log_ratio = 0.0
    for n in range(len(own.row)):
        old, new = own.total[0, n], own.total[1, n]
        trial[n] += new - old
        before, after = seen.response[n] - seen.predictor[n], seen.response[n] - trial[n]
        weight = seen.precision[n] / seen.dispersion[n]
        log_ratio += weight * (new * (after + 0.5 * new) - old * (before + 0.5 * old))
    for j in range(first, last if own.kind == ABSOLUTE else first):
        if _mean(own, j) < 0.0:
            return -np.inf
    return log_ratio


@kernel
def _turn(own: Bend, j: int) -> None:
    own.state.z[own.model.level_slot[j]] *= -1.0
    if own.model.drifting:
        own.state.z[own.model.drift_slot[j]] *= -1.0


@move
def straighten(both: tuple[Bend, Surrogate], rng: Rng, seen: Observations, sweep: int) -> None:
    """Write the regressors that the moves see, and the bend."""
    own, share = both[0], learning_rate(both[1])
    for j in range(len(own.unit)):
        if own.kind == ABSOLUTE and _mean(own, j) < 0.0:
            _turn(own, j)
        level, drift = _parts(own, j)
        for n in range(len(own.row)):
            own.table[0, j, n] = own.total[0, n] = 0.0
            if own.kind == SOFTPLUS and own.row[n] >= 0:
                value, date = level + drift * own.model.paths[j, own.row[n]], own.date[n]
                own.centre[date, j] += share * (value - own.centre[date, j])
        for n in range(len(own.row) if own.kind == SOFTPLUS else 0):
            own.linear[n, j] = own.x[n, j] * own.unit[j] / (1.0 + np.exp(-own.centre[own.date[n], j]))
            if own.row[n] >= 0:
                own.model.x[j, own.row[n]] = own.linear[n, j]
    _write_trial(own, 0, len(own.unit))
    adopt_bend(own, 0, len(own.unit))


@move
def draw_signs(own: Bend, rng: Rng, seen: Observations, sweep: int) -> None:
    """Under an absolute value they are not identified."""
    for j in range(len(own.unit) if own.kind == ABSOLUTE else 0):
        if rng.random() < 0.5:
            _turn(own, j)
