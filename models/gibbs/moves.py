"""The moves on one regression, which all forms and users' models share. Each is compiled and cached apart."""

from .callbacks import MOVE
from .collapsed import update_each
from .increments import update_increments
from .integrated import update_paths
from .jit import address_of
from .regression import update_jointly
from .scales import update_scales
from .state import Moves
from .volatility import update_volatility


def located_moves(drifting: bool, volatility: bool, increments: bool) -> Moves:
    """Compile those that a model needs."""
    return Moves(
        paths=address_of(update_paths, MOVE) if drifting else 0,
        jointly=address_of(update_jointly, MOVE),
        each=address_of(update_each, MOVE),
        scales=address_of(update_scales, MOVE),
        volatility=address_of(update_volatility, MOVE) if volatility else 0,
        increments=address_of(update_increments, MOVE) if increments else 0,
    )
