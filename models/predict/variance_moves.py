"""Metropolis moves on the latent values of an `Outlook`, one log variance or one factor at a time.

A move changes the covariance by terms of rank one, so its cost is quadratic in the number of values.
"""

from typing import NamedTuple

import numpy as np

from ..components.volatility.law import NormalMixture
from ..gibbs.jit import entry, kernel, step
from ..kinds import Floats, Integers, Rng
from .outlook import Outlook, VarianceLaw, VarianceState


class _Whitened(NamedTuple):
    """An outlook in coordinates in which each row's present covariance is the identity."""

    errors: Floats
    loadings: Floats
    correlation: Floats
    given: int


class _Work(NamedTuple):
    """Of the row in hand. The first axis of a pair is for the present state and the proposal."""

    precision: Floats  # (2, 2, n, n): of all values, and of the given ones alone
    sds: Floats  # (2, D, V)
    paths: Floats  # (D, R), of the latent rows under the state's steps
    steps: Floats  # (D,), the present ones of the latent row that moves
    vectors: Floats  # (3, n)


class _Row(NamedTuple):
    """One particle, and its target."""

    number: int
    steps: Floats
    nodes: Integers
    power: float
    sharpness: float


def move_variances(
    outlook: Outlook, latent: VarianceState, power: float, sweeps: int, rng: Rng, sharpness: float = 1.0
) -> None:
    """Move ``latent`` in place, under its law given the data times the outcome's density to that power.

    A ``sharpness`` above one raises that whole target to a power, so that the moves climb to a peak.
    """
    normal, (_, dates, size, values) = outlook.normal(latent), outlook.values.loadings.shape
    loadings, packed = normal.white(outlook.values.loadings), np.ascontiguousarray
    correlation = packed(outlook.values.correlation)
    whitened = _Whitened(packed(normal.scores), packed(loadings), correlation, outlook.given)
    shapes = [(2, 2, values, values), (2, dates, size), latent.steps.shape[1:], dates, (3, values)]
    work, law = _Work(*map(np.zeros, shapes)), outlook.law.of(slice(None))
    _sweep_rows(rng, whitened, law, latent.steps, latent.nodes, work, power, sharpness, sweeps)


@kernel
def _add_outer(work: _Work, block: int, size: int, errors: Floats, weight: float) -> float:
    """Add weight a a' to a proposed covariance, for a = vectors[0]. Returns the change in log density."""
    precision, added, solved = work.precision[1, block], work.vectors[0], work.vectors[1]
    for a in range(size):
        solved[a] = 0.0
    for a in range(size):
        for b in range(size):
            solved[b] += added[a] * precision[a, b]
    growth, fit = 1.0, 0.0
    for a in range(size):
        growth += weight * added[a] * solved[a]
        fit += errors[a] * solved[a]
    for a in range(size):
        part = weight / growth * solved[a]
        for b in range(size):
            precision[a, b] -= part * solved[b]
    return 0.5 * (weight * fit**2 / growth - np.log(growth))


@kernel
def _rescale(data: _Whitened, row: int, work: _Work, power: float, date: int, j: int, sd: float) -> float:
    """Give one error a new sd in the proposal. Returns the change in the log of the tempered density."""
    errors, loadings, others = data.errors[row], data.loadings[row, date], work.vectors[2]
    old, size, correlated = work.sds[1, date, j], len(errors), data.correlation.shape[1]
    work.sds[1, date, j] = sd
    for a in range(size):
        others[a] = 0.0
    for k in range(correlated):
        weight = (k != j) * data.correlation[row, j, k] * work.sds[1, date, k]
        for a in range(size):
            others[a] += weight * loadings[k, a]
    # The covariance depends on the sd through (sd b + others)(sd b + others)', for its loadings b.
    change = 0.0
    for term in range(2 if correlated else 1):
        own, weight = ((old, -1.0) if term else (sd, 1.0)) if correlated else (1.0, sd**2 - old**2)
        for a in range(size):
            work.vectors[0, a] = own * loadings[j, a] + others[a]
        change += power * _add_outer(work, 0, size, errors, weight)
        if data.given:
            change += (1.0 - power) * _add_outer(work, 1, data.given, errors, weight)
    return change


@kernel
def _copy(work: _Work, source: int, given: int, first: int, end: int) -> None:
    """Between the present state and the proposal, which differ in the errors from `first` to `end`."""
    for block in range(2):
        size = given if block else work.precision.shape[2]
        for a in range(size):
            for b in range(size):
                work.precision[1 - source, block, a, b] = work.precision[source, block, a, b]
    for date in range(work.sds.shape[1]):
        for j in range(first, end):
            work.sds[1 - source, date, j] = work.sds[source, date, j]


