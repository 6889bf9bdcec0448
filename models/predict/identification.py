"""What a scheme of identification answers for, and the recursive one. The others are in `identify`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..forms.system import System
from ..kinds import Floats, Seed
from ..progress import progress_bar
from .arguments import choose
from .draws import Batch, Draws


class Shock(NamedTuple):
    """Under ``scale="unit"`` it moves `variable` by `sign` on impact."""

    name: str
    variable: int | None
    sign: float = 1.0


class Identifier(ABC):
    """A scheme at work on one result."""

    shocks: list[Shock]
    searches: ClassVar[bool] = False
    """Whether it takes long enough for a progress bar."""
    horizon = 0
    """How far it follows the responses of each draw at each date."""

    def __init__(self, draws: Draws) -> None:
        self.draws, self.variables = draws, draws.design.variables

    @property
    def names(self) -> list[str]:
        return [shock.name for shock in self.shocks]

    def select(self, position: int, advance: Callable[[float], None]) -> Draws | None:
        """Equally weighted draws that meet the scheme at a date, as many as the fit has; or None.

        A search calls `advance` with the share of it that is done.
        """
        return self.draws

    @abstractmethod
    def impact(self, batch: Batch, system: System, position: int) -> Floats:
        """(S, M, shocks), of one standard deviation, for a batch of the draws that were selected last.

        At another date than theirs, it is NaN for those that cannot meet the scheme there.
        """

    def report(self) -> dict[str, object]:
        """The attributes of an answer. It warns of what went badly at the dates so far."""
        return {"effective_draws": self.draws.count}


class Identification(ABC):
    """A choice for ``identification=``."""

    _orthogonal: ClassVar[bool] = True
    """Whether the shocks are uncorrelated, so that their effects add up."""

    @abstractmethod
    def _identifier(self, draws: Draws, seed: int) -> Identifier:
        """Mistakes are refused here, before any long work."""


def identifier_for(
    draws: Draws, identification: object, order: Sequence[str] | None, random_seed: Seed
) -> Identifier:
    """From the arguments that all functions share."""
    if draws.design.kind != "var":
        raise ValueError("This needs a VAR, but the result is that of a regression.")
    if identification is None:
        identification = Recursive(order)
    elif not isinstance(identification, Identification):
        raise TypeError(
            "identification must be Signs(...), LongRun(), Instrument(...), MaxShare(...), Generalized() or "
            f"None for the recursive one; got {identification!r}."
        )
    elif order is not None:
        raise ValueError("order is for recursive identification. Leave it out, or identification.")
    return identification._identifier(draws, int(np.random.default_rng(random_seed).integers(2**63)))


def selected_last(identifier: Identifier, progressbar: bool) -> tuple[Draws, dict[str, object]]:
    """The draws that meet the scheme at the last date, and the attributes of an answer."""
    with progress_bar("Identifying", 100, show=progressbar and identifier.searches, unit="%") as update:
        draws = identifier.select(identifier.draws.last, lambda share: update(int(100 * share)))
        update(100)
    attrs = identifier.report()
    assert draws, "The report refuses a scheme that no draw meets."
    return draws, attrs


def check_orthogonal(identification: object, purpose: str) -> None:
    if not getattr(identification, "_orthogonal", True):
        raise ValueError(f"{purpose} needs uncorrelated shocks, and those of {identification!r} overlap.")


def full_order(order: Sequence[str] | None, variables: Sequence[str]) -> list[int]:
    """An argument ``order`` as positions."""
    positions = choose(order, variables, "order")
    if absent := [name for i, name in enumerate(variables) if i not in positions]:
        raise ValueError(f"order must list every variable, but lacks {absent}.")
    return positions


def triangulating(effects: Floats, order: list[int]) -> tuple[Floats, Floats]:
    """The rotation that makes effects (S, M, M) lower triangular in that order, and those effects then.

    Each variable's own shock raises it.
    """
    rotation, upper = np.linalg.qr(effects[:, order].mT)
    signs, back = np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, None, :], np.argsort(order)
    return (rotation * signs)[:, :, back], (upper.mT * signs)[:, back][:, :, back]


@dataclass(frozen=True)
class Recursive(Identification):
    order: Sequence[str] | None = None

    def _identifier(self, draws: Draws, seed: int) -> Identifier:
        return _Recursive(draws, self.order)


class _Recursive(Identifier):
    def __init__(self, draws: Draws, order: Sequence[str] | None) -> None:
        super().__init__(draws)
        self.order = full_order(order, self.variables)
        self.shocks = [Shock(name, i) for i, name in enumerate(self.variables)]

    def impact(self, batch: Batch, system: System, position: int) -> Floats:
        if self.order == sorted(self.order):
            return system.impact
        return triangulating(system.impact, self.order)[1]
