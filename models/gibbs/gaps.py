"""A VAR's missing values, jointly, given everything else (Chan, Poon and Zhu 2023).

They move along *directions* that keep every known aggregate as it is. The errors are linear in those, and a
direction reaches only a few dates, so the least-squares problem is banded. Reflections factor it: its normal
equations would lose all digits over a long gap in an explosive draw.
"""

from typing import Any, NamedTuple

import numpy as np

from ..kinds import Floats, Records, Rng
from .jit import kernel, move, step
from .loop import Arrays
from .state import Data, State, value_of

EFFECT = np.dtype([("direction", "i8"), ("target", "i8"), ("weight", "f8")])
"""What a unit of a direction adds, at one date, to a row of ``Data.x`` or, counting on, of ``Data.y``."""

DATE = np.dtype([("t", "i8"), ("start", "i8"), ("stop", "i8"), ("low", "i8"), ("high", "i8")])
"""A date's span of the effects, and of the directions. `high` never falls from one date to the next."""

# Where more directions reach a date than it has errors, each further reflection works on the rounding errors
# of those before, which shrink by 1e-16 at a time. Near 1e-308 a square has no digits and no reciprocal.
_NEGLIGIBLE = 1e-200


class Directions(NamedTuple):
    """One chain's. With D directions, of which at most W reach one date."""

    on_residuals: bool
    dates: Records  # Of DATE.
    effects: Records  # Of EFFECT.
    prior: Floats  # Like `errors`, for the presample's values against their prior, at z = 0.
    z: Floats  # (D,), the position along each direction
    coefficients: Floats  # (3, n): the constant parts, the drifts, and one date's
    errors: Floats  # (W + 1, M), a date's derivatives by the directions, and then its errors
    upper: Floats  # (D, W + 1), the factor's band from the diagonal on, and last the right-hand side
    early: Floats  # Room for a copy of `prior`.


@kernel
def _take_in(upper: Floats, low: int, count: int, errors: Floats) -> None:
    """Add the standard normals ``change[low:] @ errors[:count] + errors[count]``. Destroys `errors`."""
    size, last = errors.shape[1], upper.shape[1] - 1
    for d in range(count):
        square = 0.0
        for i in range(size):
            square += errors[d, i] ** 2
        if square < _NEGLIGIBLE:
            continue
        length = np.sqrt(upper[low + d, 0] ** 2 + square)
        pivot, upper[low + d, 0] = upper[low + d, 0] + length, length
        factor = 1.0 / (length * pivot)
        for j in range(d + 1, count + 1):
            at = j - d if j < count else last
            share = pivot * upper[low + d, at]
            for i in range(size):
                share += errors[d, i] * errors[j, i]
            share *= factor
            upper[low + d, at] = share * pivot - upper[low + d, at]
            for i in range(size):
                errors[j, i] -= share * errors[d, i]


@step
def _subtract(gaps: Directions, data: Data, row: int, column: int, value: float) -> None:
    """Take a column's terms from a row of the errors, in each equation that holds it as data."""
    if column < data.n_common or not gaps.on_residuals:
        for i in range(max(column + 1 - data.n_common, 0), len(data.y)):
            gaps.errors[row, i] -= gaps.coefficients[2, data.first[i] + column] * value


@step
def _set_errors(gaps: Directions, data: Data, state: State, date: Any) -> None:
    """Before any terms on residuals, and not yet standardised."""
    level, drift, beta = gaps.coefficients[0], gaps.coefficients[1], gaps.coefficients[2]
    t, count, errors, size = date.t, date.high - date.low, gaps.errors, len(data.y)
    for j in range(len(beta) if data.drifting else 0):
        beta[j] = level[j] + drift[j] * state.paths[j, t]
    for d in range(count):
        for i in range(size):
            errors[d, i] = 0.0
    for i in range(size):
        errors[count, i] = data.y[i, t]
    for j in range(len(data.x)):
        _subtract(gaps, data, count, j, data.x[j, t])
    for k in range(date.start, date.stop):
        effect = gaps.effects[k]
        if effect.target < len(data.x):
            _subtract(gaps, data, effect.direction - date.low, effect.target, effect.weight)
        else:
            errors[effect.direction - date.low, effect.target - len(data.x)] += effect.weight


