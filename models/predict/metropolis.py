"""Metropolis steps on the random numbers behind a simulation, with one chain for each draw.

A proposal leaves the numbers' own law as it is, so the ratio of the likelihoods decides. Normal numbers take
the step of Cotter, Roberts, Stuart and White (2013), which needs no shorter steps in more dimensions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..data.design import Floats

_STEPS = (1.0, 0.6, 0.4, 0.6, 0.25, 0.4, 0.6, 0.15)  # Taken in turn. 1 forgets the state.
_FRESH, _WARM_UP = 8, 32
_SETTLED = 0.1  # A rise in the mean log likelihood, over the later half of the sweeps, that is of no account.
_FEWEST_MOVES = 3


class Numbers:
    """Stands in for a generator. Each call gives numbers (S, .) one step from those it gave ``earlier``."""

    def __init__(self, rng: np.random.Generator, earlier: list[Any], step: float) -> None:
        self.rng, self.earlier, self.step = rng, earlier, step
        self.given: list[Any] = []

    @property
    def is_fresh(self) -> bool:
        return self.step == 1

    def __getattr__(self, law: str) -> Callable[..., Any]:
        def draw(*arguments: Any) -> Any:
            new = getattr(self.rng, law)(*arguments)
            if not self.is_fresh:
                old = self.earlier[len(self.given)]
                if law == "standard_normal":
                    new = np.sqrt(1 - self.step**2) * old + self.step * new
                else:
                    new = np.where(self.rng.random(new.shape) < self.step**2, new, old)
            self.given.append(new)
            return new

        return draw


class Outcome(NamedTuple):
    numbers: Numbers
    """Gives the chains' last states."""
    moved: Any
    """Whether each chain took a few steps since it was last checked."""
    settled: bool


def run_chains(log_likelihood: Callable[[Numbers], Floats], rng: np.random.Generator, most: int) -> Outcome:
    """The sweeps are doubled, up to ``most``, while the chains as a whole still climb."""
    first = Numbers(rng, [], 1.0)
    current, state = log_likelihood(first), first.given
    halfway, moves, end = current, np.zeros(len(current)), most
    for sweep in range(1, most + 1):
        proposal = Numbers(rng, state, 1.0 if sweep < _FRESH else _STEPS[sweep % len(_STEPS)])
        proposed = log_likelihood(proposal)
        taken = np.log(rng.random(len(current))) < proposed - current
        for old, new in zip(state, proposal.given, strict=True):
            old[taken] = new[taken]
        current, moves = np.where(taken, proposed, current), moves + taken
        if sweep == end:
            moved, settled = moves >= _FEWEST_MOVES, _has_settled(current - halfway)
            if settled and moved.mean() > 0.95:
                break
        if sweep == end or (sweep == _WARM_UP and 2 * sweep <= most):
            halfway, moves, end = current, 0 * moves, 2 * sweep if 4 * sweep <= most else most
    return Outcome(Numbers(rng, state, 0.0), moved, settled)


def _has_settled(rise: Floats) -> bool:
    """In equilibrium the rise is symmetric about zero. Clipping keeps that, and tames a few wild chains."""
    rise = np.clip(np.nan_to_num(rise), -10, 10)
    return bool(rise.mean() < max(_SETTLED, 2 * rise.std() / np.sqrt(len(rise))))
