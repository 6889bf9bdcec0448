"""The compiled functions through which the sampler knows a prior (see `PriorKernel`) or an error model."""

import numpy as np
from numba import boolean, float64, none, typeof

from .jit import caller

_RNG, _VECTOR, _MATRIX = typeof(np.random.default_rng(0)), float64[::1], float64[:, ::1]

DRAW = none(_RNG, _VECTOR, _VECTOR, _MATRIX)
DENSITY = float64(_VECTOR, _VECTOR, _MATRIX, _VECTOR)
LINK = none(_VECTOR, _VECTOR, _MATRIX, _VECTOR, _VECTOR)

call_draw, call_density, call_link = caller(DRAW), caller(DENSITY), caller(LINK)

SCALES = none(_RNG, _VECTOR, _VECTOR, boolean, _VECTOR, _VECTOR, float64, _VECTOR)
"""``(rng, constants, parameter, learn, square, observed, count, out)`` draws each observed date's precision.

`square` sums the squares of the `count` standardised errors that share it. With `learn`, the unconstrained
parameter moves too. Neither may depend on the precisions before.
"""
call_scales = caller(SCALES)
