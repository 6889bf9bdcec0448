"""The likelihood of one equation with its paths and levels integrated out by the Kalman filter."""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats
from . import lanes
from .jit import kernel, step
from .lanes import WIDTH, Lanes, load, splat, store, total
from .linalg import dot, sum_of
from .paths import Filter, compute_gains, prediction_errors
from .regression import add_term
from .state import VARIANCE, Regression, State, value_of

# A level whose prior variance exceeds its sampling variance by more would cost the filter half its
# digits. It is conditioned on instead, and left to the other moves.
_DIFFUSE = 1e8


class Run(NamedTuple):
    """What the filter took and gave under some drifts and one path of the volatility."""

    weight: Floats
    target: Floats
    precision: Floats
    gains: Floats


class Marginal(NamedTuple):
    kalman: Filter
    response: Floats  # Less the levels that are conditioned on.
    own_weight: Floats  # What `log_likelihood` takes, and overwrites with the prediction errors.
    lowest: float  # The range of the weights' sum over which the same levels would be integrated out.
    highest: float


@step
def integrate_out(
    model: Regression, state: State, kalman: Filter, response: Floats, own_weight: Floats
) -> Marginal:
    """Give the filter its scales, and take the diffuse levels out of the response."""
    proxy, lowest, highest = sum_of(model.weight), 0.0, np.inf
    for j in range(len(model.x)):
        x, slot = model.x[j], model.level_slot[j]
        kalman.drift[j] = value_of(state.z, state.log_prior_variance, model.drift_slot[j])
        limit = len(x) * _DIFFUSE / (np.exp(state.log_prior_variance[slot]) * dot(x, 0, x, 0, len(x)))
        if proxy < limit:
            kalman.level_sd[j] = np.exp(0.5 * state.log_prior_variance[slot])
            highest = min(highest, limit)
        else:
            add_term(response, x, x, -value_of(state.z, state.log_prior_variance, slot), 0.0)
            lowest = max(lowest, limit)
    return Marginal(kalman, response, own_weight, lowest, highest)


@step
def is_reversible(marginal: Marginal, run: Run) -> bool:
    """A move must leave the same levels integrated out."""
    return marginal.lowest <= sum_of(run.weight) < marginal.highest


@kernel
def drift_share(model: Regression, drift: Floats, weight: Floats) -> float:
    """The drifts' share of one date's new variance, averaged over the dates."""
    share = splat(0.0)
    for t in range(0, len(weight), WIDTH):
        moved = splat(0.0)
        for j in range(len(model.x)):
            term = drift[j] * load(model.x[j], t)
            moved += term * term * load(model.steps[j if len(model.steps) > 1 else 0, VARIANCE], t)
        share += 1.0 - 1.0 / (1.0 + moved * load(weight, t))
    return total(share) / model.n_dates


@kernel
def _from_others(model: Regression, t: int, weight: Lanes) -> Lanes:
    """What the other equations add to the response at eight dates, given the whole weight."""
    added = load(model.coupling, t) * load(model.gap, t) / weight + load(model.lean, t) / lanes.sqrt(weight)
    return lanes.where_less(0.0, weight, added, 0.0)


@step
def uncouple(model: Regression, response: Floats) -> None:
    """Take out the pull of the other equations, which depends on the volatility."""
    for t in range(0, len(response), WIDTH):
        added = _from_others(model, t, load(model.weight, t))
        store(response, t, load(response, t) - added)
        store(model.residual, t, load(model.residual, t) - added)


@step
def recouple(model: Regression, response: Floats, run: Run) -> None:
    """Put it back, under the volatility of `run`."""
    for t in range(0, len(response), WIDTH):
        store(model.weight, t, load(run.weight, t))
        store(model.residual, t, load(model.residual, t) + load(run.target, t) - load(response, t))


@kernel
def log_likelihood(model: Regression, marginal: Marginal, run: Run) -> float:
    kalman, response, own_weight = marginal.kalman, marginal.response, marginal.own_weight
    error, value = own_weight, splat(0.0)
    for t in range(0, len(error), WIDTH):  # Merge the equation's own observation with the later ones'.
        own, gap = load(own_weight, t), load(model.gap, t)
        both = own + load(model.coupling, t)
        pull = lanes.where_less(0.0, both, load(model.coupling, t) / both, 0.0)
        value += lanes.where_less(0.0, both, lanes.log(own / both), 0.0) - own * pull * gap * gap
        store(run.weight, t, both)
        store(run.target, t, load(response, t) + _from_others(model, t, both))
        store(error, t, load(run.target, t))
    compute_gains(kalman, run.weight, run.gains, run.precision)
    prediction_errors(kalman, run.gains, error)
    for t in range(0, len(error), WIDTH):
        inverse = load(run.precision, t)
        term = lanes.log(inverse) - inverse * load(error, t) * load(error, t)
        value += lanes.where_less(0.0, load(run.weight, t), term, 0.0)
    return 0.5 * total(value)
