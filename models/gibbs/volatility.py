"""The log variance and its parameters, given the errors of one equation.

log e_t^2 - h_t is approximated by the ten-component normal mixture of Omori, Chib, Shephard and
Nakajima (2007). Given the components, (persistence, scale) are drawn with the path and its mean
integrated out, then the mean, then the path. A Metropolis step removes the approximation error.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .draws import accept, log_gamma_draw, normal_lanes, pick, uniform_lanes
from .jit import kernel, move, step
from .lanes import WIDTH, Lanes, copy, load, splat, store, total
from .law import MEAN, Parameters, VolatilityPrior, log_prior, read_parameters, write_parameters
from .linalg import dot, sum_of
from .scratch import ROWS, Work, named_rows
from .state import Data, Priors, Regression, State
from .walks import Scratch, draw_walk

_WEIGHT = np.array([0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115])
_MEAN = np.array(
    [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65]
)
_PRECISION = 1 / np.array(
    [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]
)
_LOG_HEIGHT = np.log(_WEIGHT * np.sqrt(_PRECISION))
# log2 of each weight over the last, which dominates both tails, as a quadratic.
_SQUARE, _LINEAR, _CONSTANT = (
    (terms - terms[-1])[:-1] / np.log(2)
    for terms in (-0.5 * _PRECISION, _PRECISION * _MEAN, _LOG_HEIGHT - 0.5 * _PRECISION * _MEAN**2)
)
ROUNDS = 2  # The scale mixes slowly given the components, and a round costs less than the coefficients do.


class Linearised(NamedTuple):
    error: Floats
    log_square: Floats
    used: Floats  # 1 where the mixture stands in for the likelihood.
    precision: Floats  # With the score, the likelihood given the components.
    score: Floats
    path: Floats  # The proposal.


@kernel
def set_weight(out: Floats, log_variance: Floats, precision: Floats, rounding: Floats) -> None:
    for t in range(0, len(out), WIDTH):
        weight = load(precision, t) / (lanes.exp(load(log_variance, t)) + load(rounding, t))
        store(out, t, lanes.where_less(0.0, load(precision, t), weight, 0.0))


@kernel
def without_scales(out: Floats, residual: Floats, precision: Floats) -> None:
    """The errors as the volatility sees them."""
    for t in range(0, len(out), WIDTH):
        store(out, t, load(residual, t) * lanes.sqrt(load(precision, t)))


@kernel
def mixture(log_square: Floats, used: Floats, log_variance: Floats, cumulative: Floats) -> Lanes:
    """Write the components' cumulative weights, and return the log of the exact over the mixture density.

    Weights are relative to the last component, which dominates both tails, so their sum is at least 1.
    """
    excess = splat(0.0)
    for t in range(0, len(used), WIDTH):
        x = load(log_square, t) - load(log_variance, t)
        widest = _LOG_HEIGHT[9] - 0.5 * _PRECISION[9] * (x - _MEAN[9]) * (x - _MEAN[9])
        running = splat(0.0)
        for k in range(9):
            running += lanes.exp2((_SQUARE[k] * x + _LINEAR[k]) * x + _CONSTANT[k])
            store(cumulative, 9 * t + k * WIDTH, running)
        excess += load(used, t) * (0.5 * x - widest - lanes.log(running + 1.0)) - 0.5 * lanes.exp(x)
    return excess


@step
def linearise(rng: Rng, observed: Floats, rows: Linearised, cumulative: Floats) -> None:
    """Draw the components, and write the likelihood as exp(score h - precision h^2 / 2)."""
    log_square, used, precision, score = rows.log_square, rows.used, rows.precision, rows.score
    for t in range(0, len(used), WIDTH):
        level = uniform_lanes(rng) * (load(cumulative, 9 * t + 8 * WIDTH) + 1.0)
        mean, weight = splat(_MEAN[9]), splat(_PRECISION[9])
        for k in range(8, -1, -1):
            bound = load(cumulative, 9 * t + k * WIDTH)
            mean = lanes.where_less(level, bound, _MEAN[k], mean)
            weight = lanes.where_less(level, bound, _PRECISION[k], weight)
        store(precision, t, weight * load(used, t))
        linear = lanes.where_less(0.5, load(used, t), weight * (load(log_square, t) - mean), -0.5)
        store(score, t, linear * load(observed, t))


@step
def _integrate(
    n_dates: int,
    rows: Linearised,
    prior: VolatilityPrior,
    phi: Lanes,
    variance: Lanes,
    first: Lanes,
    width: Floats,
) -> tuple[Lanes, Lanes, Lanes]:
    """A backward information filter on h - mean. Returns the log evidence, the mean's precision and score.

    As in `walks`, its three sums are carried times `bottom`.
    """
    precision, score, square = rows.precision, rows.score, phi * phi
    own = linear = cross = evidence = splat(0.0)
    mean_precision = splat(1.0 / prior.sd**2 + sum_of(precision))
    mean_score, bottom = splat(prior.mean / prior.sd**2 + sum_of(score)), splat(1.0)
    for t in range(n_dates - 1, -1, -1):
        own = precision[t] * bottom + square * own
        linear, cross = score[t] * bottom + phi * linear, precision[t] * bottom + phi * cross
        innovation = (variance if t else variance * first) * width[t]
        grown = bottom + innovation * own
        share = innovation / (bottom * grown)
        evidence += share * linear * linear
        mean_precision -= share * cross * cross
        mean_score -= share * cross * linear
        bottom = grown
        if lanes.any_less(1e60, bottom):
            evidence -= lanes.log(bottom)
            own, linear, cross, bottom = own / bottom, linear / bottom, cross / bottom, splat(1.0)
    evidence += mean_score * mean_score / mean_precision - lanes.log(mean_precision * bottom)
    return 0.5 * evidence, mean_precision, mean_score


@step
def _candidates(
    rng: Rng, n_dates: int, prior: VolatilityPrior, logit: float, log_scale: float
) -> tuple[Lanes, Lanes]:
    """Eight persistences and scales, the current ones in lane 0.

    They scatter around a point that itself scatters around the current one, so all are exchangeable and can
    be picked by density alone (Tjelmeland 2004).
    """
    reach = np.exp(1.5 * rng.random() - 0.75) * (200.0 / n_dates) ** 0.35
    logits = logit + 0.35 * reach * (rng.standard_normal() + normal_lanes(rng))
    logits = lanes.with_lane(logits, 0, logit) if prior.stationary else splat(logit)
    # The scale itself, with a sign, has about the same posterior spread whether it is small or large.
    scales = np.exp(log_scale) + 0.08 * reach * (rng.standard_normal() + normal_lanes(rng))
    return logits, lanes.with_lane(0.5 * lanes.log(scales * scales), 0, log_scale)


@step
def _describe(prior: VolatilityPrior, logits: Lanes, log_scales: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Each candidate's `dynamics` and log prior density."""
    densities, odds = splat(0.0), lanes.exp(logits)
    for k in range(WIDTH):
        candidate = Parameters(prior.mean, lanes.lane(logits, k), lanes.lane(log_scales, k))
        densities = lanes.with_lane(densities, k, log_prior(prior, candidate))
    if prior.stationary:
        return 1.0 - 2.0 / (odds + 1.0), 0.25 * (odds + 2.0 + 1.0 / odds), densities
    return splat(1.0), splat(1.0), densities


