"""Conditions that some identified shocks alone must meet (Antolin-Diaz, Petrella and Rubio-Ramirez 2021)."""

from collections.abc import Sequence

import numpy as np

from ..forms.system import System, solve_rows
from ..kinds import Floats, Seed
from .arguments import choose
from .conditions import Restriction, independent
from .draws import Batch, Draws
from .identification import Identification, check_orthogonal, identifier_for

_POWERLESS = 1e-9  # A share of the effect that all shocks have on a condition.


class Drivers:
    """The driving shocks. In the future they keep the proportions of their impacts at the last date."""

    def __init__(
        self,
        draws: Draws,
        identification: Identification | None,
        shocks: str | Sequence[str] | None,
        restrictions: list[Restriction],
        random_seed: Seed,
    ) -> None:
        check_orthogonal(identification, "A scenario")
        self.identifier = identifier_for(draws, identification, None, random_seed)
        if restrictions and shocks is None:
            raise ValueError(
                f"Name the shocks that meet the conditions, among {self.identifier.names}, in shocks=. If "
                "all may, the forecast needs no identification."
            )
        if shocks is not None and not restrictions:
            raise ValueError("shocks names those that meet the conditions, but there are no conditions.")
        self.chosen = choose(shocks, self.identifier.names, "shocks")
        self.imposed = [restrictions[k] for k in independent(restrictions)]
        steps = [int(np.flatnonzero(one.weights)[-1]) + 1 for one in self.imposed]
        for count, step in enumerate(sorted(steps), 1):
            if count > step * len(self.chosen):
                raise ValueError(
                    f"Up to step {step} there are more conditions than values of the driving shocks, "
                    f"{step * len(self.chosen)}. Name more shocks, or drop conditions."
                )

    def directions(self, batch: Batch, systems: list[System]) -> Floats:
        """Orthonormal columns (S, dates, M, shocks), along which each date's independent errors may move."""
        last = batch.draws.last
        impact = self.identifier.impact(batch, batch.at(last), last)[..., self.chosen]
        return np.stack([np.linalg.qr(solve_rows(own.impact, impact))[0] for own in systems], axis=1)

    def check_power(self, root: Floats, sds: Floats) -> None:
        """From the triangular factor of their effects on the imposed conditions, and the sds of those."""
        powerless = np.abs(root.diagonal(axis1=1, axis2=2)) < _POWERLESS * sds
        if powerless.any():
            label = self.imposed[powerless.any(axis=0).argmax()].label
            raise ValueError(
                f"In some draws the driving shocks cannot meet {label}: they have no effect on it, or none "
                "that the other conditions leave free. Start it later, or name more shocks."
            )
