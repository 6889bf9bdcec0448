"""The block that joins a builder's equations: it moves each of them in turn, given the others."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from ..blocks import Block
from ..gibbs.loop import Call, run_sweeps
from ..priors.base import Shrinkage


class Coupling(Block, ABC):
    """Its `moves` call the other blocks' `equation_moves`, and its `records` write the room `NORM`."""

    joins_equations: ClassVar[bool] = True
    loadings: Shrinkage | None = None
    """Further slots, after those of the coefficients."""

    @abstractmethod
    def measure_errors(self, equations: range) -> Call:
        """The call that writes ``arrays.squares``."""

    def runner(self, threads: int) -> Callable[..., None]:
        """`run_sweeps`, or a function like it that uses several threads."""
        return run_sweeps
