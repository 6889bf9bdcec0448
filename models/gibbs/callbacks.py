"""The three compiled functions through which the sampler knows a prior; see `priors.PriorKernel`."""

import numpy as np
from numba import float64, none, typeof

from .jit import caller

_RNG, _VECTOR, _MATRIX = typeof(np.random.default_rng(0)), float64[::1], float64[:, ::1]

DRAW = none(_RNG, _VECTOR, _VECTOR, _MATRIX)
DENSITY = float64(_VECTOR, _VECTOR, _MATRIX, _VECTOR)
LINK = none(_VECTOR, _VECTOR, _MATRIX, _VECTOR, _VECTOR)

call_draw, call_density, call_link = caller(DRAW), caller(DENSITY), caller(LINK)