@kernel
def propose(
    rng: Rng,
    n_dates: int,
    prior: VolatilityPrior,
    old: Parameters,
    shift: Floats,
    width: Floats,
    rows: Linearised,
    spare: Floats,
) -> Parameters:
    """Draw the parameters and `rows.path`, reversibly under the linearised likelihood."""
    logit, log_scale, steps, path = old.logit, old.log_scale, spare[0], rows.path
    for t in range(0, len(shift), WIDTH):
        store(rows.score, t, load(rows.score, t) - load(rows.precision, t) * load(shift, t))
    for _ in range(2):
        logits, log_scales = _candidates(rng, n_dates, prior, logit, log_scale)
        phi, first, density = _describe(prior, logits, log_scales)
        variance = lanes.exp(2.0 * log_scales)
        evidence, precision, score = _integrate(n_dates, rows, prior, phi, variance, first, width)
        k = pick(rng, density + evidence - log_scales)
        logit, log_scale = lanes.lane(logits, k), lanes.lane(log_scales, k)
    sd, scale = 1.0 / np.sqrt(lanes.lane(precision, k)), np.exp(log_scale)
    mean = sd * (sd * lanes.lane(score, k) + rng.standard_normal())
    copy(steps, width)
    steps[0], scratch = lanes.lane(first, k) * width[0], named_rows(Scratch, spare[1:])
    draw_walk(rng, n_dates, rows.precision, rows.score, mean, scale, lanes.lane(phi, k), steps, scratch, path)
    for t in range(0, len(path), WIDTH):
        store(path, t, lanes.where_less(lanes.ramp(t), n_dates, mean + scale * load(path, t), 0.0))
    for t in range(0, len(shift), WIDTH):
        store(path, t, load(path, t) + load(shift, t))
    return Parameters(mean, logit, log_scale)


