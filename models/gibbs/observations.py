"""The moves on one component of a user's model, whose observations are Gaussian given everything else.

    response_n ~ N(predictor_n, dispersion_n / precision_n)

A date may have any number of observations. Each move keeps the predictor or the dispersion up to date.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, none, typeof

from ..kinds import Floats, Integers, Records, Rng
from . import lanes
from .draws import accept
from .jit import caller, kernel, move, needs_compiler, step
from .lanes import WIDTH, copy, load, splat, store, total
from .law import Parameters, VolatilityPrior, log_prior, read_parameters, write_parameters
from .linalg import dot, fill
from .regression import add_fit
from .scratch import ROWS, Work, named_rows
from .state import Data, Priors, Regression, State, aligned
from .sweep import update_regression
from .volatility import ROUNDS, Linearised, draw_errors, linearise, mixture, propose, take_logs

_WIDEST_SHIFT = 3.0


class Observations(NamedTuple):
    """One number for each element of each likelihood."""

    y: Floats
    predictor: Floats
    dispersion: Floats  # The square of the scale, for most families.
    shape: Floats  # The family's other parameter.
    response: Floats  # With the precision, what the auxiliary variables make of y.
    precision: Floats
    error: Floats  # N(0, dispersion), and all that the observation says of its dispersion.
    given: Floats  # Not by observation: whatever else the families need, such as cutpoints, end to end.


def blank_observations(size: int) -> Observations:
    return Observations._make([*aligned(len(Observations._fields) - 1, size), np.zeros(0)])


_RNG, _OBSERVATIONS = typeof(np.random.default_rng(0)), typeof(blank_observations(1))

FAMILY = none(_RNG, _OBSERVATIONS, int64, int64)
"""Of the functions that write the response and precision, or the error, of a range of observations."""
_call_family = caller(FAMILY)

LIKELIHOOD = np.dtype([("start", "i8"), ("stop", "i8"), ("first", "i8"), ("last", "i8"), ("function", "i8")])
"""One likelihood's range of observations and of `Observations.given`, and the address of such a function."""


class Reach(NamedTuple):
    """Where one log variance acts: dispersion = factor * (known + exp(power * h[date])). Padded."""

    size: int
    row: Integers
    date: Integers
    factor: Floats
    known: Floats
    power: Floats
    observed: Floats  # 1, but 0 in the padding.


class Equation(NamedTuple):
    """A regression whose row r is observation `rows[r]`, or none if that is negative.

    A log variance that has just its observations moves with its paths. `reach` is then that one's.
    """

    rows: Integers
    model: Regression
    priors: Priors
    state: State
    work: Work
    data: Data
    reach: Reach


class Series(NamedTuple):
    """One log variance."""

    reach: Reach
    priors: Records  # Its record of type law.PRIOR comes first.
    log_variance: Floats
    n_dates: int
    parameters: Floats
    mean_shift: Floats
    step_width: Floats
    work: Work


class _Fit(NamedTuple):
    change: Floats


class _ByDate(NamedTuple):
    precision: Floats
    score: Floats
    path: Floats
    current: Floats  # This one is by observation: power * h[date].


@kernel
def _write_dispersion(reach: Reach, log_variance: Floats, dispersion: Floats) -> None:
    for r in range(reach.size):
        own = np.exp(reach.power[r] * log_variance[reach.date[r]])
        dispersion[reach.row[r]] = reach.factor[r] * (reach.known[r] + own)


@kernel
def observe_rows(rows: Integers, model: Regression, observations: Observations) -> None:
    """Set the residual and weight of a regression whose row r is observation `rows[r]`."""
    for r in range(model.n_dates):
        n = rows[r]
        model.residual[r] = observations.response[n] - observations.predictor[n] if n >= 0 else 0.0
        model.weight[r] = observations.precision[n] / observations.dispersion[n] if n >= 0 else 0.0


@move
def move_coefficients(equation: Equation, rng: Rng, observations: Observations, sweep: int) -> None:
    rows, model, priors, state, work, data, reach = equation
    predictor = observations.predictor
    observe_rows(rows, model, observations)
    for r in range(reach.size):
        data.precision[0, reach.date[r]] = observations.precision[reach.row[r]] / reach.factor[r]
        data.rounding[0, reach.date[r]] = reach.known[r]
    # Not read off the residual, which is huge where the precision is tiny.
    change = named_rows(_Fit, work.regression).change
    fill(change, 0.0, len(change))
    add_fit(change, model, state.z, state.log_prior_variance, -1.0)
    period = 1 + len(model.x) // 24  # So that the joint draw costs about as much as the other moves.
    update_regression(rng, data, model, priors, state, work, sweep, reach.size > 0, period)
    add_fit(change, model, state.z, state.log_prior_variance, 1.0)
    for r in range(model.n_dates):
        if rows[r] >= 0:
            predictor[rows[r]] += change[r]
    _write_dispersion(reach, state.log_variance[0], observations.dispersion)


