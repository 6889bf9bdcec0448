"""A block: one part of a model, with its state, its moves and its variables in the result."""

from collections.abc import Iterable
from copy import copy
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ..gibbs.loop import Arrays, Call
from ..gibbs.record import Copy, record_copy
from ..kinds import Floats, Integers, Point, Rng
from .parameter import Parameter

Kind = TypeVar("Kind")

Window: TypeAlias = dict[str, Floats]
"""What the blocks keep of some draws, by the names of their `Room`. The draws are the leading axes."""

Variables: TypeAlias = dict[str, tuple[tuple[str, ...], Floats]]
"""Variables of the result by name, each with its dims after chain and draw."""


class Room(NamedTuple):
    """An array that each draw keeps."""

    shape: tuple[int, ...]
    owners: Integers | None = None
    """If it has a first axis of dates before that shape: the equation of each element of its last axis."""
    large: bool = False
    """Whether its dates are so dear to record that a window has them only where they are needed."""

    @property
    def by_date(self) -> bool:
        return self.owners is not None

    def at(self, dates: int) -> tuple[int, ...]:
        """Its shape, if so many dates are kept."""
        return (dates, *self.shape) if self.by_date else self.shape


class Kept(NamedTuple):
    """A matrix of the state that each draw keeps transposed, with its rows last."""

    source: Floats
    columns: range
    by_date: bool = False
    offset: Floats | float = 0.0
    owners: Integers | None = None
    """The equation of each row, in ascending order. By default each has one row."""

    @property
    def equations(self) -> Integers:
        return np.arange(len(self.source)) if self.owners is None else self.owners


class Block:
    """A block is made with its part of the graph, and holds plain data. Each chain works on its own copy.

    Every method has a default that does nothing, so a block defines only what concerns it. The state is on
    the scale that the prior sees, and in the coordinates of the graph's value variables.
    """

    joins_equations: ClassVar[bool] = False
    """Whether it makes the equations depend on each other, so that they cannot be sampled apart."""
    reads_errors: ClassVar[bool] = False
    """Whether its moves read ``arrays.squares``, which a sweep then writes first."""

    arrays: Arrays
    """Of the chain that this copy belongs to."""

    @property
    def parameters(self) -> list[Parameter]:
        """Its random variables in the graph."""
        return []

    # The state.

    def extend(self, arrays: Arrays) -> Arrays:
        """Allocate the state for one chain, and add to the shared arrays what other moves must see."""
        return arrays

    def scatter(self, rng: Rng, spread: Floats) -> None:
        """Go to a starting point that differs between chains. `spread` is each response's, if known."""

    def load(self, point: Point, rng: Rng) -> None:
        """Set the state from the graph's value variables."""

    def dump(self) -> dict[str, Floats]:
        """The inverse of `load`."""
        return {}

    @property
    def restart_variables(self) -> list[str]:
        """Those of a result that `restart` cannot do without."""
        return [parameter.name for parameter in self.parameters]

    def restart(self, draw: xr.Dataset, time: pd.Index, rng: Rng) -> None:
        """Set the state from one draw of an earlier fit, which may have had other dates than `time`."""

    def overflowed(self) -> list[int]:
        """The equations in which its state is not finite."""
        return []

    # The moves.

    @property
    def equation_moves(self) -> list[str]:
        """The fields of `Moves` that the coupling must be able to call on an equation."""
        return []

    def moves(self, equations: range) -> list[Call]:
        """Its part of a sweep over these equations. The blocks move in the order of their list."""
        return []

    def auxiliary_draws(self, equations: range) -> list[Call]:
        """These draw what the result keeps but the graph integrates out, and move nothing else."""
        return []

    # The result.

    def kept(self) -> dict[str, Kept]:
        return {}

    def rooms(self) -> dict[str, Room]:
        return {
            name: Room((len(kept.source),), kept.equations)
            if kept.by_date
            else Room((len(kept.columns), len(kept.source)))
            for name, kept in self.kept().items()
        }

    def records(self, window: Window, equations: range) -> list[Call]:
        """The calls that write its rooms, for these equations."""
        calls = []
        for name, kept in self.kept().items():
            start, stop = 0, len(kept.source)
            if len(equations) < len(self.arrays.data.y):
                start, stop = kept.equations.searchsorted([equations.start, equations.stop]).tolist()
            offset = kept.offset + np.zeros(len(kept.source))
            calls.append(
                Call(record_copy, Copy(kept.source, start, stop, kept.columns.stop, offset, window[name]))
            )
        return calls

    def variables(self, window: Window) -> Variables:
        """What the leave-one-out terms read."""
        return {}

    def further_variables(self, window: Window) -> Variables:
        """What only the finished result holds."""
        return {}

    @property
    def computed_size(self) -> int:
        """How many numbers its variables have in one draw, beyond those in its rooms."""
        return 0

    def describe(self, constant: xr.Dataset) -> None:
        """Add to the result's description what the readers need to know of this block."""

    def watch(self, last: xr.Dataset, quantities: dict[str, xr.DataArray]) -> None:
        """Add the identified quantities whose convergence is checked, from the posterior at its last date."""


def block_of(blocks: Iterable[Block], kind: type[Kind]) -> Kind:
    """The first of this class."""
    return next(block for block in blocks if isinstance(block, kind))


def attached(blocks: Iterable[Block], arrays: Arrays) -> tuple[list[Block], Arrays]:
    """Copies of the blocks for one chain, and the arrays that those share."""
    copies = [copy(block) for block in blocks]
    for block in copies:
        arrays = block.extend(arrays)
    for block in copies:
        block.arrays = arrays
    return copies, arrays
