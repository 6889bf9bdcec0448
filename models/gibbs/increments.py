"""The scales psi_t of one coefficient's increments, with its level and path integrated out, in O(T).

The dynamic triple gamma of Knaus and Frühwirth-Schnatter (2023), with l_t = (a / c) lambda_t:

    psi_t = (c / a) l_t / Gamma(c),    l_t = (1 - rho) Gamma(a + kappa_t),
    kappa_t ~ Poisson(l_(t-1) rho / (1 - rho)).

The state has no counts. They are drawn first, and given them the dates are independent in the prior.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import collapsed, lanes
from .draws import (
    accept,
    fill_normal,
    log_gamma_lanes,
    logit_beta_density,
    normal_lanes,
    pick,
    random_key,
    softplus,
    uniform_lanes,
)
from .jit import entry, kernel, move, step
from .lanes import WIDTH, Lanes, copy, load, splat, store, total
from .linalg import fill, sum_of
from .scratch import Work, named_rows
from .state import (
    LOG_LAMBDA,
    LOG_PSI,
    PERSISTENCE,
    VARIANCE,
    Data,
    IncrementPrior,
    Priors,
    Regression,
    State,
    value_of,
)

MOST_PERSISTENCE = 0.95
_LEAST_CHANCE = 0.25  # Of a turn, for a coefficient whose drift is negligible.
_RENEWALS = 0.25  # The share of turns that try whole chains from the prior.


class _Dates(NamedTuple):
    precision: Floats  # With the score, what each date says of the coefficient.
    score: Floats
    later_precision: Floats  # The same of that date and all later ones.
    later_score: Floats
    variance: Floats  # Of the coefficient's steps before the move.
    mixing: Floats  # l
    counts: Floats  # kappa, which is 0 before the first date and after the last.
    trial_counts: Floats


class _Walk(NamedTuple):
    n_dates: int
    theta: float
    start: float  # The variance before the first date, the level's included.
    log_psi: Floats
    log_lambda: Floats
    logit: Floats  # In its first element, of a learned persistence over its bound.


@kernel
def _persistence(prior: IncrementPrior, logit: Lanes) -> Lanes:
    if np.isnan(prior.persistence):
        return MOST_PERSISTENCE / (1.0 + lanes.exp(0.0 - logit))
    return splat(prior.persistence)


@kernel
def _log_prior(prior: IncrementPrior, logit: float) -> float:
    """The square of the persistence over its bound is a Beta."""
    log_share, log_rest = -softplus(-logit), -softplus(logit)
    return 2.0 * prior.alpha * log_share + prior.beta * log_rest + (prior.beta - 1.0) * softplus(log_share)


@kernel
def _draw_counts(rng: Rng, a: float, rho: float, n_dates: int, mixing: Floats, counts: Floats) -> float:
    """Returns the log density of l with the counts summed out, but for terms without rho.

    A count's probability is proportional to u^k / (k! Gamma(a + k)). Each term replaces the draw so far with
    the probability of its share of the sum.
    """
    rate, key, counter, log_mass = 1.0 / (1.0 - rho), random_key(rng), 0, splat(0.0)
    for t in range(0, n_dates, WIDTH):
        u = rho * rate * rate * load(mixing, t) * load(mixing, t + 1)
        term, mass, count, k = splat(1.0), splat(1.0), splat(0.0), 0.0
        while lanes.any_less(1e-16 * mass, term):
            term *= u * (1.0 / ((k + 1.0) * (a + k)))
            mass, k, counter = mass + term, k + 1.0, counter + WIDTH
            count = lanes.where_less(lanes.hashed_uniform(key, counter) * mass, term, k, count)
            if lanes.any_less(1e200, mass):
                log_mass += lanes.log(mass)
                term, mass = term / mass, splat(1.0)
        log_mass += lanes.log(mass)
        store(counts, t + 1, count)
    whole = sum_of(mixing)
    spent = whole - mixing[0] + rho * (whole - mixing[n_dates - 1])
    return total(log_mass) + (n_dates - 1) * a * np.log(rate) - rate * spent


@step
def _update_persistence(rng: Rng, prior: IncrementPrior, walk: _Walk, rows: _Dates) -> float:
    """A Metropolis step given l, and the counts given both. Returns the persistence."""
    for t in range(0, walk.n_dates, WIDTH):
        mixing = (prior.a / prior.c) * lanes.exp(load(walk.log_lambda, t))
        store(rows.mixing, t, lanes.where_less(lanes.ramp(t), walk.n_dates, mixing, 0.0))
    old = walk.logit[0]
    new = old + np.exp(2.5 * rng.random() + 1.2) / np.sqrt(walk.n_dates) * rng.standard_normal()
    both = _persistence(prior, lanes.with_lane(splat(old), 1, new))
    rho, proposal = lanes.lane(both, 0), lanes.lane(both, 1)
    before = _draw_counts(rng, prior.a, rho, walk.n_dates, rows.mixing, rows.counts)
    if np.isnan(prior.persistence):
        after = _draw_counts(rng, prior.a, proposal, walk.n_dates, rows.mixing, rows.trial_counts)
        if accept(rng, after - before + _log_prior(prior, new) - _log_prior(prior, old)):
            walk.logit[0], rho = new, proposal
            copy(rows.counts, rows.trial_counts)
    return rho


@kernel
def _rate(rho: float, t: int, n_dates: int) -> float:
    """Of l_t given the counts on either side."""
    return 1.0 + rho / (1.0 - rho) * ((t > 0) + (t < n_dates - 1))


@kernel
def _filtered(mean: float, variance: float, precision: float, score: float) -> tuple[float, float]:
    shrink = 1.0 / (1.0 + variance * precision)
    return (mean + variance * score) * shrink, variance * shrink


@kernel
def _prior_given_counts(
    prior: IncrementPrior, rho: float, n_dates: int, counts: Floats, t: int, log_psi: Lanes, psi: Lanes
) -> Lanes:
    """The log density of log psi_t, with l_t integrated out."""
    shape, factor = prior.a + counts[t] + counts[t + 1], _rate(rho, t, n_dates) * (prior.a / prior.c)
    return shape * log_psi - (shape + prior.c) * lanes.log(1.0 + factor * psi)


@kernel
def _winner(log_weight: Lanes, uniform: Lanes) -> int:
    """`pick` by the largest Gumbel perturbation. Without a branch, the next dates' work can overlap."""
    score = log_weight - lanes.log(0.0 - lanes.log(uniform))
    score = lanes.where_less(score, np.inf, score, -np.inf)
    return int(-lanes.largest(lanes.where_less(score, lanes.largest(score), -WIDTH, 0.0 - lanes.ramp(0.0))))


