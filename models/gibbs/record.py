"""Copy the state into the arrays of kept draws."""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from .jit import kernel, move, step
from .lanes import WIDTH, copy, load, load_within, splat, total
from .loop import Arrays
from .scratch import named_rows
from .state import Priors, Regression, State, value_of


class Units(NamedTuple):
    """The map from the scale that the prior sees to the user's."""

    factor: Floats  # (n,)
    center: Floats  # (n,), what a unit of the coefficient takes from the intercept
    y_center: Floats  # (M,)
    first_lag: int  # The column of the first variable's.
    own_lag_mean: Floats  # (M,)
    carried: Floats  # (M,), what a unit of a variable's lag-0 coefficient takes from that of its first lag


class KeptCoefficients(NamedTuple):
    """The first axis of each array is the draw."""

    value: Floats  # (slots,)
    log_prior_variance: Floats  # (slots,)
    local: Floats
    hyper: Floats
    beta: Floats  # (the last so many dates, n), in the user's units


class Copy(NamedTuple):
    """Some rows of an array of the state, of which a draw keeps the columns before `end`, transposed."""

    source: Floats
    start: int
    stop: int
    end: int
    offset: Floats  # Added to each row.
    target: Floats  # (draws, columns, rows)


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


@step
def _record_priors(
    priors: Priors, state: State, groups: tuple[int, int], out: KeptCoefficients, draw: int
) -> None:
    for g in range(*groups):
        copy(out.hyper[draw, g], state.hyper[g])
        for slot in range(priors.groups[g]["start"], priors.groups[g]["stop"]):
            out.value[draw, slot] = value_of(state.z, state.log_prior_variance, slot)
            out.log_prior_variance[draw, slot] = state.log_prior_variance[slot]
            copy(out.local[draw, slot], state.local[slot])


@step
def _record_paths(arrays: Arrays, units: Units, i: int, out: KeptCoefficients, draw: int) -> None:
    data, priors, state, work = arrays[:4]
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


@move
def record_coefficients(
    own: tuple[Units, tuple[int, int], tuple[int, int], KeptCoefficients], rng: Rng, arrays: Arrays, draw: int
) -> None:
    """Of a range of equations, with a range of the priors' groups."""
    units, equations, groups, out = own
    _record_priors(arrays.priors, arrays.state, groups, out, draw)
    for i in range(*equations):
        _record_paths(arrays, units, i, out, draw)


@move
def record_copy(own: Copy, rng: Rng, arrays: Arrays, draw: int) -> None:
    count = own.target.shape[1]
    for i in range(own.start, own.stop):
        for t in range(count):
            own.target[draw, t, i] = own.source[i, own.end - count + t] + own.offset[i]
