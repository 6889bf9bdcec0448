"""Moves with every path of an equation integrated out, followed by a fresh draw of all the paths.

Given the paths, the error variance can barely move: a drifting intercept that has absorbed the noise
keeps it tiny. So its level, and the scale of its movements, get Metropolis steps on the filter's
likelihood, and `hamiltonian` moves its whole path along with the drifts.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from .draws import accept
from .hamiltonian import update_along_ridge
from .jit import kernel, move, step
from .lanes import copy
from .law import Parameters, log_prior, read_parameters, write_parameters
from .marginal import (
    Marginal,
    Run,
    drift_share,
    integrate_out,
    is_reversible,
    log_likelihood,
    recouple,
    uncouple,
)
from .paths import Filter, make_filter, simulate, spare_tables
from .regression import add_fit
from .scratch import Work, named_rows
from .state import VARIANCE, Data, Priors, Regression, State, padded, value_of
from .volatility import set_weight

HELD, FREE, IF_ABSORBED = 0.0, 1.0, 2.0
"""Whether the volatility moves. Under the last, the move acts only where drift has absorbed the noise."""

_ABSORBED = 0.5  # The drifts' share of the noise in those states.


class _Dates(NamedTuple):
    response: Floats
    own_weight: Floats
    weight: Floats
    target: Floats
    precision: Floats
    trial_weight: Floats
    trial_target: Floats
    trial_precision: Floats


@kernel
def propose_level_or_scale(rng: Rng, old: Parameters, turn: int, changes: int) -> Parameters:
    """Of the log variance: the first in turn 1, and the second in turn 2. Turn 0 stays."""
    if turn == 0:
        return old
    if turn == 1 or not changes:
        shift = np.exp(3.0 * rng.random() - 1.7) * rng.standard_normal()
        return Parameters(old.mean + shift, old.logit, old.log_scale)
    stretch = np.exp(2.0 * rng.random() - 2.0) * rng.standard_normal()
    return Parameters(old.mean, old.logit, old.log_scale + stretch)


@kernel
def stretch_into(
    out: Floats, h: Floats, mean_shift: Floats, old: Parameters, new: Parameters, n_dates: int
) -> None:
    """The log variance with the same innovations under new parameters. `out` may be `h`."""
    shift, growth = new.mean - old.mean, np.expm1(new.log_scale - old.log_scale)
    copy(out, h)
    for t in range(n_dates):
        out[t] += shift + growth * (out[t] - old.mean - mean_shift[t])


@step
def _move_volatility(
    rng: Rng,
    data: Data,
    model: Regression,
    state: State,
    marginal: Marginal,
    current: Run,
    trial: Run,
    least_share: float,
) -> tuple[Run, Run]:
    """Metropolis steps on the filter's likelihood. Returns the run of the final volatility, and the other."""
    i, own_weight = model.equation, marginal.own_weight
    prior, h, density = data.volatility_priors[i], state.log_variance[i], -np.inf
    for turn in range(3):
        old = read_parameters(state.volatility[i])
        new = propose_level_or_scale(rng, old, turn, prior.changes)
        stretch_into(own_weight, h, state.mean_shift[i], old, new, model.n_dates)
        set_weight(own_weight, own_weight, data.precision[i], data.rounding[i])
        proposed = log_likelihood(model, marginal, trial) + log_prior(prior, new)
        inside = drift_share(model, marginal.kalman.drift, trial.weight) >= least_share
        if turn == 0 or (inside and is_reversible(marginal, trial) and accept(rng, proposed - density)):
            density, current, trial = proposed, trial, current
            write_parameters(state.volatility[i], new)
            stretch_into(h, h, state.mean_shift[i], old, new, model.n_dates)
    return current, trial


@step
def _draw(rng: Rng, model: Regression, state: State, kalman: Filter, run: Run, steps: Floats) -> None:
    """The paths, and the levels that were integrated out."""
    simulate(rng, kalman, run.gains, run.precision, run.weight, run.target, steps)
    width = padded(kalman.size)
    for j in range(kalman.size):
        if kalman.level_sd[j] > 0.0:
            state.z[model.level_slot[j]] = kalman.level[j]
        for t in range(model.n_dates):
            model.paths[j, t] = steps[t * width + j]


@move
def update_paths(
    rng: Rng, data: Data, model: Regression, priors: Priors, state: State, work: Work, volatility: float
) -> None:
    """Move the drifts and perhaps the volatility. Then draw the levels and the paths."""
    drifts, least_share = work.slots[0], _ABSORBED if volatility == IF_ABSORBED else 0.0
    for j in range(len(model.x)):
        drifts[j] = value_of(state.z, state.log_prior_variance, model.drift_slot[j])
    if drift_share(model, drifts, model.weight) < least_share:
        return
    kalman, free = make_filter(model.x, model.n_dates, model.steps[:, VARIANCE], work), volatility != HELD
    rows, (gains, trial_gains) = named_rows(_Dates, work.dates), spare_tables(work)
    current = Run(rows.weight, rows.target, rows.precision, gains)
    trial = Run(rows.trial_weight, rows.trial_target, rows.trial_precision, trial_gains)
    add_fit(model.residual, model, state.z, state.log_prior_variance, 1.0)
    copy(rows.response, model.residual)
    marginal = integrate_out(model, state, kalman, rows.response, rows.own_weight)
    if free:
        uncouple(model, rows.response)
        current, trial = _move_volatility(rng, data, model, state, marginal, current, trial, least_share)
    else:
        copy(rows.own_weight, model.weight)
        log_likelihood(model, marginal, current)
    if update_along_ridge(rng, data, model, state, work, marginal, current, trial, free, least_share):
        current, trial = trial, current
    recouple(model, rows.response, current)
    _draw(rng, model, state, kalman, current, trial.gains)
    add_fit(model.residual, model, state.z, state.log_prior_variance, -1.0)
