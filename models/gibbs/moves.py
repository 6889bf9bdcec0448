"""The moves on one regression, which all forms and users' models share. Each is compiled and cached apart."""

import numpy as np
from numba import float64, none, typeof

from . import law
from .collapsed import update_each
from .integrated import update_paths
from .jit import address_of, caller
from .regression import update_jointly
from .scales import update_scales
from .scratch import make_work
from .state import GROUP, Data, Moves, Priors, Regression, State
from .volatility import update_volatility


def _signature() -> object:
    """From records of the right types."""
    row, rows, index = np.zeros(1), np.zeros((1, 1)), np.zeros(1, np.int64)
    laws = np.zeros(1, law.PRIOR)
    data = Data(rows, rows, rows, rows, rows, index, 0, 0, True, row, laws, 0, row, Moves())
    model = Regression(0, rows, rows, index, index, row, row, row, row, 0, True, row)
    priors = Priors(index, index, index, row, np.zeros(1, GROUP), index, rows, rows)
    state = State(row, row, rows, rows, rows, rows, rows, rows, rows)
    arguments = (np.random.default_rng(0), data, model, priors, state, make_work(1, 1))
    return none(*map(typeof, arguments), float64)


MOVE = _signature()
"""``(rng, data, model, priors, state, work, setting)``. Each move says what its setting means."""
call_move = caller(MOVE)


def located_moves(drifting: bool, volatility: bool) -> Moves:
    """Compile those that a model needs."""
    return Moves(
        paths=address_of(update_paths, MOVE) if drifting else 0,
        jointly=address_of(update_jointly, MOVE),
        each=address_of(update_each, MOVE),
        scales=address_of(update_scales, MOVE),
        volatility=address_of(update_volatility, MOVE) if volatility else 0,
    )
