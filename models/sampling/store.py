"""The arrays in which the runner keeps the draws."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..blocks import Room, Window
from ..compat import Result
from ..kinds import Index


def some_draws(window: Window, index: Index) -> Window:
    """A view of every array."""
    return {name: array[index] for name, array in window.items()}


def blank_window(rooms: Mapping[str, Room], draws: int, dates: int, large_dates: int) -> Window:
    """For these rooms, of which the large ones get their own number of dates."""
    return {
        name: np.zeros((draws, *room.at(large_dates if room.large else dates)))
        for name, room in rooms.items()
    }


class Store:
    """A chain writes some draws to a *window*, and `close` then takes what is kept from it."""

    def __init__(self, draws: Window, longest_window: int) -> None:
        self.draws, self.longest_window = draws, longest_window

    def window(self, chain: int, start: int, stop: int) -> Window:
        return some_draws(self.draws, (chain, slice(start, stop)))

    def close(self, chain: int, start: int, window: Window, units: list[int] | None = None) -> None:
        """For a filled window, or part of one, from draw `start` on. Only some `units` may have run."""


class ResultStore(Store, ABC):
    """One that a whole run fills."""

    @abstractmethod
    def allocate(self) -> None: ...

    @abstractmethod
    def result(self, count: int, **attrs: Any) -> Result:
        """Of the first so many draws."""

    @abstractmethod
    def watched(self, result: Result) -> Mapping[str, xr.DataArray] | None:
        """The quantities whose convergence is checked, or None if a chain is stuck."""
