"""A VAR's missing values, jointly, given everything else (Chan, Poon and Zhu 2023).

They move along *directions* that keep every known aggregate as it is. The errors are linear in those, and a
direction reaches only a few dates, so the least-squares problem is banded. Rotations factor it: its normal
equations would lose all digits over a long gap in an explosive draw.
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import Floats, Rng, call_each, entry, kernel, step
from .state import Data, Priors, State, value_of

EFFECT = np.dtype([("direction", "i8"), ("target", "i8"), ("weight", "f8")])
"""What a unit of a direction adds, at one date, to a row of ``Data.x`` or, counting on, of ``Data.y``."""

DATE = np.dtype([("t", "i8"), ("start", "i8"), ("stop", "i8"), ("low", "i8"), ("high", "i8")])
"""A date's span of the effects, and of the directions. `high` never falls from one date to the next."""


class Gaps(NamedTuple):
    """One chain's. With D directions, of which at most W reach one date."""

    address: int  # Of `draw_gaps`, or 0 where nothing is missing.
    on_residuals: bool
    dates: Any  # Of DATE.
    effects: Any  # Of EFFECT.
    prior: Floats  # Standard normal under the presample's prior: each row times the first directions and 1.
    z: Floats  # (D,), the position along each direction
    coefficients: Floats  # (3, n)
    errors: Floats  # (W + 1, M), a date's derivatives by the directions, and then its errors
    upper: Floats  # (D, W + 1), the factor's band from the diagonal on, and last the right-hand side
    row: Floats  # (W + 1,)


@kernel
def _rotate_in(upper: Floats, low: int, count: int, row: Floats) -> None:
    """Add the equation ``row[:count] @ change[low:] + row[count] = 0``."""
    for i in range(count):
        if row[i] == 0.0:
            continue
        band = upper[low + i]
        radius = np.sqrt(band[0] ** 2 + row[i] ** 2)
        if radius == 0.0:  # A coefficient deep in its prior's spike.
            continue
        cosine, sine = band[0] / radius, row[i] / radius
        for j in range(i, count + 1):
            at = j - i if j < count else len(band) - 1
            band[at], row[j] = cosine * band[at] + sine * row[j], cosine * row[j] - sine * band[at]


@step
def _set_errors(gaps: Gaps, data: Data, state: State, date: Any) -> None:
    """Before any terms on residuals, and not yet standardised."""
    level, drift, beta = gaps.coefficients[0], gaps.coefficients[1], gaps.coefficients[2]
    t, count, errors = date.t, date.high - date.low, gaps.errors
    for j in range(len(beta)):
        beta[j] = level[j] + (drift[j] * state.paths[j, t] if data.drifting else 0.0)
    for i in range(len(data.y)):
        first = data.first[i]
        size = data.n_common if gaps.on_residuals else data.first[i + 1] - first
        error = data.y[i, t]
        for j in range(size):
            error -= beta[first + j] * data.x[j, t]
        errors[count, i] = error
        for d in range(count):
            errors[d, i] = 0.0
        for effect in gaps.effects[date.start : date.stop]:
            if effect.target < size:
                errors[effect.direction - date.low, i] -= beta[first + effect.target] * effect.weight
            elif effect.target == len(data.x) + i:
                errors[effect.direction - date.low, i] += effect.weight


@step
def _whiten(gaps: Gaps, data: Data, state: State, whitening: Floats, t: int, count: int) -> None:
    """In place. An error depends on the earlier ones only, so the last goes first."""
    beta, errors, size = gaps.coefficients[2], gaps.errors, len(data.y)
    for i in range(size - 1, -1, -1):
        root = np.sqrt(data.precision[i, t] / (np.exp(state.log_variance[i, t]) + data.rounding[i, t]))
        for d in range(count + 1):
            for k in range(i if gaps.on_residuals else 0):
                errors[d, i] -= beta[data.first[i] + data.n_common + k] * errors[d, k]
            errors[d, i] *= root
    for i in range(len(whitening) - 1, -1, -1):
        for d in range(count + 1):
            errors[d, i] *= whitening[i, i]
            for k in range(i):
                errors[d, i] += whitening[i, k] * errors[d, k]


@step
def _factor(gaps: Gaps, data: Data, state: State, whitening: Floats) -> None:
    upper, row, count = gaps.upper, gaps.row, gaps.prior.shape[1] - 1
    for d in range(len(upper)):
        for j in range(upper.shape[1]):
            upper[d, j] = 0.0
    for prior in gaps.prior:
        row[count] = prior[count]
        for d in range(count):
            row[d] = prior[d]
            row[count] += prior[d] * gaps.z[d]
        _rotate_in(upper, 0, count, row)
    for date in gaps.dates:
        count = date.high - date.low
        _set_errors(gaps, data, state, date)
        _whiten(gaps, data, state, whitening, date.t, count)
        for i in range(len(data.y)):
            for d in range(count + 1):
                row[d] = gaps.errors[d, i]
            _rotate_in(upper, date.low, count, row)


@entry
def draw_gaps(gaps: Gaps, rng: Rng, data: Data, priors: Priors, state: State, whitening: Floats) -> None:
    """`whitening` is the inverse Cholesky factor of the errors' correlation, or has no rows."""
    for j in range(len(priors.level_slot)):
        gaps.coefficients[0, j] = value_of(state.z, state.log_prior_variance, priors.level_slot[j])
        gaps.coefficients[1, j] = value_of(state.z, state.log_prior_variance, priors.drift_slot[j])
    _factor(gaps, data, state, whitening)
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


@step
def update_gaps(rng: Rng, data: Data, priors: Priors, state: State, gaps: Gaps, whitening: Floats) -> None:
    """It leaves all residuals stale. The call is by address, so that complete data compile none of this."""
    if gaps.address:
        call_each(gaps.address, (gaps,), (rng, data, priors, state, whitening))