@kernel
def _sd(law: VarianceLaw, work: _Work, own: _Row, date: int, j: int) -> float:
    row, log_variance = own.number, work.paths[date, j]
    for shared in range(work.sds.shape[2], work.paths.shape[1]):
        log_variance += work.paths[date, shared]
    f = j if own.nodes.shape[1] > 1 else 0
    factor = np.exp(law.log_factors[row, f, own.nodes[date, f]])
    return np.sqrt((np.exp(log_variance) + law.known[row, date, j]) * factor)


@kernel
def _follow(law: VarianceLaw, work: _Work, own: _Row, j: int) -> None:
    """Bring the path of a latent row up to date with its steps."""
    row = own.number
    mean, last = law.mean[row, j], law.start[row, j]
    for date in range(len(own.steps)):
        last = mean + law.persistence[row, j] * (last - mean) + law.scale[row, j] * own.steps[date, j]
        work.paths[date, j] = last


@kernel
def _log_height(mixture: NormalMixture, c: int, value: float) -> float:
    return np.log(mixture.weights[c] / mixture.sds[c]) - 0.5 * (value / mixture.sds[c]) ** 2


@kernel
def _log_prior(mixture: NormalMixture, value: float) -> float:
    """Of one step, but for a constant."""
    if len(mixture.sds) == 1:
        return -0.5 * (value / mixture.sds[0]) ** 2
    total = -np.inf
    for c in range(len(mixture.sds)):
        total = np.logaddexp(total, _log_height(mixture, c, value))
    return total


@kernel
def _refreshed(rng: Rng, mixture: NormalMixture, value: float, share: float) -> float:
    """A partly new step, which is reversible under the mixture.

    The step's component is drawn given its value. The component is then replaced with chance share^2, and its
    standard normal takes the move of Cotter, Roberts, Stuart and White (2013).
    """
    old, new, last = 0, 0, len(mixture.sds) - 1
    if last:
        left, total = rng.random(), _log_prior(mixture, value)
        while old < last and (left := left - np.exp(_log_height(mixture, old, value) - total)) > 0.0:
            old += 1
        left = rng.random()
        while new < last and (left := left - mixture.weights[new]) > 0.0:
            new += 1
        new = new if rng.random() < share**2 else old
    normal = np.sqrt(1.0 - share**2) * (value / mixture.sds[old]) + share * rng.standard_normal()
    return mixture.sds[new] * normal


@kernel
def _propose_steps(rng: Rng, law: VarianceLaw, own: _Row, j: int, target: int, refresh: bool) -> float:
    """Either partly redraw the steps, or shift the log variance of the date `target` in the likeliest way.

    That is by all earlier steps if they are normal, and under a mixture as likely by a single large step.
    Returns that log variance's shift, in units of its scale.
    """
    steps, share, moved, reach = own.steps, rng.random(), 0.0, 1.0
    first = target if len(law.step.sds) > 1 and rng.random() < 0.5 else 0
    width = 4.0 * (law.step.sds[-1] if first == target else 1.0)
    shift = width * 0.1**share * rng.standard_normal() / np.sqrt(target - first + 1.0)
    for date in range(len(steps) - 1, -1, -1):
        if refresh:
            steps[date, j] = _refreshed(rng, law.step, steps[date, j], share)
        elif first <= date <= target:
            steps[date, j] += reach * shift
            moved, reach = moved + reach**2 * shift, reach * law.persistence[own.number, j]
    return moved


@kernel
def _propose_node(rng: Rng, log_weights: Floats, node: int, refresh: bool) -> int:
    """Either from the factor's law, or by a symmetric jump, which may leave the nodes."""
    if not refresh:
        return node + round(10.0 * 0.1 ** rng.random() * rng.standard_normal())
    node, left = 0, rng.random() - np.exp(log_weights[0])
    while left > 0.0 and node < len(log_weights) - 1:
        node += 1
        left -= np.exp(log_weights[node])
    return node


@kernel
def _accepts(rng: Rng, density: float, prior: float, refresh: bool, sharpness: float) -> bool:
    """A refreshing proposal is reversible under the prior. A change that is not finite is refused."""
    log_ratio = sharpness * (density + prior) - refresh * prior
    return np.isfinite(log_ratio) and log_ratio > -rng.standard_exponential()


