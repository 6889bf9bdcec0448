"""A chain of a builder's model."""

import numpy as np
import xarray as xr

from ..blocks import Window, attached, block_of
from ..builders.recipe import Recipe
from ..compat import Result, get_group
from ..components.gaps.graph import gap_dims
from ..forms.coupling import Coupling
from ..gibbs.loop import Arrays, Call, Locator, blank_arrays, run_sweeps
from ..gibbs.moves import located_moves
from ..gibbs.scratch import make_work
from ..gibbs.state import aligned, by_date
from ..kinds import Floats, Rng
from ..results.labels import select
from .chain import Chain, regression_work
from .store import blank_window

_PERSISTENT = 0.7  # An autocorrelation.


def _any_persistent(series: Floats) -> bool:
    """Drift in such a series' coefficient is a rival to others' drift, and to the noise."""
    centred = np.nan_to_num(series - np.nanmean(series, axis=0))
    products, squares = np.sum(centred[1:] * centred[:-1], axis=0), np.sum(centred**2, axis=0)
    return bool(np.any(products > _PERSISTENT * squares))


def _arrays_of_data(recipe: Recipe) -> Arrays:
    design = recipe.design.rough
    arrays, observed = blank_arrays(len(design.y)), ~np.isnan(design.y)
    data = arrays.data._replace(
        x=by_date(design.X_std),
        y=by_date(np.nan_to_num(design.y_std)),
        observed=by_date(observed),
        precision=by_date(observed),
        rounding=by_date(recipe.rounding / design.y_scale**2),
        first=np.concatenate([[0], np.cumsum(design.equation_sizes)]).astype(np.int64),
        n_common=int(design.n_common),
        persistent=_any_persistent(np.hstack([design.X_std, design.y_std])),
    )
    return arrays._replace(data=data, squares=aligned(*data.y.shape))


class BuilderChain(Chain):
    """Each unit has random numbers of its own, so the draws do not depend on what runs where.

    A chain that only records given states has no `sweeps`, and compiles none of the large moves.
    """

    def __init__(
        self, recipe: Recipe, seed: np.random.SeedSequence, threads: int = 1, sweeps: bool = True
    ) -> None:
        self.recipe, self.spread, design = recipe, recipe.design.spread, recipe.design
        self.blocks, self._arrays = attached(recipe.blocks, _arrays_of_data(recipe))
        self.data, self.priors, self.state = self._arrays[:3]
        if sweeps:
            self.data = self.data._replace(moves=located_moves(recipe.equation_moves))
        self.coupling = block_of(self.blocks, Coupling)  # type: ignore[type-abstract]
        self.rooms = {name: room for block in self.blocks for name, room in block.rooms().items()}
        count = len(design.variables)
        joined = any(block.joins_equations for block in self.blocks)
        self.units = [range(count)] if joined else [range(i, i + 1) for i in range(count)]
        self.sizes = [int(design.equation_sizes[unit].max()) for unit in self.units]
        widths = (self.state.local.shape[1], self.state.hyper.shape[1])
        self._work = [make_work(self.data.n_dates, max(size, count), *widths) for size in self.sizes]
        self._locate, self._run = Locator(self._arrays), self.coupling.runner(threads)
        self._scratch = self.window(1, beta_dates=0)
        self.reseed(seed)

    def reseed(self, seed: np.random.SeedSequence) -> None:
        self.rng, *self._rngs = (
            np.random.Generator(np.random.SFC64(s)) for s in seed.spawn(1 + len(self.units))
        )

    def take_randomness(self, rng: Rng) -> None:
        self.reseed(np.random.SeedSequence(rng.integers(2**63, size=2)))

    def restart(self, draw: xr.Dataset) -> None:
        """Start from one of the `last_draws`."""
        for block in self.blocks:
            block.restart(draw, self.recipe.design.time, self.rng)

    def window(self, draws: int, beta_dates: int) -> Window:
        """With every date, but for the coefficients' paths, which are dear to record."""
        return blank_window(self.rooms, draws, self.data.n_dates, beta_dates)

    def work(self) -> Floats:
        design = self.recipe.design
        each = regression_work(len(design.time), self.recipe.coefficients.motion.cost, design.equation_sizes)
        return each if len(self.sizes) > 1 else each.sum(keepdims=True)

    def unit_of(self, equation: str) -> int:
        return self.recipe.design.variables.index(equation) if len(self.sizes) > 1 else 0

    def scratch(self) -> Window:
        return self._scratch

    def arrays(self, unit: int) -> Arrays:
        return self._arrays._replace(data=self.data, work=self._work[unit])

    def _after_measuring(self, equations: range, calls: list[Call]) -> list[Call]:
        measured = any(block.reads_errors for block in self.blocks)
        return [self.coupling.measure_errors(equations), *calls] if measured else calls

    def advance(self, unit: int, window: Window, sweep: int, thin: int) -> None:
        equations = self.units[unit]
        moves = self._after_measuring(
            equations, [call for block in self.blocks for call in block.moves(equations)]
        )
        records = [call for block in self.blocks for call in block.records(window, equations)]
        calls = (self._locate(moves), self._locate(records))
        self._run(self._rngs[unit], self.arrays(unit), *calls, sweep, thin, len(window["value"]))

    def record_point(self, window: Window) -> None:
        """After `load`, with new draws of what the graph integrates out."""
        for unit, equations in enumerate(self.units):
            if draws := [call for block in self.blocks for call in block.auxiliary_draws(equations)]:
                moves = self._locate(self._after_measuring(equations, draws))
                run_sweeps(self._rngs[unit], self.arrays(unit), moves, (), 0, 1, 1)
        self.advance_all(window, 0, 0)

    def check_finite(self) -> None:
        if rows := [row for block in self.blocks for row in block.overflowed()]:
            names = self.recipe.design.variables
            where = f"the equation of {names[min(rows)]!r}" if min(rows) < len(names) else "a factor"
            raise FloatingPointError(
                f"The sampler overflowed in {where}. The usual causes are a "
                "response that the regressors fit exactly, and data of extreme scale with standardize=False."
            )


def last_draws(start: Result, recipe: Recipe) -> xr.Dataset:
    """The last draw of each chain of an earlier fit of the same model, perhaps to other dates."""
    posterior = get_group(start, "posterior")
    for name in (name for block in recipe.blocks for name in block.restart_variables):
        if name not in posterior:
            raise ValueError(f"start is the result of another model: it has no {name!r}.")
    if sorted(posterior["coefficient"].to_numpy()) != sorted(recipe.design.labels):
        raise ValueError("start is the result of another model: its coefficients differ.")
    last = posterior.isel(draw=-1).sortby("time")
    for dim, labels in recipe.coords.items():
        if dim not in ("time", *gap_dims(recipe.design)) and dim in last.coords:
            last = select(last, dim, labels, "posterior")
    return last
