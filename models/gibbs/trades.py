"""Trade variance between two equations of the reduced form, with the earlier one's paths integrated out.

Where drift takes up equation i's noise, the data hardly see its residual e_i. That is then free to act as a
factor: with a large b_ki it can carry the shock of a later equation k, whose own variance vanishes. Given
the paths, neither the scale of such a factor can move, nor the role pass back. So there are two proposals:

- Multiply every b_ki and divide the standard deviation of u_i.
- Let the two log variances change places, with b_ki drawn from its prior. The one that carries the shock
  keeps its size in equation k, and the other gets a level at random.

Each is screened by its prior before the filter is run (Christen and Fox 2005). The caller draws the paths.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, none, typeof

from ..kinds import Floats, Rng
from . import lanes
from .callbacks import MOVE, call_draw, call_link
from .draws import accept
from .jit import caller, kernel, move, step
from .lanes import WIDTH, copy, load, splat, total
from .law import MEAN, Parameters, log_prior, read_parameters
from .linalg import dot, fill, sum_of
from .marginal import Run, integrate_out, log_likelihood
from .paths import make_filter, spare_tables
from .regression import add_fit
from .scratch import Work, named_rows
from .shocks import Shocks, couple, refresh, write_loading
from .state import VARIANCE, Data, Priors, State, value_of

_ATTEMPTS = 32  # The first two rescale. Few of the others pass the screen.
_FALL, _SPREAD = 5.0, 3.0  # The mean fall of a log variance that gives up a shock; the sd of its return.

_RNG, _DATA, _, _PRIORS, _STATE, _WORK, _ = MOVE.args
TRADE = none(_RNG, _DATA, _PRIORS, _STATE, _WORK, int64, typeof(Shocks(*np.zeros((3, 1, 1)))))
call_trade = caller(TRADE)


class _Dates(NamedTuple):
    loading: Floats
    response: Floats
    own_weight: Floats
    weight: Floats
    target: Floats
    precision: Floats


class _Slots(NamedTuple):
    log_variance: Floats


class _Proposal(NamedTuple):
    """A later equation of 0 stands for a rescaling."""

    log_ratio: float  # But for the likelihood.
    later: int
    shift: float  # Of the log variance that equation i will have.
    later_shift: float
    factor: float
    z: float  # With the log variance, of the new b_ki. Its local parameters are in `Work.trial`.
    log_variance: float


@kernel
def _evidence(
    data: Data, priors: Priors, state: State, work: Work, i: int, shocks: Shocks
) -> tuple[float, float]:
    """The log likelihood, and a mark of which levels it had to condition on."""
    for k in range(i, len(data.y)):
        refresh(data, priors, state, work, k, shocks)
    model = couple(data, priors, state, work, i, shocks)
    rows, value = named_rows(_Dates, work.dates), splat(0.0)
    for k in range(i, len(data.y)):  # The density of each u where e_i fits them best.
        if k == i:
            fill(rows.loading, -1.0, len(rows.loading))
        else:
            write_loading(data, priors, state, k, i, rows.loading)
        for t in range(0, len(rows.loading), WIDTH):
            weight, u = load(shocks.weight[k], t), load(shocks.u[k], t)
            u += load(rows.loading, t) * load(model.residual, t)
            ratio = weight / load(model.weight, t) if k == i else weight
            value += lanes.where_less(0.0, weight, lanes.log(ratio) - weight * u * u, 0.0)
    fill(model.coupling, 0.0, len(model.coupling))
    copy(rows.own_weight, model.weight)
    copy(rows.response, model.residual)
    add_fit(rows.response, model, state.z, state.log_prior_variance, 1.0)
    kalman = make_filter(model.x, model.n_dates, model.steps[:, VARIANCE], work)
    marginal = integrate_out(model, state, kalman, rows.response, rows.own_weight)
    run = Run(rows.weight, rows.target, rows.precision, spare_tables(work)[0])
    return 0.5 * total(value) + log_likelihood(model, marginal, run), marginal.lowest


@kernel
def _level(data: Data, state: State, i: int) -> float:
    """The mean log variance."""
    observed = data.observed[i]
    return dot(state.log_variance[i], 0, observed, 0, len(observed)) / sum_of(observed)


@step
def _drift_noise(data: Data, priors: Priors, state: State, i: int) -> float:
    """The log of the variance that the drifts add at a date."""
    variance = 0.0
    for j in range(data.n_common):
        drift = value_of(state.z, state.log_prior_variance, priors.drift_slot[data.first[i] + j])
        variance += drift * drift * dot(data.x[j], 0, data.x[j], 0, data.x.shape[1])
    return np.log(variance / data.n_dates)


@kernel
def _prior_change(data: Data, state: State, i: int, source: int, shift: float) -> float:
    """If equation `i` takes the log variance of `source`, shifted."""
    prior, new = data.volatility_priors[i], read_parameters(state.volatility[source])
    new = Parameters(new.mean + shift, new.logit, new.log_scale)
    return log_prior(prior, new) - log_prior(prior, read_parameters(state.volatility[i]))


@step
def _rescaling(rng: Rng, data: Data, priors: Priors, state: State, i: int) -> _Proposal:
    log_factor = np.exp(2.0 * rng.random() - 2.0) * rng.standard_normal()
    factor = np.copysign(np.exp(log_factor), rng.random() - 0.2)
    log_ratio = _prior_change(data, state, i, i, -2.0 * log_factor)
    for k in range(i + 1, len(data.y)):
        j = data.first[k] + data.n_common + i
        squares = state.z[priors.level_slot[j]] ** 2 + state.z[priors.drift_slot[j]] ** 2
        log_ratio += 2.0 * log_factor - 0.5 * (factor * factor - 1.0) * squares
    return _Proposal(log_ratio, 0, -2.0 * log_factor, 0.0, factor, 0.0, 0.0)


@step
def _exchange(rng: Rng, data: Data, priors: Priors, state: State, work: Work, i: int) -> _Proposal:
    k = i + 1 + int(rng.random() * (len(data.y) - i - 1))
    slot = priors.level_slot[data.first[k] + data.n_common + i]
    g, local, out = priors.group_of[slot], work.trial[:1], named_rows(_Slots, work.slots).log_variance[:1]
    copy(local, state.local[slot])
    call_draw(priors.groups[g].draw, (rng, priors.constants[g], state.hyper[g], local))
    feature = priors.feature[slot : slot + 1]
    call_link(priors.groups[g].link, (priors.constants[g], state.hyper[g], local, feature, out))
    z, own, later = rng.standard_normal(), _level(data, state, i), _level(data, state, k)
    gives = rng.random() < 0.5  # Whether equation k gives its shock to equation i, or takes it back.
    if gives:
        fall = -_FALL * np.log(1.0 - rng.random())
        new_own, new_later = later - np.log(z * z) - out[0], later - fall
    else:
        new_own = own + _SPREAD * rng.standard_normal()
        new_later = own + np.log(state.z[slot] ** 2) + state.log_prior_variance[slot]
        fall = new_later - later
    # The density of the level drawn in taking back, over that of the one drawn in giving.
    odds = (
        fall / _FALL - 0.5 * ((new_own - own) / _SPREAD) ** 2 + np.log(_FALL / _SPREAD / np.sqrt(2 * np.pi))
    )
    log_ratio = _prior_change(data, state, i, k, new_own - later)
    log_ratio += _prior_change(data, state, k, i, new_later - own)
    log_ratio = log_ratio + (odds if gives else -odds) if fall >= 0.0 else -np.inf
    return _Proposal(log_ratio, k, new_own - later, new_later - own, 1.0, z, out[0])


@kernel
def _shift(data: Data, state: State, i: int, shift: float) -> None:
    state.volatility[i, MEAN] += shift
    for t in range(data.n_dates):
        state.log_variance[i, t] += shift


@kernel
def _swap(first: Floats, second: Floats) -> None:
    for t in range(len(first)):
        first[t], second[t] = second[t], first[t]


@kernel
def _apply(data: Data, priors: Priors, state: State, work: Work, i: int, proposal: _Proposal) -> _Proposal:
    """Returns the proposal that undoes it."""
    k = proposal.later
    if not k:
        _shift(data, state, i, proposal.shift)
        for later in range(i + 1, len(data.y)):
            j = data.first[later] + data.n_common + i
            state.z[priors.level_slot[j]] *= proposal.factor
            state.z[priors.drift_slot[j]] *= proposal.factor
        return _Proposal(0.0, 0, -proposal.shift, 0.0, 1.0 / proposal.factor, 0.0, 0.0)
    slot = priors.level_slot[data.first[k] + data.n_common + i]
    _swap(state.log_variance[i], state.log_variance[k])
    _swap(state.volatility[i], state.volatility[k])
    _swap(state.step_width[i], state.step_width[k])  # The equations have one shift.
    _swap(state.local[slot], work.trial[0])
    _shift(data, state, i, proposal.shift)
    _shift(data, state, k, proposal.later_shift)
    z, log_variance = state.z[slot], state.log_prior_variance[slot]
    state.z[slot], state.log_prior_variance[slot] = proposal.z, proposal.log_variance
    return _Proposal(0.0, k, -proposal.later_shift, -proposal.shift, 1.0, z, log_variance)


@move
def trade(rng: Rng, data: Data, priors: Priors, state: State, work: Work, i: int, shocks: Shocks) -> None:
    """It acts only among the states in which equation i's log variance is below its drifts' noise."""
    ceiling = _drift_noise(data, priors, state, i)
    if not _level(data, state, i) < ceiling:
        return
    evidence, mark = _evidence(data, priors, state, work, i, shocks)
    for attempt in range(_ATTEMPTS):
        if attempt < 2:
            proposal = _rescaling(rng, data, priors, state, i)
        else:
            proposal = _exchange(rng, data, priors, state, work, i)
        level = _level(data, state, proposal.later or i) + proposal.shift
        if level < ceiling and accept(rng, proposal.log_ratio):
            undo = _apply(data, priors, state, work, i, proposal)
            proposed, new_mark = _evidence(data, priors, state, work, i, shocks)
            if new_mark == mark and accept(rng, proposed - evidence):
                evidence = proposed
            else:
                _apply(data, priors, state, work, i, undo)
    for k in range(i, len(data.y)):
        refresh(data, priors, state, work, k, shocks)
