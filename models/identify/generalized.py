"""Shocks that need no ordering, because they are allowed to overlap."""

from dataclasses import dataclass

from ..forms.system import System
from ..kinds import Floats
from ..predict.draws import Batch, Draws
from ..predict.identification import Identification, Identifier, Shock

OVERLAP = "shocks_overlap"
"""The attribute of answers that says so."""


@dataclass(frozen=True)
class Generalized(Identification):
    """Each variable's error, with the moves of the others that usually come with it (Pesaran and Shin 1998).

    That is the recursive shock of a variable that is ordered first. The shocks are correlated, so their
    variance shares add up to more or less than one, and they give no history or scenario.

    Examples
    --------
    >>> models.impulse_responses(idata, 20, identification=models.Generalized())
    """

    _orthogonal = False

    def _identifier(self, draws: Draws, seed: int) -> Identifier:
        return _Generalized(draws)


class _Generalized(Identifier):
    def __init__(self, draws: Draws) -> None:
        super().__init__(draws)
        self.shocks = [Shock(name, i) for i, name in enumerate(self.variables)]

    def report(self) -> dict[str, object]:
        return super().report() | {OVERLAP: 1}

    def impact(self, batch: Batch, system: System, position: int) -> Floats:
        return system.impact @ system.impact.mT / system.error_sizes()[:, None]
