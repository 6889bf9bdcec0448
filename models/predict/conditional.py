"""Futures that meet conditions (Waggoner and Zha 1999; Antolin-Diaz, Petrella and Rubio-Ramirez 2021).

Given its future coefficients and volatilities, a draw's restricted values are m + D u, for standard normal
shocks u, and conditioning is a projection of u. Those parameters are drawn first, by a Markov chain, with u
integrated out. The posterior draws keep their equal weights. In a scenario u moves only along the driving
shocks, and the parameters do not adapt.
"""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from ..data.design import Floats
from ..forms.system import System, times
from ..notices import warn
from ..progress import progress_bar
from .conditions import Restriction, independent, stated_conditions
from .draws import Draws
from .future import Future
from .metropolis import Numbers, run_chains
from .moments import loadings_of
from .scenarios import Drivers

_IMPLAUSIBLE, _FEW = 0.01, 0.9
_CHUNK = 2**20  # Numbers in the matrices D that are held at once.


class _Effects(NamedTuple):
    rows: slice
    of_all: Floats
    """D, (., q, dates M)."""
    driven: Floats
    """Those of the shocks that may move, on the imposed conditions."""
    directions: Floats | None


def _by_condition(effects: Floats) -> Floats:
    """(., dates, q, shocks) as (., q, dates shocks)."""
    return effects.swapaxes(1, 2).reshape(len(effects), effects.shape[2], -1)


