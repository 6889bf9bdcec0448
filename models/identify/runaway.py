"""Draws whose historical decomposition explodes.

In levels most draws may have a root slightly above one, often to no effect. So a draw runs away only if it
has such a root and its parts, which cancel, also outgrow the data.
"""

import numpy as np
from numpy.typing import NDArray

from ..kinds import Floats, Integers
from ..predict.draws import Draws
from ..predict.explosive import has_large_root
from ..weights import resampled
from .dynamics import unit_free_slopes

RANGES = 2
"""How many times the range of a series the shocks' parts may reach."""


def runaway_draws(draws: Draws, peaks: Floats, first: int) -> NDArray[np.bool_]:
    """`peaks` (S, M) are the largest absolute parts from the date numbered `first` on."""
    # Negated, so that an overflow counts too.
    large = ~(peaks <= RANGES * np.ptp(draws.typical, axis=0)).all(axis=1)
    runaway = np.zeros(draws.count, bool)
    for position in range(first if draws.time_varying else draws.last, draws.last + 1):
        for batch in draws.batches(np.flatnonzero(large & ~runaway)):
            runaway[batch.rows] = has_large_root(unit_free_slopes(batch, batch.at(position)))
    return runaway


def replacements(runaway: NDArray[np.bool_]) -> Integers:
    """For each place, the draw to put there: its own, or for a runaway one of the others, evenly spread."""
    rows = np.arange(len(runaway))
    if runaway.any():
        rows[runaway] = resampled(np.where(runaway, 0.0, 1.0), int(runaway.sum()), seed=0)
    return rows
