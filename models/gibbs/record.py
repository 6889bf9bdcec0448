"""Copy the state into the arrays of kept draws."""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats
from .jit import kernel, step
from .lanes import WIDTH, copy, load, load_within, splat, total
from .scratch import Work, named_rows
from .state import LOG_PSI, PERSISTENCE, Data, Priors, Regression, State, value_of


class Units(NamedTuple):
    """The map from the scale that the prior sees to the user's."""

    factor: Floats  # (n,)
    center: Floats  # (n,), what a unit of the coefficient takes from the intercept
    y_center: Floats  # (M,)
    log_variance: Floats  # (M,)
    first_lag: int  # The column of the first variable's.
    own_lag_mean: Floats  # (M,)
    carried: Floats  # (M,), what a unit of a variable's lag-0 coefficient takes from that of its first lag


class Draws(NamedTuple):
    """Kept draws; the first axis of each is the draw."""

    value: Floats  # (slots,)
    log_prior_variance: Floats  # (slots,)
    norm: Floats  # (slots,)
    local: Floats
    hyper: Floats
    volatility: Floats
    dependence: Floats
    tails: Floats
    missing: Floats  # The position along each direction of the gaps.
    beta: Floats  # (the last so many dates, n), in the user's units
    increments: Floats  # (the last so many dates, up to 2, n): log psi and log lambda
    persistence: Floats  # (n or 0,), unconstrained
    log_variance: Floats  # (T, M + factors), in the user's units
    error_scale: Floats  # (T, M), or no dates under normal errors


class _Slots(NamedTuple):
    level: Floats
    drift: Floats


@kernel
def record_norms(model: Regression, norm: Floats) -> None:
    """The weighted column norms that sparsification needs."""
    for j in range(len(model.x)):
        x, path = model.x[j], model.paths[j]
        level = drift = splat(0.0)
        for t in range(0, len(x), WIDTH):
            square = load(x, t) * load(x, t) * load(model.weight, t)
            level += square
            if model.drifting:
                drift += square * load(path, t) * load(path, t)
        norm[model.level_slot[j]] = np.sqrt(total(level))
        if model.drifting:
            norm[model.drift_slot[j]] = np.sqrt(total(drift))


@kernel
def record_priors(priors: Priors, state: State, i: int, out: Draws, draw: int) -> None:
    for g in range(priors.first_group[i], priors.first_group[i + 1]):
        copy(out.hyper[draw, g], state.hyper[g])
        for slot in range(priors.groups[g]["start"], priors.groups[g]["stop"]):
            out.value[draw, slot] = value_of(state.z, state.log_prior_variance, slot)
            out.log_prior_variance[draw, slot] = state.log_prior_variance[slot]
            copy(out.local[draw, slot], state.local[slot])


@step
def _record_paths(
    data: Data, priors: Priors, state: State, work: Work, units: Units, i: int, out: Draws, draw: int
) -> None:
    start, stop = data.first[i], data.first[i + 1]
    level, drift = named_rows(_Slots, work.slots)
    for j in range(start, stop):
        level[j - start] = units.factor[j] * out.value[draw, priors.level_slot[j]]
        drift[j - start] = units.factor[j] * out.value[draw, priors.drift_slot[j]] if data.drifting else 0.0
    kept, lags, lag0, size = out.beta.shape[1], start + units.first_lag, start + data.n_common, stop - start
    paths, center = state.paths[start:stop], units.center[start:stop]
    for row in range(kept):
        beta, t, taken = out.beta[draw, row], data.n_dates - kept + row, splat(0.0)
        own = beta[start:stop]
        for j in range(size):
            own[j] = level[j] + (drift[j] * paths[j, t] if data.drifting else 0.0)
        if units.own_lag_mean[i]:
            beta[lags + i] += units.own_lag_mean[i]
        for k in range(stop - lag0):
            beta[lags + k] -= units.carried[k] * beta[lag0 + k]
        for j in range(0, size, WIDTH):
            taken += load_within(own, j) * load_within(center, j)
        # The intercept comes first; without one, nothing is centred.
        own[0] += units.y_center[i] - total(taken)


@step
def _record_increments(data: Data, state: State, i: int, out: Draws, draw: int) -> None:
    kept, parts = out.increments.shape[1:3]
    for j in range(data.first[i], data.first[i + 1]):
        for part in range(parts):
            for row in range(kept):
                out.increments[draw, row, part, j] = state.steps[j, LOG_PSI + part, data.n_dates - kept + row]
        if out.persistence.shape[1]:
            out.persistence[draw, j] = state.steps[j, PERSISTENCE, 0]


@kernel
def record_equation(
    data: Data, priors: Priors, state: State, work: Work, units: Units, i: int, out: Draws, draw: int
) -> None:
    record_priors(priors, state, i, out, draw)
    _record_paths(data, priors, state, work, units, i, out, draw)
    _record_increments(data, state, i, out, draw)
    copy(out.volatility[draw, i], state.volatility[i])
    copy(out.dependence[draw, i], state.dependence[i])
    copy(out.tails[draw, i], state.tails[i])
    for t in range(out.error_scale.shape[1]):
        out.error_scale[draw, t, i] = 1.0 / np.sqrt(data.precision[i, t]) if data.observed[i, t] else 1.0
    for t in range(data.n_dates):
        out.log_variance[draw, t, i] = state.log_variance[i, t] + units.log_variance[i]