@step
def draw_errors(
    rng: Rng, observed: Floats, rounding: Floats, residual: Floats, log_variance: Floats, error: Floats
) -> None:
    """The part of each observed residual that is not rounding."""
    for t in range(0, len(error), WIDTH):
        own, known = load(residual, t), load(rounding, t)
        if lanes.any_less(0.0, known):
            share = 1.0 / (1.0 + known * lanes.exp(0.0 - load(log_variance, t)))
            drawn = share * own + lanes.sqrt(share * known) * normal_lanes(rng)
            own = lanes.where_less(0.0, known, drawn, own)
        store(error, t, own * load(observed, t))


@step
def take_logs(rows: Linearised, tiny: float) -> None:
    """The mixture's left tail is too thin below `tiny`, where the likelihood is nearly exp(-h / 2)."""
    for t in range(0, len(rows.error), WIDTH):
        square = load(rows.error, t) * load(rows.error, t)
        store(rows.used, t, lanes.where_less(tiny, square, 1.0, 0.0))
        store(rows.log_square, t, lanes.log(lanes.maximum(square, 1e-300)))


@move
def update_volatility(
    rng: Rng, data: Data, model: Regression, priors: Priors, state: State, work: Work, _: float
) -> None:
    i, residual = model.equation, model.residual
    prior, observed, length = data.volatility_priors[i], data.observed[i], len(residual)
    log_variance, parameters = state.log_variance[i], state.volatility[i]
    rows = named_rows(Linearised, work.dates)
    without_scales(rows.error, residual, data.precision[i])
    draw_errors(rng, observed, data.rounding[i], rows.error, log_variance, rows.error)
    squares, count = dot(rows.error, 0, rows.error, 0, length), dot(observed, 0, observed, 0, length)
    if not prior.changes:
        parameters[MEAN] = np.log(prior.rate + 0.5 * squares) - log_gamma_draw(rng, prior.shape + 0.5 * count)
        for t in range(data.n_dates):
            log_variance[t] = parameters[MEAN]
        return
    take_logs(rows, 1e-12 * squares / count)
    shift, width, spare = state.mean_shift[i], state.step_width[i], work.dates[ROWS:]
    weights, trial_weights = work.table, work.table[9 * length :]
    before = mixture(rows.log_square, rows.used, log_variance, weights)
    for _ in range(ROUNDS):
        linearise(rng, observed, rows, weights)
        proposal = propose(rng, data.n_dates, prior, read_parameters(parameters), shift, width, rows, spare)
        after = mixture(rows.log_square, rows.used, rows.path, trial_weights)
        if accept(rng, total(after - before)):
            write_parameters(parameters, proposal)
            copy(log_variance, rows.path)
            before, weights, trial_weights = after, trial_weights, weights
