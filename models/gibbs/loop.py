"""The one loop of the sampler. Blocks bring the moves, and the calls that record a draw."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba import int64, none, typeof

from ..kinds import Floats, Rng
from . import law
from .jit import INTERPRETED, address_of, call_each, entry
from .scratch import Work, make_work
from .state import GROUP, Data, IncrementPrior, Moves, Priors, State, aligned, round_up, unit_steps

_RNG = typeof(np.random.default_rng(0))


class Arrays(NamedTuple):
    """What the blocks of one chain share."""

    data: Data
    priors: Priors
    state: State
    work: Work
    squares: Floats  # (M, T), the squared standardised errors, before any scale of their date
    whitening: Floats  # What the coupling tells the draw of the gaps: see `draw_gaps`.


def blank_arrays(n_dates: int) -> Arrays:
    """With no equation in them. Each block then adds its part."""
    rows, row, index = aligned(0, round_up(n_dates)), aligned(0), np.zeros(0, np.int64)
    data = Data(
        x=rows,
        y=rows,
        observed=rows,
        precision=rows,
        rounding=rows,
        first=index,
        n_dates=n_dates,
        n_common=0,
        drifting=False,
        persistent=True,
        step_variance=unit_steps(n_dates, 0.0),
        increment_prior=IncrementPrior(),
        volatility_priors=np.zeros(0, law.PRIOR),
        moves=Moves(),
    )
    priors = Priors(index, index, index, row, np.zeros(0, GROUP), index, rows, rows)
    state = State(
        row, row, rows, rows, rows, aligned(1, 1, 0), rows, aligned(0, len(law.COLUMNS)), rows, rows
    )
    return Arrays(data, priors, state, make_work(1, 1), rows, rows)


class Call(NamedTuple):
    """A `move` of the form ``function(own, rng, shared, number)``, with its first argument.

    The number is that of the sweep, or that of the draw in a call that records one.
    """

    function: Callable[..., None]
    own: Any


Located: TypeAlias = tuple[tuple[Any, Any], ...]
"""Calls with an address in the place of each function."""


class Locator:
    """Compiles calls for one type of shared arrays. The addresses hold in this process only."""

    def __init__(self, shared: tuple[Any, ...]) -> None:
        self._shared = typeof(shared)
        self._addresses: dict[Callable[..., None], int] = {}

    def __call__(self, calls: list[Call]) -> Located:
        if INTERPRETED:
            return tuple(calls)
        for function, own in calls:
            if function not in self._addresses:
                self._addresses[function] = address_of(function, none(typeof(own), _RNG, self._shared, int64))
        return tuple((self._addresses[function], own) for function, own in calls)


@entry
def run_sweeps(
    rng: Rng, shared: tuple[Any, ...], moves: Located, records: Located, sweep: int, thin: int, draws: int
) -> None:
    """Make `thin` sweeps for each of so many draws, counting from `sweep`."""
    for draw in range(draws):
        for number in range(sweep + draw * thin, sweep + (draw + 1) * thin):
            call_each(moves, (rng, shared, number))
        call_each(records, (rng, shared, draw))
