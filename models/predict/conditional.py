"""Futures that meet conditions (Waggoner and Zha 1999; Antolin-Diaz, Petrella and Rubio-Ramirez 2021).

The posterior draws and their future parameters are chosen first. Given those, the restricted values are
linear in standard normal errors, of the future and of the ragged end, and conditioning is a projection. In a
scenario only the driving shocks move: a policy that is imagined is no evidence on parameters or on the past.
"""

import copy
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from ..components.gaps.labels import MISSING, gap_coords
from ..forms.system import System, times
from ..kinds import Flags, Floats, Rng
from ..notices import AccuracyWarning, say, warn
from ..progress import progress_bar
from .conditions import Restriction, stated_conditions
from .draws import Draws
from .explosive import explosive_draws
from .future import Future, futures
from .numbers import Numbers
from .plausibility import ranks_and_tails
from .ragged import Gaussian
from .restricted import Restricted, whitened
from .revised import Revised
from .scenarios import Drivers
from .selection import Selection

_IMPLAUSIBLE = 0.01


class Unconditioned:
    """Where the paths of a plain forecast come from.

    Attributes
    ----------
    draws
        Those of the paths.
    stable
        Which paths to keep, if explosive ones are to be dropped.
    resamples
        Whether the `draws` were chosen anew from those that were given.
    """

    def __init__(self, draws: Draws, exog: Floats, stable: Flags | None) -> None:
        self.draws, self.exog, self.stable, self.resamples = draws, exog, stable, False

    def futures(self, rng: Rng) -> Iterator[Future]:
        return futures(self.draws, self.exog, rng)

    def annotate(self, paths: xr.Dataset) -> xr.Dataset:
        """Add what belongs to each path, once they have been run."""
        return paths

    def report(self, paths: xr.Dataset) -> xr.Dataset:
        """Add what holds for all the paths that are kept."""
        return paths