@kernel
def _gather(reach: Reach, log_variance: Floats, out: Floats) -> None:
    fill(out, 0.0, len(out))
    for r in range(reach.size):
        out[r] = reach.power[r] * log_variance[reach.date[r]]


@step
def _shift(
    rng: Rng, prior: VolatilityPrior, reach: Reach, error: Floats, current: Floats, parameters: Floats
) -> float:
    """A Metropolis step on the level of the log variance, under the exact likelihood. Returns the change.

    It is all that a constant variance gets, and it brings home a start from which the mixture cannot move.
    """
    information = 0.5 * dot(reach.power, 0, reach.power, 0, len(error))
    information += 1.0 / prior.sd**2 if prior.changes else prior.shape
    natural = min(2.4 / np.sqrt(information), _WIDEST_SHIFT)
    shift = natural * (_WIDEST_SHIFT / natural) ** (rng.random() ** 3) * rng.standard_normal()
    old, change = read_parameters(parameters), splat(0.0)
    new = Parameters(old.mean + shift, old.logit, old.log_scale)
    for r in range(0, len(error), WIDTH):
        moved, square = shift * load(reach.power, r), load(error, r) * load(error, r)
        change += moved + square * lanes.exp(0.0 - load(current, r)) * (lanes.exp(0.0 - moved) - 1.0)
    if not accept(rng, log_prior(prior, new) - log_prior(prior, old) - 0.5 * total(change)):
        return 0.0
    write_parameters(parameters, new)
    for r in range(0, len(error), WIDTH):
        store(current, r, load(current, r) + shift * load(reach.power, r))
    return shift


@step
def _redraw_path(rng: Rng, series: Series, rows: Linearised) -> None:
    """As `update_volatility`, with the linearised likelihoods of a date's observations added up."""
    reach, priors, log_variance, n_dates, parameters, shift, width, work = series
    length, dates = len(rows.error), named_rows(_ByDate, work.regression)
    summed = Linearised(rows.error, rows.log_square, rows.used, dates.precision, dates.score, dates.path)
    take_logs(rows, 1e-12 * dot(rows.error, 0, rows.error, 0, length) / max(reach.size, 1))
    weights, trial_weights = work.table, work.table[9 * length :]
    before = mixture(rows.log_square, rows.used, dates.current, weights)
    for _ in range(ROUNDS):
        linearise(rng, reach.observed, rows, weights)
        fill(dates.precision, 0.0, length)
        fill(dates.score, 0.0, length)
        for r in range(reach.size):
            dates.precision[reach.date[r]] += reach.power[r] ** 2 * rows.precision[r]
            dates.score[reach.date[r]] += reach.power[r] * rows.score[r]
        old = read_parameters(parameters)
        proposal = propose(rng, n_dates, priors[0], old, shift, width, summed, work.dates[ROWS:])
        _gather(reach, dates.path, rows.path)
        after = mixture(rows.log_square, rows.used, rows.path, trial_weights)
        if accept(rng, total(after - before)):
            write_parameters(parameters, proposal)
            copy(log_variance, dates.path[: len(log_variance)])
            before, weights, trial_weights = after, trial_weights, weights


@move
def move_volatility(series: Series, rng: Rng, observations: Observations, sweep: int) -> None:
    reach, priors, log_variance, n_dates, parameters, _shifts, _widths, work = series
    prior, rows = priors[0], named_rows(Linearised, work.dates)
    current = named_rows(_ByDate, work.regression).current
    _gather(reach, log_variance, current)
    fill(rows.error, 0.0, len(rows.error))
    for r in range(reach.size):
        rows.error[r] = observations.error[reach.row[r]] / np.sqrt(reach.factor[r])
    draw_errors(rng, reach.observed, reach.known, rows.error, current, rows.error)
    shift = 0.0
    for _ in range(1 if prior.changes else 12):
        shift += _shift(rng, prior, reach, rows.error, current, parameters)
    for t in range(n_dates):
        log_variance[t] += shift
    if prior.changes:
        _redraw_path(rng, series, rows)
    _write_dispersion(reach, log_variance, observations.dispersion)


@move
@needs_compiler
def call_families(likelihoods: Records, rng: Rng, observations: Observations, sweep: int) -> None:
    y, predictor, dispersion, shape, response, precision, error, given = observations
    for own in likelihoods:
        seen = Observations(
            y, predictor, dispersion, shape, response, precision, error, given[own.first : own.last]
        )
        _call_family(own.function, (rng, seen, own.start, own.stop))