class Conditioning:
    """Makes each block's future meet the restrictions, and keeps for each draw how hard that was."""

    def __init__(
        self, draws: Draws, restrictions: list[Restriction], sweeps: int, drivers: Drivers | None
    ) -> None:
        self.restrictions, self.imposed, self.drivers = restrictions, independent(restrictions), drivers
        self.simulated = (not draws.is_steady or bool(draws.tails)) and not drivers
        self.sweeps, self.settled, self.moved = sweeps, True, np.ones(draws.count, bool)
        self.mean = np.column_stack([np.broadcast_to(one.mean, draws.count) for one in restrictions])
        self.sd = np.array([one.sd for one in restrictions])
        # Shocks after the last restricted date stay as they are.
        self.reach = 1 + max(np.flatnonzero(one.weights)[-1] for one in restrictions)
        self.weights = np.zeros((self.reach, len(restrictions), len(draws.design.variables)))
        for k, one in enumerate(restrictions):
            self.weights[:, k, one.variable] = one.weights[: self.reach]
        # Sums over so many unconditional futures of the parameters.
        self.count, self.tail = np.zeros((2, draws.count))
        self.rank = np.zeros((draws.count, len(restrictions)))

    def meet(self, futures: Iterator[Future], progressbar: bool) -> Iterator[Future]:
        show, done = progressbar and self.simulated, 0.0
        with progress_bar("Conditioning", len(self.moved), show=show, unit="draws") as update:

            def advance(draws: float) -> None:
                nonlocal done
                update(round(done := done + draws))

            for future in futures:
                yield self._meet(future, advance)
                advance(int(np.count_nonzero(self.count)) - done)

    def _meet(self, future: Future, advance: Callable[[float], None]) -> Future:
        """Each use of random numbers has its own stream, so that scenarios with one seed share them."""
        for_targets, for_systems = future.rng.spawn(2)
        # In the order of a plain forecast, which is then the baseline of a scenario.
        free = [(system, future.shocks(step)) for step, system in enumerate(future.systems())]
        systems, shocks = [system for system, _ in free], np.stack([own for _, own in free], axis=1)
        targets = self.mean[future.block.rows] + self.sd * for_targets.standard_normal(
            (len(shocks), len(self.sd))
        )
        with np.errstate(over="ignore", invalid="ignore"):
            if self.simulated:
                systems = self._systems(future, targets, for_systems, advance)
            else:
                self._log_density(future, systems, targets, record=True)
            gaps = targets - self._restricted(future.decided(systems, shocks), systems, noise=True)
            for rows, _, driven, directions in self._effects(future, systems):
                basis, root = np.linalg.qr(driven.mT)
                change = times(basis, _whitened(root, gaps[rows, self.imposed]))
                change = change.reshape(len(change), self.reach, -1)
                shocks[rows, : self.reach] += change if directions is None else times(directions, change)
        return future.decided(systems, shocks)

    def _systems(
        self, future: Future, targets: Floats, rng: np.random.Generator, advance: Callable[[float], None]
    ) -> list[System]:
        """A draw of the future's, given the targets."""

        def simulate(numbers: Any) -> list[System]:
            other = copy.copy(future)
            other.rng = numbers
            return list(other.systems())

        def log_density(numbers: Numbers) -> Floats:
            advance(len(targets) / (self.sweeps + 1))
            return self._log_density(future, simulate(numbers), targets, record=numbers.is_fresh)

        outcome = run_chains(log_density, rng, self.sweeps)
        self.moved[future.block.rows], self.settled = outcome.moved, self.settled and outcome.settled
        return simulate(outcome.numbers)

    def _log_density(self, future: Future, systems: list[System], targets: Floats, *, record: bool) -> Floats:
        """Of the targets. To ``record`` their quantiles, the systems must be an unconditional draw."""
        gaps = targets - self._restricted(future, systems, noise=False)
        (distance, log_scale), sds = np.empty((2, len(gaps))), np.empty(gaps.shape)
        for rows, effects, driven, _ in self._effects(future, systems):
            root: Any = np.linalg.qr(driven.mT, mode="r")
            if self.drivers:
                self.drivers.check_power(root, effects[:, self.imposed])
            distance[rows] = np.sum(_whitened(root, gaps[rows, self.imposed]) ** 2, axis=1)
            log_scale[rows] = np.log(np.abs(root.diagonal(axis1=1, axis2=2))).sum(axis=1)
            if record:
                sds[rows] = np.sqrt(np.einsum("sqk,sqk->sq", effects, effects))
        if record:
            self.count[future.block.rows] += 1
            self.tail[future.block.rows] += np.nan_to_num(special.chdtrc(len(self.imposed), distance))
            self.rank[future.block.rows] += special.ndtr(gaps / sds)
        # A path that has overflowed meets no condition.
        return np.nan_to_num(-distance / 2 - log_scale, nan=-np.inf, neginf=-np.inf)

    def _restricted(self, future: Future, systems: list[System], *, noise: bool) -> Floats:
        """The restricted values (S, q) along a path."""
        path = zip(self.weights, future.run(systems, noise=noise), strict=False)
        return np.sum([(future.center + y) @ weights.T for weights, (_, y) in path], axis=0)

    def _effects(self, future: Future, systems: list[System]) -> Iterator[_Effects]:
        """For some of the block's draws at a time."""
        directions = self.drivers.directions(future.block, systems[: self.reach]) if self.drivers else None
        size = max(1, _CHUNK // self.weights.size)
        for first in range(0, len(future.beta), size):
            rows = slice(first, first + size)
            some = [system.of(rows) for system in systems[: self.reach]]
            loadings = loadings_of(some, future.block.draws.lag_columns, self.weights)
            pairs = zip(loadings[::-1], some, strict=True)
            effects = np.stack([loading @ system.impact for loading, system in pairs], axis=1)
            own = None if directions is None else directions[rows]
            driven = effects[:, :, self.imposed] if own is None else effects[:, :, self.imposed] @ own
            yield _Effects(rows, _by_condition(effects), _by_condition(driven), own)

    def report(self, paths: xr.Dataset, kept: Any) -> xr.Dataset:
        """Add the conditions and their diagnostics over the draws ``kept``, and warn of those."""
        rank = np.nanmean((self.rank / self.count[:, None])[kept], axis=0)
        plausibility, moved = float((self.tail / self.count)[kept].mean()), self.moved[kept]
        if plausibility < _IMPLAUSIBLE:
            worst = np.abs(rank - 0.5).argmax()
            warn(
                "The model finds these conditions implausible: the chance of shocks as large as they need is "
                f"{plausibility:.1g}. By itself the most extreme is {self.restrictions[worst].label}, with "
                f"{rank[worst]:.1%} of unconditional forecasts below it. Check the units; a level needs "
                "models.Condition with level=True."
            )
        if moved.mean() < _FEW or not self.settled:
            fault = (
                f"leave few effective draws, {moved.sum()} of {len(moved)}: in the others"
                if moved.mean() < _FEW
                else "are hard to meet:"
            )
            warn(
                f"The conditions {fault} the future volatilities and coefficients had not adapted to them "
                f"after {self.sweeps} sweeps. The paths meet them, but the other forecasts may be off. Raise "
                "sweeps, or use fewer conditions."
            )
        paths = paths.merge(stated_conditions(self.restrictions)).assign(condition_rank=("condition", rank))
        return paths.assign_attrs(plausibility=plausibility, effective_draws=int(moved.sum()))


def _whitened(root: Floats, gaps: Floats) -> Floats:
    """R^-T gaps for D' = QR. Squaring D would lose the digits of an explosive draw."""
    white = np.empty(gaps.shape)
    with np.errstate(divide="ignore"):
        for k in range(gaps.shape[1]):
            white[:, k] = (gaps[:, k] - np.einsum("sj,sj->s", root[:, :k, k], white[:, :k])) / root[:, k, k]
    return white
