"""A population of posterior draws, each with future variances and drift of its own."""

import math
from dataclasses import dataclass

import numpy as np

from ..kinds import Floats, Integers, Rng
from .ahead import Ahead
from .outlook import Outlook, VarianceState
from .variance_moves import move_variances

_SETTLING_SWEEPS = 20
_ACCEPTANCE = 0.35  # Of the drift's moves, at which their reach is aimed.
_MOST_DRIFT_MOVES = 12


@dataclass
class Swarm:
    rows: Integers
    """Each particle's posterior draw, among those of `ahead`."""
    outlook: Outlook
    latent: VarianceState
    ahead: Ahead | None
    drift: list[Floats]
    """The random numbers behind the coefficients' future steps, if they drift."""
    reach: float = 1.0
    """Of the drift's moves. At one, a move draws the drift afresh."""

    @classmethod
    def given_the_data(cls, rows: Integers, outlook: Outlook, ahead: Ahead | None, rng: Rng) -> "Swarm":
        """Before the outcome is known."""
        drift: list[Floats] = []
        if ahead and ahead.draws.time_varying:
            values, drift = ahead.values(rows)
            outlook = outlook._replace(values=values)
        latent = outlook.drawn or outlook.law.draw(rng)
        if outlook.drawn:
            # The moves part the copies of a draw, and settle its factors on the nodes.
            move_variances(outlook, latent, 0.0, _SETTLING_SWEEPS, rng)
        return cls(rows, outlook, latent, ahead, drift)

    def log_density(self) -> Floats:
        return self.outlook.log_density(self.latent)

    def keep(self, kept: Integers) -> None:
        self.rows, self.outlook, self.latent = self.rows[kept], self.outlook.of(kept), self.latent.of(kept)
        self.drift = [numbers[kept] for numbers in self.drift]

    def move(self, power: float, sweeps: int, rng: Rng) -> None:
        """Under the law given the data, times the outcome's density to that power."""
        move_variances(self.outlook, self.latent, power, sweeps, rng)
        if self.ahead and self.drift:
            # Where the outcome says little about the drift, one fresh draw is enough.
            for _ in range(min(math.ceil(self.reach**-3), _MOST_DRIFT_MOVES)):
                self._move_drift(self.ahead, power, rng)

    def _move_drift(self, ahead: Ahead, power: float, rng: Rng) -> None:
        values, proposal = ahead.values(self.rows, self.drift, self.reach)
        change = self.outlook._replace(values=values).log_density(self.latent) - self.log_density()
        accepted = power * change > -rng.standard_exponential(len(change))
        for present, proposed in zip((*self.outlook.values, *self.drift), (*values, *proposal), strict=True):
            present[accepted] = proposed[accepted]
        self.reach = min(1.0, self.reach * float(np.exp(accepted.mean() - _ACCEPTANCE)))
