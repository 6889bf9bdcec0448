"""The log variance and its parameters, given the errors of one equation.

log e_t^2 - h_t is approximated by the ten-component normal mixture of Omori, Chib, Shephard and
Nakajima (2007). Given the components, (persistence, scale) are drawn with the path and its mean
integrated out, then the mean, then the path. A Metropolis step removes the approximation error.
"""

import numpy as np

from . import lanes
from .draws import (
    accept,
    fill_normal,
    log_gamma_draw,
    logit_beta_density,
    normal_lanes,
    pick,
    softplus,
    uniform_lanes,
)
from .jit import Floats, Rng, kernel
from .lanes import WIDTH, Lanes, load, splat, store, total
from .linalg import copy, dot
from .state import CONSTANT, STOCHASTIC, Data, State, VolatilityPrior, Work, volatility_prior

_WEIGHT = np.array([0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115])
_MEAN = np.array(
    [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65]
)
_PRECISION = 1 / np.array(
    [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]
)
_LOG_HEIGHT = np.log(_WEIGHT * np.sqrt(_PRECISION))
_ROUNDS = 2  # The scale mixes slowly given the components, and a round costs less than the coefficients do.


@kernel
def log_prior(prior: VolatilityPrior, mean: float, logit: float, log_scale: float) -> float:
    """Unnormalised log density of the three unconstrained parameters."""
    if prior.kind == CONSTANT:
        return -prior.a * mean - prior.b * np.exp(-mean)
    value, ratio = -0.5 * ((mean - prior.mean) / prior.sd) ** 2, 2.0 * (log_scale - np.log(prior.scale))
    if prior.kind == STOCHASTIC:
        return value + logit_beta_density(logit, prior.a, prior.b) + log_scale - 0.5 * np.exp(ratio)
    return value + log_scale - softplus(ratio)


@kernel
def dynamics(kind: int, logit: float) -> tuple[float, float]:
    """The persistence, and the first date's variance in units of the innovation's."""
    if kind == STOCHASTIC:
        return np.tanh(0.5 * logit), np.cosh(0.5 * logit) ** 2
    return 1.0, 1.0


@kernel
def set_weight(out: Floats, log_variance: Floats, observed: Floats, rounding: Floats) -> None:
    for t in range(0, len(out), WIDTH):
        weight = 1.0 / (lanes.exp(load(log_variance, t)) + load(rounding, t))
        store(out, t, lanes.where_less(0.0, load(observed, t), weight, 0.0))


@kernel
def _mixture(log_square: Floats, used: Floats, log_variance: Floats, cumulative: Floats) -> Lanes:
    """Write the components' cumulative weights, and return the log of the exact over the mixture density.

    Weights are relative to the last component, which dominates both tails, so their sum is at least 1.
    """
    excess = splat(0.0)
    for t in range(0, len(used), WIDTH):
        x = load(log_square, t) - load(log_variance, t)
        widest = _LOG_HEIGHT[9] - 0.5 * _PRECISION[9] * (x - _MEAN[9]) * (x - _MEAN[9])
        running = splat(0.0)
        for k in range(9):
            running += lanes.exp(
                _LOG_HEIGHT[k] - widest - 0.5 * _PRECISION[k] * (x - _MEAN[k]) * (x - _MEAN[k])
            )
            store(cumulative, 9 * t + k * WIDTH, running)
        excess += load(used, t) * (0.5 * x - widest - lanes.log(running + 1.0)) - 0.5 * lanes.exp(x)
    return excess


@kernel
def _linearise(rng: Rng, observed: Floats, rows: Floats, cumulative: Floats) -> None:
    """Draw the components, and write the likelihood as exp(score h - precision h^2 / 2)."""
    log_square, used, precision, score = rows[0], rows[1], rows[2], rows[3]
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


@kernel
def _integrate(
    n_dates: int,
    rows: Floats,
    prior: VolatilityPrior,
    phi: Lanes,
    variance: Lanes,
    first: Lanes,
    table: Floats,
) -> tuple[Lanes, Lanes, Lanes]:
    """A backward information filter on h - mean. Returns the log evidence, the mean's precision and score."""
    precision, score = rows[2], rows[3]
    own = linear = cross = evidence = splat(0.0)
    mean_precision, mean_score = splat(1.0 / prior.sd**2), splat(prior.mean / prior.sd**2)
    determinant = splat(1.0)
    for t in range(n_dates - 1, -1, -1):
        own, linear, cross = own + precision[t], linear + score[t], cross + precision[t]
        step = variance if t else variance * first
        ratio = 1.0 + step * own
        shrink = 1.0 / ratio
        posterior = step * shrink
        store(table, 3 * WIDTH * t, shrink)
        store(table, 3 * WIDTH * t + WIDTH, linear)
        store(table, 3 * WIDTH * t + 2 * WIDTH, cross)
        evidence += posterior * linear * linear
        mean_precision += precision[t] - posterior * cross * cross
        mean_score += score[t] - posterior * cross * linear
        own, linear, cross = phi * phi * own * shrink, phi * linear * shrink, phi * cross * shrink
        determinant *= ratio
        if t % 8 == 0:
            evidence -= lanes.log(determinant)
            determinant = splat(1.0)
    evidence += mean_score * mean_score / mean_precision - lanes.log(mean_precision)
    return 0.5 * evidence, mean_precision, mean_score