@step
def _update_pairs(
    rng: Rng, prior: IncrementPrior, rho: float, walk: _Walk, rows: _Dates, noise: Floats
) -> None:
    """Two dates at a time, between a filter from either end (Gerlach, Carter and Kohn 2000).

    Eight candidates scatter around a point that scatters around the current pair, so that all are
    exchangeable. Four have the dates swapped, which moves a break.
    """
    n_dates, theta, log_psi = walk.n_dates, walk.theta, walk.log_psi
    for t in range(0, n_dates, WIDTH):
        store(rows.variance, t, theta * lanes.exp(load(log_psi, t)))
    precision = score = 0.0
    for t in range(n_dates - 1, -1, -1):
        precision = rows.later_precision[t] = precision + rows.precision[t]
        score = rows.later_score[t] = score + rows.score[t]
        shrink = 1.0 / (1.0 + rows.variance[t] * precision)
        precision, score = precision * shrink, score * shrink
    mean, variance, first = 0.0, walk.start, int(2.0 * rng.random())
    if first:
        mean, variance = _filtered(mean, variance + rows.variance[0], rows.precision[0], rows.score[0])
    fill_normal(rng, noise, WIDTH * n_dates)
    key, lane = random_key(rng), lanes.ramp(0.0)
    stride = 1.1 * np.sqrt((1.0 + prior.a) / prior.a**2 + (1.0 + prior.c) / prior.c**2)
    for t in range(first, n_dates - 1, 2):
        one = log_psi[t] + stride * (load(noise, WIDTH * t) - noise[WIDTH * t])
        other = log_psi[t + 1] + stride * (load(noise, WIDTH * (t + 1)) - noise[WIDTH * (t + 1)])
        one, other = lanes.where_less(lane, 4.0, one, other), lanes.where_less(lane, 4.0, other, one)
        psi, next_psi = lanes.exp(one), lanes.exp(other)
        density = _prior_given_counts(prior, rho, n_dates, rows.counts, t, one, psi)
        density += _prior_given_counts(prior, rho, n_dates, rows.counts, t + 1, other, next_psi)
        precision, score = rows.later_precision[t + 1], rows.later_score[t + 1]
        ratio, later = 1.0 + (theta * precision) * next_psi, score - precision * mean
        shrink, spread = 1.0 / ratio, variance + theta * psi
        whole = rows.score[t] - rows.precision[t] * mean + later * shrink
        second_ratio = 1.0 + spread * (rows.precision[t] + precision * shrink)
        square = theta * next_psi * shrink * (later * later) + spread / second_ratio * whole * whole
        density += 0.5 * (square - lanes.log(ratio * second_ratio))
        k = _winner(density, lanes.hashed_uniform(key, WIDTH * t))
        log_psi[t], log_psi[t + 1] = lanes.lane(one, k), lanes.lane(other, k)
        mean, variance = _filtered(mean, lanes.lane(spread, k), rows.precision[t], rows.score[t])
        variance += theta * lanes.lane(next_psi, k)
        mean, variance = _filtered(mean, variance, rows.precision[t + 1], rows.score[t + 1])


