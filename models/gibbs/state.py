"""The arrays that kernels share.

T dates (padded with zeros to a multiple of eight), M equations, n coefficients. A *slot* is one
shrunk quantity, a constant part or a drift. A *group* is the slots that share hyperparameters.
Everything is on the scale that the prior sees.
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import Floats, Integers, kernel
from .lanes import WIDTH

CONSTANT, STOCHASTIC, RANDOM_WALK = range(3)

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


class VolatilityPrior(NamedTuple):
    kind: int
    mean: float = 0.0
    sd: float = 1.0
    a: float = 1.0  # The persistence's Beta(a, b), or the constant variance's InverseGamma(a, b).
    b: float = 1.0
    scale: float = 1.0


class Data(NamedTuple):
    x: Floats  # (columns, T). In the reduced form the last M - 1 rows hold the chain's residuals.
    y: Floats  # (M, T)
    observed: Floats  # (M, T), 1 or 0
    rounding: Floats  # (M, T), a known variance added to that of the error
    first: Integers  # (M + 1,), where each equation's coefficients start
    n_dates: int
    n_common: int  # Columns that are not contemporaneous terms.
    drifting: bool
    initial_variance: float
    volatility_priors: Floats  # (M, 6), the fields of each equation's VolatilityPrior
    concentration: float  # Of the LKJ prior.


class Priors(NamedTuple):
    level_slot: Integers  # (n,)
    drift_slot: Integers  # (n,)
    group_of: Integers  # (slots,)
    feature: Floats  # (slots,), what the link knows of a slot, such as its lag
    groups: Any  # (groups,) of GROUP
    first_group: Integers  # (M + 1,)
    constants: Floats  # (groups, any)
    powers: Floats  # (groups, hyperparameters): slope of the log variance; 0 for a shape, NaN if fixed


class State(NamedTuple):
    """A slot's value is ``z * exp(log_prior_variance / 2)``, so that no variance needs a floor."""

    z: Floats  # (slots,)
    log_prior_variance: Floats  # (slots,)
    local: Floats  # (slots, local parameters), unconstrained
    hyper: Floats  # (groups, hyperparameters), unconstrained
    paths: Floats  # (n, T), unit random walks
    log_variance: Floats  # (M, T)
    volatility: Floats  # (M, 3): mean, logit of (persistence + 1) / 2, log scale
    partial: Floats  # (M, M), logits of (partial correlation + 1) / 2 below the diagonal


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
    n_dates: int
    drifting: bool
    initial_variance: float


class Work(NamedTuple):
    """Scratch space. Nothing in it outlives a move, apart from `regression`."""

    regression: Floats  # (4, T): residual, weight, coupling, gap
    dates: Floats  # (8, T)
    slots: Floats  # (8, slots of an equation)
    table: Floats  # Flat, room for (3, T + 1, K) and for (3, T, 16).
    matrix: Floats  # Flat, room for (2 K, 2 K).
    pool: Floats  # (any, local parameters)
    trial: Floats  # (any, local parameters)


@kernel
def volatility_prior(data: Data, equation: int) -> VolatilityPrior:
    row = data.volatility_priors[equation]
    return VolatilityPrior(int(row[0]), row[1], row[2], row[3], row[4], row[5])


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


def round_up(size: int) -> int:
    """`padded`, for Python."""
    return -(-size // WIDTH) * WIDTH


def make_work(n_dates: int, n_regressors: int, n_local: int = 1, n_hyper: int = 1) -> Work:
    dates, width = round_up(n_dates), round_up(n_regressors)
    return Work(
        regression=aligned(4, dates),
        dates=aligned(8, dates),
        slots=aligned(8, round_up(max(2 * width + WIDTH, n_hyper))),
        table=aligned(3 * (dates + 1) * max(width, 2 * WIDTH)),
        matrix=aligned((2 * width + WIDTH) ** 2),
        pool=aligned(4 * width + 10 * WIDTH, n_local),
        trial=aligned(2 * width + WIDTH, n_local),
    )