@kernel
def _propose(
    rng: Rng,
    n_dates: int,
    prior: VolatilityPrior,
    logit: float,
    log_scale: float,
    rows: Floats,
    table: Floats,
) -> tuple[float, float, float]:
    """Draw the parameters and, into ``rows[4]``, the path, reversibly under the linearised likelihood."""
    for _ in range(2):
        # Candidates scatter around a point that itself scatters around the current one, so all eight are
        # exchangeable and can be picked by density alone (Tjelmeland 2004).
        step = np.exp(1.5 * rng.random() - 0.75) * (200.0 / n_dates) ** 0.35
        logits = logit + 0.35 * step * (rng.standard_normal() + normal_lanes(rng))
        logits = lanes.with_lane(logits, 0, logit) if prior.kind == STOCHASTIC else splat(logit)
        # The scale itself, with a sign, has about the same posterior spread whether it is small or large.
        scales = np.exp(log_scale) + 0.08 * step * (rng.standard_normal() + normal_lanes(rng))
        log_scales = lanes.with_lane(0.5 * lanes.log(scales * scales), 0, log_scale)
        phi = first = log_weight = splat(1.0)
        for k in range(WIDTH):
            pair = dynamics(prior.kind, lanes.lane(logits, k))
            phi, first = lanes.with_lane(phi, k, pair[0]), lanes.with_lane(first, k, pair[1])
            density = log_prior(prior, prior.mean, lanes.lane(logits, k), lanes.lane(log_scales, k))
            log_weight = lanes.with_lane(log_weight, k, density)
        evidence, precision, score = _integrate(
            n_dates, rows, prior, phi, lanes.exp(2.0 * log_scales), first, table
        )
        k = pick(rng, log_weight + evidence - log_scales)
        logit, log_scale = lanes.lane(logits, k), lanes.lane(log_scales, k)
    sd = 1.0 / np.sqrt(lanes.lane(precision, k))
    mean = sd * (sd * lanes.lane(score, k) + rng.standard_normal())
    path, variance, persistence, deviation = rows[4], np.exp(2.0 * log_scale), lanes.lane(phi, k), 0.0
    fill_normal(rng, path, n_dates)
    path[n_dates:] = 0.0
    for t in range(n_dates):
        at = 3 * WIDTH * t + k
        posterior = table[at] * (variance if t else variance * lanes.lane(first, k))
        pull = posterior * (table[at + WIDTH] - mean * table[at + 2 * WIDTH]) + np.sqrt(posterior) * path[t]
        deviation = table[at] * persistence * deviation + pull
        path[t] = mean + deviation
    return mean, logit, log_scale


@kernel
def update_volatility(
    rng: Rng, data: Data, state: State, work: Work, equation: int, residual: Floats
) -> None:
    prior, n_dates, rows = volatility_prior(data, equation), data.n_dates, work.dates
    observed, rounding = data.observed[equation], data.rounding[equation]
    log_variance, parameters = state.log_variance[equation], state.volatility[equation]
    error, log_square, used = rows[5], rows[0], rows[1]
    for t in range(0, len(error), WIDTH):
        store(error, t, load(residual, t) * load(observed, t))
    for t in range(n_dates):
        if rounding[t] > 0.0:  # Draw the part of the error that is not rounding.
            share = 1.0 / (1.0 + rounding[t] * np.exp(-log_variance[t]))
            error[t] = share * error[t] + np.sqrt(share * rounding[t]) * rng.standard_normal()
    squares, count = dot(error, 0, error, 0, len(error)), dot(observed, 0, observed, 0, len(error))
    if prior.kind == CONSTANT:
        parameters[0] = np.log(prior.b + 0.5 * squares) - log_gamma_draw(rng, prior.a + 0.5 * count)
        log_variance[:n_dates] = parameters[0]
        return
    for t in range(0, len(error), WIDTH):
        # The mixture's left tail is too thin for an error near zero, whose likelihood is nearly exp(-h / 2).
        square = load(error, t) * load(error, t)
        store(used, t, lanes.where_less(1e-12 * squares / count, square, 1.0, 0.0))
        store(log_square, t, lanes.log(lanes.maximum(square, 1e-300)))
    current, spare = work.table, work.table[9 * len(error) :]  # The mixture weights at the current path.
    before = _mixture(log_square, used, log_variance, current)
    for _ in range(_ROUNDS):
        _linearise(rng, observed, rows, current)
        proposal = _propose(
            rng, n_dates, prior, parameters[1], parameters[2], rows, work.table[18 * len(error) :]
        )
        after = _mixture(log_square, used, rows[4], spare)
        if accept(rng, total(after - before)):
            parameters[0], parameters[1], parameters[2] = proposal
            copy(log_variance, rows[4])
            before, current, spare = after, spare, current
