"""The arrays in which the runner keeps the draws."""

from ..blocks import Window
from ..kinds import Index


def some_draws(window: Window, index: Index) -> Window:
    """A view of every array."""
    return {name: array[index] for name, array in window.items()}


class Store:
    """A chain writes some draws to a *window*, and `close` then takes what is kept from it."""

    def __init__(self, draws: Window, longest_window: int) -> None:
        self.draws, self.longest_window = draws, longest_window

    def window(self, chain: int, start: int, stop: int) -> Window:
        return some_draws(self.draws, (chain, slice(start, stop)))

    def close(self, chain: int, start: int, window: Window, units: list[int] | None = None) -> None:
        """For a filled window, or part of one, from draw `start` on. Only some `units` may have run."""
