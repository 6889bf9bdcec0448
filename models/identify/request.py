"""Go through the dates, variables and shocks that a function of a VAR's dynamics was asked for."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import xarray as xr

from ..checks import check_flag
from ..forms.system import System
from ..kinds import Flags, Floats, Integers, Seed
from ..periods import describe
from ..predict.arguments import check_memory, choose
from ..predict.draws import Batch, Draws
from ..predict.growth import REFIT, Growth, warn_of_explosion
from ..predict.identification import Identification, identifier_for
from ..predict.reduced_form import ChosenDates
from ..progress import progress_bar
from .sizes import check_steps

Names = str | Sequence[str] | None

_ADVICE = "Ask for fewer dates or steps, or choose variables= and shocks=."


class Request:
    def __init__(
        self,
        dates: ChosenDates,
        variables: Names,
        shocks: Names,
        identification: Identification | None,
        order: Names,
        random_seed: Seed,
        progressbar: bool,
    ) -> None:
        check_flag(progressbar, "progressbar")
        self.dates, self.names = dates, dates.design.variables
        self.variables = choose(variables, self.names, "variables")
        self.identifier = identifier_for(dates.draws, identification, order, random_seed)
        self.shocks = choose(shocks, self.identifier.names, "shocks")
        self.show = progressbar and self.identifier.searches

    def summed(self, cumulative: bool | Names) -> Flags | bool:
        """Which variables an argument ``cumulative`` marks."""
        if isinstance(cumulative, bool | np.bool_):
            return cumulative
        return np.isin(np.arange(len(self.names)), choose(cumulative, self.names, "cumulative"))

    def answer(
        self, horizons: Integers, steps: int, what: str, compute: Callable[[Batch, System, Floats], Floats]
    ) -> xr.DataArray:
        """(chain, draw[, time], horizon, variable, shock), from each batch's system and impacts.

        `steps` is how far the lags carry the last of those values, which are `what` in a warning.
        """
        dates, identifier = self.dates, self.identifier
        count, shape = dates.draws.count, (len(horizons), len(self.variables), len(self.shocks))
        check_steps(count, len(dates.positions), steps + identifier.horizon)
        # Working on one date takes up to two more copies of its answers.
        check_memory((count, len(dates.positions) + 2, *shape), _ADVICE)
        values = np.empty((count, len(dates.positions), *shape))
        effect, sources = np.zeros((len(dates.positions), len(self.variables))), np.full(values.shape[:2], -1)
        for k, (position, draws) in enumerate(self._selections()):
            if draws is None:
                values[:, k] = np.nan
                continue
            sources[:, k] = draws.source
            for batch in draws.batches():
                system = batch.at(position)
                impact = identifier.impact(batch, system, position)[..., self.shocks]
                values[batch.rows, k] = compute(batch, system, impact)
            if steps:  # The impact owes nothing to the lags.
                growth = Growth(draws, steps, self.variables, position=position, dates=len(dates.positions))
                effect[k] = growth.effect(values[:, k], steps).max(axis=1)
        attrs = identifier.report()
        self._warn(effect, steps, what)
        variables, shocks = np.array(self.names)[self.variables], np.array(identifier.names)[self.shocks]
        array = dates.label(values, horizon=horizons, variable=variables, shock=shocks).assign_attrs(attrs)
        return array.assign_coords(source_draw=dates.label(sources)) if "acceptance_rate" in attrs else array

    def _selections(self) -> Iterator[tuple[int, Draws | None]]:
        positions, draws = self.dates.positions, None
        with progress_bar("Identifying", 100, show=self.show, unit="%") as update:
            for k, position in enumerate(positions):

                def advance(share: float, done: int = k) -> None:
                    update(int(100 * (done + share) / len(positions)))

                if not k or not self.dates.draws.is_steady:
                    draws = self.identifier.select(position, advance)
                yield position, draws
                advance(1.0)

    def _warn(self, effect: Floats, steps: int, what: str) -> None:
        """Of the dates at which explosive draws decide the most."""
        draws, positions = self.dates.draws, self.dates.positions
        hit = np.flatnonzero(effect.max(axis=1) == effect.max())
        when = describe(draws.design.dates, positions[hit[0]])
        if len(hit) > 1:
            when = f"{len(hit)} dates from {when} to {describe(draws.design.dates, positions[hit[-1]])}"
        subject = f"At horizon {steps}, with the parameters of {when}, the {what}"
        remedy = f"ask for fewer steps{' or other dates' * draws.time_varying}, or {REFIT}"
        warn_of_explosion(effect.max(axis=0), [self.names[i] for i in self.variables], subject, remedy)
