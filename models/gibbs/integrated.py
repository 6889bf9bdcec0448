"""Moves with every path of an equation integrated out, followed by a fresh draw of all the paths.

Given the paths, the error variance can barely move: a drifting intercept that has absorbed the noise
keeps it tiny. So its level, and the scale of its movements, get Metropolis steps on the filter's
likelihood.
"""

import numpy as np

from . import lanes
from .draws import accept
from .jit import Floats, Rng, kernel
from .lanes import WIDTH, load, splat, store, total
from .linalg import copy, dot
from .paths import Filter, compute_gains, make_filter, prediction_errors, simulate
from .regression import add_fit, add_term
from .state import CONSTANT, Data, Regression, State, Work, padded, value_of, volatility_prior
from .volatility import log_prior, set_weight

# A level whose prior variance exceeds its sampling variance by more would cost the filter half its
# digits. It is conditioned on instead, and left to the other moves.
_DIFFUSE = 1e8


@kernel
def _precision_proxy(weight: Floats) -> float:
    value = splat(0.0)
    for t in range(0, len(weight), WIDTH):
        value += load(weight, t)
    return total(value) / len(weight)


@kernel
def _log_likelihood(
    model: Regression, kalman: Filter, own_weight: Floats, own_target: Floats, gains: Floats, out: Floats
) -> float:
    """Run the filter under `own_weight`. The rows of `out` get the weight, the target and the precisions."""
    weight, target, precision, error = out[0], out[1], out[2], own_weight
    value = splat(0.0)
    for t in range(0, len(weight), WIDTH):  # Merge the equation's own observation with the later ones'.
        own, gap = load(own_weight, t), load(model.gap, t)
        both = own + load(model.coupling, t)
        pull = lanes.where_less(0.0, both, load(model.coupling, t) / both, 0.0)
        value += lanes.where_less(0.0, both, lanes.log(own / both), 0.0) - own * pull * gap * gap
        store(weight, t, both)
        store(target, t, load(own_target, t) + pull * gap)
        store(error, t, load(target, t))
    compute_gains(kalman, weight, gains, precision)
    prediction_errors(kalman, gains, error)
    for t in range(0, len(weight), WIDTH):
        inverse = load(precision, t)
        term = lanes.log(inverse) - inverse * load(error, t) * load(error, t)
        value += lanes.where_less(0.0, load(weight, t), term, 0.0)
    return 0.5 * total(value)


@kernel
def update_paths(rng: Rng, data: Data, model: Regression, state: State, work: Work, moves: int) -> None:
    """Make `moves` Metropolis steps on the volatility, then draw the levels and the paths."""
    i, size, length, n_dates = model.equation, len(model.x), len(model.residual), model.n_dates
    kalman, third = make_filter(model.x, n_dates, model.initial_variance, work), len(work.table) // 3
    proxy, lowest, highest = _precision_proxy(model.weight), 0.0, np.inf
    add_fit(model.residual, model, state.z, state.log_prior_variance, 1.0)
    target, own_weight = work.dates[6], work.dates[7]
    copy(target, model.residual)
    for j in range(size):
        x, slot = model.x[j], model.level_slot[j]
        kalman.drift[j] = value_of(state.z, state.log_prior_variance, model.drift_slot[j])
        limit = _DIFFUSE / (np.exp(state.log_prior_variance[slot]) * dot(x, 0, x, 0, length))
        if proxy < limit:
            kalman.level_sd[j], highest = np.exp(0.5 * state.log_prior_variance[slot]), min(highest, limit)
        else:
            add_term(target, x, x, -value_of(state.z, state.log_prior_variance, slot), 0.0)
            lowest = max(lowest, limit)
    gains, spare = work.table[third:], work.table[2 * third :]
    current, trial = work.dates[:3], work.dates[3:6]
    if moves == 0:
        copy(current[0], model.weight)
        copy(current[1], target)
        compute_gains(kalman, model.weight, gains, current[2])
    else:
        pulled = model.residual  # From here, the response without the pull of later equations.
        for t in range(0, length, WIDTH):
            pull = lanes.where_less(
                0.0, load(model.weight, t), load(model.coupling, t) / load(model.weight, t), 0.0
            )
            store(target, t, load(target, t) - pull * load(model.gap, t))
            store(pulled, t, load(pulled, t) - pull * load(model.gap, t))
        log_variance, parameters, density = state.log_variance[i], state.volatility[i], -np.inf
        prior = volatility_prior(data, i)
        for move in range(moves + 1):
            shift = stretch = 0.0
            if move % 2 == 1 or (move and prior.kind == CONSTANT):
                shift = np.exp(3.0 * rng.random() - 1.7) * rng.standard_normal()
            elif move:
                stretch = np.exp(2.0 * rng.random() - 2.0) * rng.standard_normal()
            mean, growth = parameters[0], np.expm1(stretch)
            for t in range(0, length, WIDTH):
                store(own_weight, t, load(log_variance, t) + shift + growth * (load(log_variance, t) - mean))
            set_weight(own_weight, own_weight, data.observed[i], data.rounding[i])
            proposed = _log_likelihood(model, kalman, own_weight, target, spare, trial)
            proposed += log_prior(prior, mean + shift, parameters[1], parameters[2] + stretch)
            # To be reversible, a move must leave the same levels integrated out.
            if move == 0 or (
                lowest <= _precision_proxy(trial[0]) < highest and accept(rng, proposed - density)
            ):
                density, gains, spare, current, trial = proposed, spare, gains, trial, current
                parameters[0], parameters[2] = mean + shift, parameters[2] + stretch
                for t in range(n_dates):
                    log_variance[t] += shift + growth * (log_variance[t] - mean)
        for t in range(0, length, WIDTH):
            store(model.weight, t, load(current[0], t))
            store(pulled, t, load(pulled, t) + load(current[1], t) - load(target, t))
    simulate(rng, kalman, gains, current[2], current[0], current[1], spare)
    width = padded(size)
    for j in range(size):
        if kalman.level_sd[j] > 0.0:
            state.z[model.level_slot[j]] = kalman.other[j]
        for t in range(n_dates):
            model.paths[j, t] = spare[t * width + j]
    add_fit(model.residual, model, state.z, state.log_prior_variance, -1.0)
