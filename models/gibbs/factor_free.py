"""Move equations with the factors integrated out, one after another.

A factor may come to equal one series' error. Given the factors, that equation is then fitted exactly and
could not move at all. Given the other equations alone, the factors only add a mean and a known variance.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .draws import accept
from .factor_roots import Factors, common_part, merge, read_loadings, start_table, take_in
from .integrated import propose_level_or_scale, stretch_into
from .jit import kernel, step
from .lanes import WIDTH, copy, load, splat, store, total
from .law import log_prior, read_parameters, write_parameters
from .regression import add_term
from .scratch import Work, named_rows
from .state import Data, Priors, State
from .sweep import regression_on, update_regression
from .volatility import set_weight


class _Rows(NamedTuple):
    mean: Floats
    rounding: Floats  # The equation's own.
    log_variance: Floats  # A proposal.
    unread: Floats


@kernel
def _log_density(data: Data, state: State, factors: Factors, i: int, log_variance: Floats) -> float:
    """Of the equation's errors given the others', and of its loadings given their variances."""
    value, squares = splat(0.0), 0.0
    read_loadings(state, factors, i)
    for t in range(0, len(log_variance), WIDTH):
        mean, variance = common_part(factors.later[i, t // WIDTH], factors)
        variance += lanes.exp(load(log_variance, t)) + load(data.rounding[i], t)
        error, precision = load(factors.error[i], t) - mean, load(data.precision[i], t)
        value += lanes.where_less(
            0.0, precision, lanes.log(variance) + precision * error * error / variance, 0.0
        )
    for slot in factors.slot[i]:
        squares += state.z[slot] ** 2
    return -0.5 * (total(value) + squares)


@step
def _move_errors(rng: Rng, data: Data, state: State, factors: Factors, i: int, proposal: Floats) -> None:
    """Metropolis steps on each loading, and on the level and the scale of the log variance."""
    prior, h = data.volatility_priors[i], state.log_variance[i]
    density = _log_density(data, state, factors, i, h)
    for slot in factors.slot[i]:
        before = state.z[slot]
        state.z[slot] += np.exp(0.5 - 4.0 * rng.random()) * rng.standard_normal()
        proposed = _log_density(data, state, factors, i, h)
        if accept(rng, proposed - density):
            density = proposed
        else:
            state.z[slot] = before
    for turn in range(1, 3):
        old = read_parameters(state.volatility[i])
        new = propose_level_or_scale(rng, old, turn, prior.changes)
        stretch_into(proposal, h, state.mean_shift[i], old, new, data.n_dates)
        proposed = _log_density(data, state, factors, i, proposal)
        if accept(rng, proposed - density + log_prior(prior, new) - log_prior(prior, old)):
            density = proposed
            write_parameters(state.volatility[i], new)
            copy(h, proposal)


@step
def _move_coefficients(
    rng: Rng, data: Data, priors: Priors, state: State, work: Work, factors: Factors, i: int, sweep: int
) -> None:
    """The factors' variance stands for a while among the equation's known one."""
    rows, rounding = named_rows(_Rows, factors.rows), data.rounding[i]
    model = regression_on(data, priors, state, work, i, 0, data.n_common)
    read_loadings(state, factors, i)
    copy(rows.rounding, rounding)
    for t in range(0, len(rounding), WIDTH):
        mean, variance = common_part(factors.later[i, t // WIDTH], factors)
        store(rows.mean, t, mean)
        store(rounding, t, load(rounding, t) + variance)
        store(model.residual, t, load(factors.error[i], t) - mean)
    set_weight(model.weight, state.log_variance[i], data.precision[i], rounding)
    update_regression(rng, data, model, priors, state, work, sweep, True)
    copy(rounding, rows.rounding)
    copy(factors.error[i], model.residual)
    add_term(factors.error[i], rows.mean, rows.mean, 1.0, 0.0)


@kernel
def is_due(factors: Factors, i: int, sweep: int) -> bool:
    return (i + sweep) % factors.period == 0


@step
def update_without_factors(
    rng: Rng, data: Data, priors: Priors, state: State, work: Work, factors: Factors, sweep: int
) -> None:
    """The earlier and the later equations each hold half of the prior, so that nothing is subtracted."""
    rows, table = named_rows(_Rows, factors.rows), factors.table
    start_table(table, state, factors, 0.5)
    for i in range(len(data.y) - 1, -1, -1):
        for block in range(len(table) if is_due(factors, i, sweep) else 0):
            copy(factors.later[i, block], table[block])
        take_in(table, data, state, factors, i, rows.unread)
    start_table(table, state, factors, 0.5)
    for i in range(len(data.y)):
        if is_due(factors, i, sweep):
            merge(factors.later[i], table, factors)
            _move_errors(rng, data, state, factors, i, rows.log_variance)
            _move_coefficients(rng, data, priors, state, work, factors, i, sweep)
        take_in(table, data, state, factors, i, rows.unread)