@kernel
def _take_out(factor: Floats, rows: Floats) -> None:
    """Multiply each row by (I + a a')^(-1/2), for the factor's effects a."""
    norm = 1.0
    for effect in factor:
        norm += effect * effect
    for d in range(len(rows)):
        share = 0.0
        for i in range(len(factor)):
            share += factor[i] * rows[d, i]
        for i in range(len(factor)):
            rows[d, i] -= factor[i] * share / (norm + np.sqrt(norm))


@step
def _whiten(gaps: Directions, data: Data, state: State, whitening: Floats, t: int, count: int) -> None:
    """In place. An error depends on the earlier ones only, so the last goes first."""
    beta, errors, size = gaps.coefficients[2], gaps.errors, len(data.y)
    factors = len(state.log_variance) - size
    for i in range(size - 1, -1, -1):
        root = np.sqrt(data.precision[i, t] / (np.exp(state.log_variance[i, t]) + data.rounding[i, t]))
        for d in range(count + 1):
            for k in range(i if gaps.on_residuals else 0):
                errors[d, i] -= beta[data.first[i] + data.n_common + k] * errors[d, k]
            errors[d, i] *= root
        for k in range(factors):
            loading = value_of(state.z, state.log_prior_variance, len(state.z) - factors * (size - i) + k)
            whitening[k, i] = (
                root * loading * np.sqrt(np.exp(state.log_variance[size + k, t]) / data.precision[i, t])
            )
    for k in range(factors):
        _take_out(whitening[k], whitening[k + 1 :])
        _take_out(whitening[k], errors[: count + 1])
    for i in range(-1 if factors else len(whitening) - 1, -1, -1):
        for d in range(count + 1):
            errors[d, i] *= whitening[i, i]
            for k in range(i):
                errors[d, i] += whitening[i, k] * errors[d, k]


@step
def _factor(gaps: Directions, data: Data, state: State, whitening: Floats) -> None:
    upper, early, count = gaps.upper, gaps.early, len(gaps.prior) - 1
    for d in range(len(upper)):
        for j in range(upper.shape[1]):
            upper[d, j] = 0.0
    for i in range(early.shape[1]):
        early[count, i] = gaps.prior[count, i]
        for d in range(count):
            early[d, i] = gaps.prior[d, i]
            early[count, i] += gaps.prior[d, i] * gaps.z[d]
    _take_in(upper, 0, count, early)
    for date in gaps.dates:
        _set_errors(gaps, data, state, date)
        _whiten(gaps, data, state, whitening, date.t, date.high - date.low)
        _take_in(upper, date.low, date.high - date.low, gaps.errors)


@move
def draw_gaps(gaps: Directions, rng: Rng, arrays: Arrays, sweep: int) -> None:
    """It leaves all residuals stale.

    ``arrays.whitening`` is the inverse Cholesky factor of the errors' correlation, or has no rows. Any
    factors are integrated out, and it is then room (factors, M) for their effects.
    """
    data, priors, state = arrays[:3]
    for j in range(len(priors.level_slot)):
        level = value_of(state.z, state.log_prior_variance, priors.level_slot[j])
        gaps.coefficients[0, j] = gaps.coefficients[2, j] = level
        if data.drifting:
            gaps.coefficients[1, j] = value_of(state.z, state.log_prior_variance, priors.drift_slot[j])
    _factor(gaps, data, state, arrays.whitening)
    upper, last = gaps.upper, gaps.upper.shape[1] - 1
    for d in range(len(upper) - 1, -1, -1):  # The change takes the place of the right-hand side.
        value = rng.standard_normal() - upper[d, last]
        for j in range(1, min(last, len(upper) - d)):
            value -= upper[d, j] * upper[d + j, last]
        upper[d, last] = value / upper[d, 0]
        gaps.z[d] += upper[d, last]
    for date in gaps.dates:
        for effect in gaps.effects[date.start : date.stop]:
            change = effect.weight * upper[effect.direction, last]
            if effect.target < len(data.x):
                data.x[effect.target, date.t] += change
            else:
                data.y[effect.target - len(data.x), date.t] += change