@step
def _move_path(
    rng: Rng, data: _Whitened, law: VarianceLaw, work: _Work, own: _Row, j: int, refresh: bool, trade: bool
) -> None:
    """Move the path of one latent row. In a `trade` its error's factor at one date moves the opposite way.

    A large error is due to the volatility or to an outlier, and only a trade can pass from one to the other.
    """
    row, steps, nodes, dates = own.number, own.steps, own.nodes, len(own.steps)
    target = dates - 1 if rng.random() < 0.5 else int(rng.random() * dates)
    for date in range(dates):
        work.steps[date] = steps[date, j]
    shift = law.scale[row, j] * _propose_steps(rng, law, own, j, target, refresh)
    f = j if trade else 0
    log_factors, old = law.log_factors[row, f], nodes[target, f]
    new, accepted = old, False
    if trade:
        spacing = (log_factors[-1] - log_factors[0]) / (len(log_factors) - 1)
        new -= round(shift / spacing * (1.2 - rng.random() ** 2))
    if 0 <= new < len(log_factors):
        nodes[target, f] = new
        prior = law.log_weights[row, f, new] - law.log_weights[row, f, old]
        _follow(law, work, own, j)
        density, size = 0.0, work.sds.shape[2]
        first, end = (j, j + 1) if j < size else (0, size)  # The errors that the row reaches.
        for date in range(dates):
            prior += _log_prior(law.step, steps[date, j]) - _log_prior(law.step, work.steps[date])
            for i in range(first, end):
                density += _rescale(data, row, work, own.power, date, i, _sd(law, work, own, date, i))
        accepted = _accepts(rng, density, prior, refresh, own.sharpness)
        _copy(work, int(accepted), data.given, first, end)
    if not accepted:
        nodes[target, f] = old
        for date in range(dates):
            steps[date, j] = work.steps[date]
        _follow(law, work, own, j)


@step
def _move_factor(
    rng: Rng, data: _Whitened, law: VarianceLaw, work: _Work, own: _Row, date: int, f: int, refresh: bool
) -> None:
    row, old = own.number, own.nodes[date, f]
    log_factors, log_weights = law.log_factors[row, f], law.log_weights[row, f]
    new = _propose_node(rng, log_weights, old, refresh)
    if new != old and 0 <= new < len(log_factors):
        ratio, density = np.exp(0.5 * (log_factors[new] - log_factors[old])), 0.0
        end = f + 1 if own.nodes.shape[1] > 1 else work.sds.shape[2]
        for j in range(f, end):
            density += _rescale(data, row, work, own.power, date, j, ratio * work.sds[0, date, j])
        accepted = _accepts(rng, density, log_weights[new] - log_weights[old], refresh, own.sharpness)
        _copy(work, int(accepted), data.given, f, end)
        own.nodes[date, f] = new if accepted else old


@step
def _begin(law: VarianceLaw, work: _Work, own: _Row, given: int) -> None:
    _, dates, size = work.sds.shape
    for a in range(work.precision.shape[2]):
        for b in range(work.precision.shape[2]):
            work.precision[0, 0, a, b] = work.precision[0, 1, a, b] = a == b
    for j in range(own.steps.shape[1]):
        _follow(law, work, own, j)
    for j in range(size):
        for date in range(dates):
            work.sds[0, date, j] = _sd(law, work, own, date, j)
    _copy(work, 0, given, 0, size)


@entry
def _sweep_rows(
    rng: Rng,
    data: _Whitened,
    law: VarianceLaw,
    steps: Floats,
    nodes: Integers,
    work: _Work,
    power: float,
    sharpness: float,
    sweeps: int,
) -> None:
    count, dates, size = law.known.shape
    factors = law.log_weights.shape[1] if law.log_weights.shape[2] > 1 else 0
    turns = 3 if factors == size else 2  # Shift, refresh, and trade where each error has its own factor.
    for row in range(count):
        own = _Row(row, steps[row], nodes[row], power, sharpness)
        _begin(law, work, own, data.given)
        for turn in range(turns * sweeps):
            refresh, trade = turn % turns == 1, turn % turns == 2
            for j in range(size if trade else steps.shape[2]):
                if law.scale[row, j] != 0.0:
                    _move_path(rng, data, law, work, own, j, refresh, trade)
            for site in range(0 if trade else dates * factors):
                _move_factor(rng, data, law, work, own, site // factors, site % factors, refresh)
