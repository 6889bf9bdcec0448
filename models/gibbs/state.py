"""The arrays that kernels share.

T dates (padded with zeros to a multiple of eight), M equations, n coefficients. A *slot* is one
shrunk quantity, a constant part or a drift. A *group* is the slots that share hyperparameters.
Everything is on the scale that the prior sees.

Factors follow the equations in all that concerns a log variance. Their loadings take the last slots, and the
groups of those follow as if of M more equations.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Integers, Records
from .jit import kernel
from .lanes import WIDTH

GROUP = np.dtype(
    [
        ("start", "i8"),
        ("stop", "i8"),
        ("draw", "i8"),  # The addresses of the prior's three functions.
        ("density", "i8"),
        ("link", "i8"),
        ("continuous", "i8"),  # How many local parameters are not indicators.
        ("discrete", "i8"),
        ("linear", "i8"),
        ("local_power", "f8"),
    ]
)

VARIANCE, LOG_PSI, LOG_LAMBDA, PERSISTENCE = range(4)
"""The rows of a coefficient's steps. The first is by row of the data, the next two by date."""


class IncrementPrior(NamedTuple):
    """The constants of the dynamic triple gamma."""

    a: float = 0.0
    c: float = 0.0
    persistence: float = 0.0  # NaN if it is learned.
    alpha: float = 0.0  # With beta, of its prior.
    beta: float = 0.0


class Moves(NamedTuple):
    """The addresses of the large moves, or 0 for any that the model does not need."""

    paths: int = 0
    jointly: int = 0
    each: int = 0
    scales: int = 0
    volatility: int = 0
    increments: int = 0
    constants: int = 0
    trade: int = 0


class Data(NamedTuple):
    x: Floats  # (columns, T). In the reduced form the last M - 1 rows hold the chain's residuals.
    y: Floats  # (M, T). Both hold the chain's current missing values.
    observed: Floats  # (M, T), 0 or 1
    precision: Floats  # (M, T), a factor on each error's, and 0 where none is observed
    rounding: Floats  # (M, T), a known variance added to that of the error
    first: Integers  # (M + 1,), where each equation's coefficients start
    n_dates: int
    n_common: int  # Columns that are not contemporaneous terms.
    drifting: bool
    persistent: bool  # Whether any series is. It decides only how often a move is made.
    step_variance: Floats  # (T,), of a unit walk's step into each row: 0 between rows that share a date
    increment_prior: IncrementPrior
    volatility_priors: Records  # (M,) of law.PRIOR
    moves: Moves


class Priors(NamedTuple):
    level_slot: Integers  # (n,)
    drift_slot: Integers  # (n,)
    group_of: Integers  # (slots,)
    feature: Floats  # (slots,), what the link knows of a slot, such as its lag
    groups: Records  # (groups,) of GROUP
    first_group: Integers  # (M + 1,)
    constants: Floats  # (groups, any)
    powers: Floats  # (groups, hyperparameters): slope of the log variance; 0 for a shape, NaN if fixed


class State(NamedTuple):
    """A slot's value is ``z * exp(log_prior_variance / 2)``, so that no variance needs a floor."""

    z: Floats  # (slots,)
    log_prior_variance: Floats  # (slots,)
    local: Floats  # (slots, local parameters), unconstrained
    hyper: Floats  # (groups, hyperparameters), unconstrained
    paths: Floats  # (n, T), the walks that the drifts multiply
    steps: Floats  # (n, 4, T), or (1, 1, T) if all are unit walks
    log_variance: Floats  # (M, T)
    volatility: Floats  # (M, 3), the law.Parameters of each log variance
    mean_shift: Floats  # (M, T), added to the mean of each log variance
    step_width: Floats  # (M, T), the factor on the variance of each of its steps


class Regression(NamedTuple):
    """Some of one equation's K coefficients given everything else: residual_t ~ N(0, 1 / weight_t)."""

    equation: int
    x: Floats  # (K, T)
    paths: Floats  # (K, T)
    level_slot: Integers
    drift_slot: Integers
    residual: Floats  # (T,), kept up to date by every move
    weight: Floats  # (T,)
    coupling: Floats  # (T,), the part of the weight that comes from later equations
    gap: Floats  # (T,), the residual that those imply less the equation's own
    lean: Floats  # (T,), what correlated errors add to the residual, in its standard deviations
    # (2 K,), the weighted sums of squares of the constant parts' columns and then the drifts'. The move on
    # single coefficients writes them for those that follow it.
    information: Floats
    n_dates: int
    drifting: bool
    steps: Floats  # These coefficients' part of `State.steps`.


@kernel
def padded(size: int) -> int:
    return (size + WIDTH - 1) // WIDTH * WIDTH


@kernel
def value_of(z: Floats, log_prior_variance: Floats, slot: int) -> float:
    return z[slot] * np.exp(0.5 * log_prior_variance[slot])


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, where vector loads are fastest."""
    size = int(np.prod(shape))
    raw = np.zeros(size + WIDTH)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


def aligned_copy(values: Floats) -> Floats:
    out = aligned(*values.shape)
    out[:] = values
    return out


def unit_steps(n_dates: int, initial_variance: float) -> Floats:
    """The `step_variance` of one row for each date."""
    steps = aligned(round_up(n_dates))
    steps[:n_dates] = 1.0
    steps[0] += initial_variance
    return steps


def scaled_steps(unit: Floats, log_psi: Floats | None) -> Floats:
    """Those variances (..., K, rows) under scales (..., dates, K), or (1, rows) without any."""
    if log_psi is None:
        return unit[None]
    psi = np.exp(log_psi.mT).take(np.cumsum(unit > 0) - 1, axis=-1)
    return np.where(unit > 0, psi + (unit - 1), 0.0)


def dated_steps(n_dates: int, initial_variance: float, log_psi: Floats | None) -> Floats:
    """The same with one row for each date, as (..., dates, K or 1)."""
    return scaled_steps(unit_steps(n_dates, initial_variance)[:n_dates], log_psi).mT


def stacked(first: Floats, second: Floats) -> Floats:
    return aligned_copy(np.concatenate([first, second]))


def by_date(values: Floats) -> Floats:
    """(T, k) as the kernels' (k, padded T)."""
    out = aligned(values.shape[1], round_up(len(values)))
    out[:, : len(values)] = values.T
    return out


def round_up(size: int) -> int:
    """`padded`, for Python."""
    return -(-size // WIDTH) * WIDTH
