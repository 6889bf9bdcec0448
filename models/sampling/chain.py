"""What the runner and the step method ask of a Markov chain, whether of a builder's model or of a user's."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..blocks import Block, Window
from ..kinds import Floats, Integers, Point, Rng


def regression_work(rows: int, cost: int, sizes: Integers) -> Floats:
    """Of one sweep of regressions with so many coefficients, each of which has this `cost`."""
    return rows * (24.0 + cost * sizes)


class Chain(ABC):
    """It holds addresses of compiled code, so it must not leave its process.

    A chain is made of *units* that can run at once: the equations if they are independent, and else one.
    """

    blocks: Sequence[Block]
    rng: Rng
    spread: Floats
    sizes: list[int]
    """For each unit, the most coefficients in one of its equations."""
    is_tuning = True
    tuned: Floats = np.zeros(0)
    """What its moves have learned while it was tuning."""

    def restore_tuning(self, tuned: Floats) -> None:
        """From a copy of `tuned`, or from none."""
        self.tuned = tuned

    @abstractmethod
    def work(self) -> Floats:
        """Of one sweep of each unit. It is counted and not timed, so that a seed fixes the draws."""

    def unit_of(self, equation: str) -> int:
        return 0

    def scatter(self) -> None:
        """Go to a starting point that differs between chains."""
        for block in self.blocks:
            block.scatter(self.rng, self.spread)

    def load(self, point: Point) -> None:
        """Set the state from the graph's value variables."""
        for block in self.blocks:
            block.load(point, self.rng)

    def dump(self) -> dict[str, Floats]:
        """The inverse of `load`."""
        return {name: value for block in self.blocks for name, value in block.dump().items()}

    @abstractmethod
    def advance(self, unit: int, window: Window, sweep: int, thin: int) -> None:
        """Make `thin` sweeps for each draw of the window, counting from `sweep`. With none, only record."""

    @abstractmethod
    def scratch(self) -> Window:
        """A window for one draw that no result will hold."""

    @abstractmethod
    def check_finite(self) -> None: ...

    @abstractmethod
    def take_randomness(self, rng: Rng) -> None:
        """From here on, `rng` alone decides the draws."""

    def advance_all(self, window: Window, sweep: int, thin: int) -> None:
        for unit in range(len(self.sizes)):
            self.advance(unit, window, sweep, thin)

    def step(self, point: Point, rng: Rng, sweep: int, count: int) -> dict[str, Floats]:
        """From one point of the graph to the next. The chain keeps nothing between steps but `tuned`."""
        self.take_randomness(rng)
        self.load(point)
        self.advance_all(self.scratch(), sweep, count)
        self.check_finite()
        return self.dump()
