"""Errors that are normal given a scale for each date.

The graph has the scales integrated out, so every sweep draws them afresh before any move relies on them.
"""

from typing import NamedTuple

from ..kinds import Floats, Rng
from . import lanes
from .callbacks import call_scales
from .jit import kernel
from .lanes import WIDTH, load, store
from .scratch import Work, named_rows
from .state import Data, Regression, State


class _Dates(NamedTuple):
    square: Floats


@kernel
def update_tails(rng: Rng, data: Data, state: State, work: Work, model: Regression, learn: bool) -> None:
    """Draw one equation's scales, and with `learn` their parameter. The weight is kept up to date."""
    if not data.draw_scales:
        return
    i, square = model.equation, named_rows(_Dates, work.dates).square
    observed, precision = data.observed[i], data.precision[i]
    for t in range(0, len(square), WIDTH):
        weight = lanes.where_less(0.0, load(observed, t), load(model.weight, t) / load(precision, t), 0.0)
        store(model.weight, t, weight)
        store(square, t, weight * load(model.residual, t) * load(model.residual, t))
    call_scales(
        data.draw_scales, (rng, data.tail_prior, state.tails[i], learn, square, observed, 1.0, precision)
    )
    for t in range(0, len(square), WIDTH):
        store(model.weight, t, load(model.weight, t) * load(precision, t))


@kernel
def without_scales(out: Floats, residual: Floats, precision: Floats) -> None:
    """The errors as the volatility sees them."""
    for t in range(0, len(out), WIDTH):
        store(out, t, load(residual, t) * lanes.sqrt(load(precision, t)))