class Conditioning(Unconditioned):
    """Chooses the draws for the restrictions that `read` gives. `futures` moves their ragged ends."""

    draws: Revised

    def __init__(
        self,
        draws: Draws,
        read: Callable[[Draws], list[Restriction]],
        exog: Floats,
        drivers: Drivers | None,
        stable: Flags | None,
        sweeps: int,
        progressbar: bool,
        rng: Rng,
    ) -> None:
        super().__init__(draws, exog, stable)
        self.restricted = restricted = Restricted(draws, read)
        self.drivers, self.resamples = drivers, drivers is None
        pool = np.arange(draws.count) if stable is None else np.flatnonzero(stable)
        # Streams of their own leave `rng` to the shocks, which are then those of a plain forecast.
        for_targets, for_ranks, self.rng = np.random.default_rng(copy.deepcopy(rng).integers(2**63)).spawn(3)
        self.offsets = restricted.sd * for_targets.standard_normal(restricted.means.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            free = futures(draws, exog[: restricted.reach], for_ranks)
            ranks, tails = ranks_and_tails(restricted, free, self.offsets, drivers)
            self.rank, self.plausibility = np.nanmean(ranks[pool], axis=0), float(tails[pool].mean())
            if drivers:
                self.selection, self.draws = None, Revised(draws, np.arange(draws.count), {})
                return
            slow = not draws.is_steady or draws.errors.is_random
            with progress_bar("Conditioning", 100, show=progressbar and slow, unit="%") as update:
                chosen = Selection(draws, restricted, exog, self.offsets, pool, sweeps, self.rng)
                for power in chosen.stages():
                    update(int(100 * power))
        self.selection, self.offsets = chosen, chosen.offsets
        self.draws = chosen.revised(chosen.particles.source, chosen.particles.repeat(slice(None)))
        if stable is not None and chosen.smoothing:
            self.stable = stable & ~explosive_draws(self.draws)

    def futures(self, rng: Rng) -> Iterator[Future]:
        for future in super().futures(rng):
            # In the order of a plain forecast, which is then the baseline of a scenario.
            free = [(system, future.shocks(step)) for step, system in enumerate(future.systems())]
            systems, shocks = [system for system, _ in free], np.stack([own for _, own in free], axis=1)
            with np.errstate(over="ignore", invalid="ignore"):
                if self.selection:
                    future = self._given_all(self.selection, future, shocks)
                else:
                    future = self._driven(future, systems, shocks)
            yield future

    def _given_all(self, selection: Selection, free: Future, shocks: Floats) -> Future:
        """All shocks and the ragged end meet the conditions, under the particles' future parameters."""
        restricted, batch, particles = self.restricted, free.batch, selection.particles
        earlier = [own[batch.rows] for own in particles.numbers[bool(selection.smoothing) :]]
        future = Future(batch, self.exog, Numbers(self.rng, earlier))
        systems, unknown = list(future.systems()), selection.unknown(batch)
        # A new ragged end, so that copies of a draw differ in it.
        moves = unknown.mean + times(unknown.root, self.rng.standard_normal(unknown.mean.shape))
        start = restricted.on_start(Gaussian(moves, unknown.root))
        gaps = self._gaps(selection.means(self.draws, batch.rows), future, systems, shocks)
        for effects in restricted.effects(future, systems):
            change = self._least_change(*effects.joined(gaps, start))
            of_shocks, of_start = np.hsplit(change, [restricted.reach * shocks.shape[2]])
            shocks[effects.rows, : restricted.reach] += of_shocks.reshape(len(change), restricted.reach, -1)
            moves[effects.rows] += times(unknown.root[effects.rows], of_start)
        self.draws.filled[batch.rows] += moves @ restricted.ragged.on_missing
        return Future(batch, self.exog, free.rng).decided(systems, shocks)

    def _driven(self, future: Future, systems: list[System], shocks: Floats) -> Future:
        """The driving shocks meet the conditions, from each draw's own ragged end."""
        assert self.drivers
        restricted, reach = self.restricted, self.restricted.reach
        gaps = self._gaps(restricted.means[future.batch.rows], future, systems, shocks)
        directions = self.drivers.directions(future.batch, systems[:reach])
        for effects in restricted.effects(future, systems):
            change = self._least_change(gaps[effects.rows], effects.driven(directions))
            shocks[effects.rows, :reach] += times(
                directions[effects.rows], change.reshape(len(change), reach, -1)
            )
        return future.decided(systems, shocks)

    def _gaps(self, means: Floats, future: Future, systems: list[System], shocks: Floats) -> Floats:
        """From the path that has these shocks to its targets."""
        values = self.restricted.values(future.decided(systems, shocks), systems, noise=True)
        return means + self.offsets[future.batch.rows] - values

    def _least_change(self, gaps: Floats, effects: Floats) -> Floats:
        """Of the errors whose effects (., q, errors) are to close the gaps."""
        basis, root = np.linalg.qr(effects[:, self.restricted.imposed].mT)
        return times(basis, whitened(root, gaps[:, self.restricted.imposed]))

    def annotate(self, paths: xr.Dataset) -> xr.Dataset:
        """With the missing values that the paths continue, labelled as the posterior's."""
        if not self.draws.design.has_gaps:
            return paths
        coords = gap_coords(self.draws.design)
        missing = self.draws.label(self.draws.filled, gap=coords["gap"][1]).assign_coords(coords)
        return paths.assign({MISSING: missing})

    def report(self, paths: xr.Dataset) -> xr.Dataset:
        """Add the conditions and their diagnostics, and warn of those."""
        restrictions, selection = self.restricted.restrictions, self.selection
        if self.plausibility < _IMPLAUSIBLE:
            worst = np.abs(self.rank - 0.5).argmax()
            warn(
                AccuracyWarning,
                "The model finds these conditions implausible: the chance of shocks as large as they need is "
                f"{self.plausibility:.1g}. By itself the most extreme is {restrictions[worst].label}, with "
                f"{self.rank[worst]:.1%} of unconditional forecasts below it. Check the units; a level needs "
                "models.Condition with level=True.",
            )
        count = paths.sizes["chain"] * paths.sizes["draw"]
        if selection:
            _warn_if_rough(selection, count)
        paths = paths.merge(stated_conditions(restrictions)).assign(condition_rank=("condition", self.rank))
        return paths.assign_attrs(
            plausibility=self.plausibility,
            effective_draws=round(selection.effective) if selection else count,
            smoothed=int(bool(selection and selection.smoothing)),
        )


def _warn_if_rough(selection: Selection, count: int) -> None:
    exact = "For an exact answer, append the conditions to the data and fit again."
    if selection.effective < selection.few:
        remedy = "Sample more draws"
        if not selection.particles.sweeps:
            remedy = f"They are hard to meet in {selection.sweeps} sweeps: raise sweeps"
        warn(
            AccuracyWarning,
            f"The conditions leave few effective draws, {selection.effective:.0f} of {count}. The paths meet "
            f"them, but the other forecasts may be off. {remedy}, or use fewer conditions. {exact}",
        )
    elif selection.smoothing:
        say(
            "Few of the fit's draws predict these conditions, so the forecast uses a partly normal "
            f"approximation to the posterior of its coefficients and variances. {exact}"
        )