@step
def _draw_mixing(rng: Rng, prior: IncrementPrior, rho: float, walk: _Walk, rows: _Dates) -> None:
    """lambda, given psi and the counts."""
    for t in range(walk.n_dates):
        rows.mixing[t] = _rate(rho, t, walk.n_dates) * (prior.a / prior.c)
    for t in range(0, walk.n_dates, WIDTH):
        shape = prior.a + prior.c + load(rows.counts, t) + load(rows.counts, t + 1)
        rate = load(rows.mixing, t) + lanes.exp(0.0 - load(walk.log_psi, t))
        store(walk.log_lambda, t, log_gamma_lanes(rng, shape) - lanes.log(rate))


@kernel
def _next_mixing(rng: Rng, a: float, rho: Lanes, mixing: Lanes) -> Lanes:
    """Without the count: after its first arrival, what it adds is half a non-central chi-square."""
    left = rho / (1.0 - rho) * mixing + lanes.log(uniform_lanes(rng))
    root = normal_lanes(rng) + lanes.sqrt(2.0 * lanes.maximum(left, 0.0))
    other = normal_lanes(rng)
    added = lanes.where_less(0.0, left, 0.5 * (root * root + other * other), 0.0)
    return (1.0 - rho) * (lanes.exp(log_gamma_lanes(rng, splat(a))) + added)


@step
def _renew(rng: Rng, prior: IncrementPrior, walk: _Walk, rows: _Dates, table: Floats) -> None:
    """Pick among the persistence and lambda as they are and seven from the prior, holding psi / lambda.

    T values of lambda pin the persistence down, though the data seldom do. The chain is reversible, so it
    is drawn backward with the filter.
    """
    upper, lower = log_gamma_lanes(rng, splat(prior.alpha)), log_gamma_lanes(rng, splat(prior.beta))
    log_sum = lanes.log(lanes.exp(upper) + lanes.exp(lower))
    log_share = 0.5 * (upper - log_sum)
    logit = log_share - (lower - log_sum) + lanes.log(1.0 + lanes.exp(log_share))
    rho, mixing = _persistence(prior, logit), lanes.exp(log_gamma_lanes(rng, splat(prior.a)))
    precision = score = evidence = splat(0.0)
    for t in range(walk.n_dates - 1, -1, -1):
        log_lambda = lanes.with_lane(lanes.log(mixing * (prior.c / prior.a)), 0, walk.log_lambda[t])
        store(table, WIDTH * t, log_lambda)
        precision, score = precision + rows.precision[t], score + rows.score[t]
        variance = walk.theta * lanes.exp(log_lambda + (walk.log_psi[t] - walk.log_lambda[t]))
        variance += 0.0 if t else walk.start
        shrink = 1.0 / (1.0 + variance * precision)
        evidence += 0.5 * (variance * shrink * score * score + lanes.log(shrink))
        precision, score, mixing = precision * shrink, score * shrink, _next_mixing(rng, prior.a, rho, mixing)
    k = pick(rng, evidence)
    if k:
        walk.logit[0] = lanes.lane(logit, k)
        for t in range(walk.n_dates):
            walk.log_psi[t] += table[WIDTH * t + k] - walk.log_lambda[t]
            walk.log_lambda[t] = table[WIDTH * t + k]


