"""The signatures of what kernels call by address: a prior (see `PriorKernel`), an error model, or a move."""

import numpy as np
from numba import boolean, float64, none, typeof

from .jit import caller
from .loop import blank_arrays
from .numba_internals import Signature
from .state import Regression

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


def _move_signature() -> Signature:
    """From records of the right types."""
    data, priors, state, work, rows, _ = blank_arrays(1)
    row, index = state.z, data.first
    model = Regression(0, rows, rows, index, index, row, row, row, row, row, row, 0, True, state.steps)
    return none(_RNG, *map(typeof, (data, model, priors, state, work)), float64)


MOVE = _move_signature()
"""``(rng, data, model, priors, state, work, setting)``. Each move says what its setting means."""
call_move = caller(MOVE)
