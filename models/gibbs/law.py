"""What the moves know of a volatility model.

    h_t = mean + mean_shift_t + s_t,    s_t = persistence s_(t-1) + scale N(0, step_width_t)

The shifts are 0 and the widths 1 unless another block writes them. The moves that only the correlation and
factor forms make assume that none does.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba import float64, from_dtype

from ..kinds import Floats
from .jit import caller, kernel

PRIOR = np.dtype(
    [
        ("changes", "i8"),  # If not, there is no scale, and exp(mean) is InverseGamma(shape, rate).
        ("stationary", "i8"),  # If not, the persistence is 1 and the path starts from the mean.
        ("shape", "f8"),
        ("rate", "f8"),
        ("mean", "f8"),  # The normal prior of a changing log variance's mean.
        ("sd", "f8"),
        ("density", "i8"),  # The address of the model's log prior density.
        ("constants", "f8", 4),  # Whatever else that needs.
    ]
)
VolatilityPrior: TypeAlias = Any
"""One equation's record of type PRIOR."""

LOG_PRIOR = float64(from_dtype(PRIOR), float64, float64, float64)
_call_log_prior = caller(LOG_PRIOR)


class Parameters(NamedTuple):
    """Unconstrained, as in the graph."""

    mean: float
    logit: float  # Of (persistence + 1) / 2.
    log_scale: float


MEAN, PERSISTENCE, SCALE = COLUMNS = (0, 1, 2)
"""Where they lie in a row of ``State.volatility``."""


@kernel
def read_parameters(row: Floats) -> Parameters:
    return Parameters(row[MEAN], row[PERSISTENCE], row[SCALE])


@kernel
def write_parameters(row: Floats, parameters: Parameters) -> None:
    row[MEAN], row[PERSISTENCE], row[SCALE] = parameters


@kernel
def log_prior(prior: VolatilityPrior, parameters: Parameters) -> float:
    return _call_log_prior(prior.density, (prior, parameters.mean, parameters.logit, parameters.log_scale))


@kernel
def dynamics(prior: VolatilityPrior, logit: float) -> tuple[float, float]:
    """The persistence, and the first date's variance in units of the innovation's."""
    if prior.stationary:
        return np.tanh(0.5 * logit), np.cosh(0.5 * logit) ** 2
    return 1.0, 1.0
