"""Errors that are normal given a scale for each date.

The graph has the scales integrated out, so every sweep draws them afresh before any move relies on them.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from .callbacks import call_scales
from .jit import move
from .lanes import copy
from .loop import Arrays


class Scales(NamedTuple):
    draw: int  # The address of the error model's function.
    constants: Floats
    shared: bool  # Whether all errors of a date have one scale. Only the first parameter then counts.
    parameter: Floats  # (M, 1), unconstrained
    scale: Floats  # (M, T), the factor on each error's standard deviation


@move
def update_error_scales(
    own: tuple[Scales, tuple[int, int], bool], rng: Rng, arrays: Arrays, sweep: int
) -> None:
    """For a range of equations. With the flag, the parameter moves too."""
    (scales, (start, stop), learn), data = own, arrays.data
    count = float(len(data.y)) if scales.shared else 1.0
    for i in range(start, 1 if scales.shared else stop):
        given = (arrays.squares[i], data.observed[i], count)
        call_scales(
            scales.draw, (rng, scales.constants, scales.parameter[i], learn, *given, data.precision[i])
        )
    if scales.shared:
        for i in range(1, len(data.precision)):
            copy(data.precision[i], data.precision[0])
    for i in range(start, stop):
        for t in range(data.n_dates):
            if data.observed[i, t]:
                scales.scale[i, t] = 1.0 / np.sqrt(data.precision[i, t])