@step
def _gather(unit_steps: Floats, evidence: collapsed.Dates, rows: _Dates) -> int:
    """Add up the rows of each date, and count the dates."""
    for row in (rows.precision, rows.score, rows.mixing, rows.counts, rows.trial_counts):
        fill(row, 0.0, len(row))
    date = -1
    for r in range(len(unit_steps)):
        date += unit_steps[r] > 0.0
        rows.precision[date] += evidence.precision[r]
        rows.score[date] += evidence.score[r]
    return date + 1


@step
def _set_variances(unit_steps: Floats, walk: _Walk, psi: Floats, out: Floats) -> None:
    for t in range(0, walk.n_dates, WIDTH):
        store(psi, t, lanes.exp(load(walk.log_psi, t)))
    date = 0
    for r in range(len(unit_steps)):
        if unit_steps[r] > 0.0:
            out[r] = psi[date] + (unit_steps[r] - 1.0)
            date += 1


@move
def update_increments(
    rng: Rng, data: Data, model: Regression, priors: Priors, state: State, work: Work, coefficient: float
) -> None:
    """`collapsed` calls it with the evidence on that coefficient, and then draws its level and path anew."""
    j, prior, evidence = int(coefficient), data.increment_prior, named_rows(collapsed.Dates, work.dates)
    theta = value_of(state.z, state.log_prior_variance, model.drift_slot[j]) ** 2
    # The chance may depend on what the move holds. This is how far a unit walk goes, in standard errors.
    if rng.random() > max(_LEAST_CHANCE, np.sqrt(theta * model.n_dates * sum_of(evidence.precision))):
        return
    own, rows = model.steps[j], named_rows(_Dates, work.both)
    n_dates = _gather(data.step_variance, evidence, rows)
    start = np.exp(state.log_prior_variance[model.level_slot[j]]) + theta * (data.step_variance[0] - 1.0)
    walk = _Walk(n_dates, theta, start, own[LOG_PSI], own[LOG_LAMBDA], own[PERSISTENCE])
    persistent = prior.persistence != 0.0
    rho = _update_persistence(rng, prior, walk, rows) if persistent else 0.0
    _update_pairs(rng, prior, rho, walk, rows, work.table)
    if persistent:
        _draw_mixing(rng, prior, rho, walk, rows)
        if rng.random() < _RENEWALS:
            _renew(rng, prior, walk, rows, work.table)
    _set_variances(data.step_variance, walk, rows.mixing, own[VARIANCE])


@entry
def log_density(rng: Rng, prior: IncrementPrior, values: Floats, scratch: Floats) -> float:
    """Of log psi, log lambda and the persistence (K, 3, dates), to compare with a graph's."""
    a, c, n_dates, mixing, value = prior.a, prior.c, values.shape[2], scratch[0], 0.0
    for j in range(len(values)):
        log_psi, log_lambda, logit = values[j, 0], values[j, 1], values[j, 2, 0]
        for t in range(n_dates):
            if prior.persistence == 0.0:
                value += logit_beta_density(log_psi[t] + np.log(a / c), a, c)
            else:
                mixing[t], ratio = a / c * np.exp(log_lambda[t]), log_lambda[t] - log_psi[t]
                value += a * log_lambda[t] + c * ratio - np.exp(ratio)
        if prior.persistence != 0.0:
            rho = lanes.lane(_persistence(prior, splat(logit)), 0)
            value += _draw_counts(rng, a, rho, n_dates, mixing, scratch[1]) - mixing[0]
            value += _log_prior(prior, logit) if np.isnan(prior.persistence) else 0.0
    return value
