"""The shocks at the fitted dates, and the part of each in the data."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..compat import Result
from ..data.design import Floats
from ..forms.system import System, times
from ..notices import warn
from ..predict.arguments import check_memory, choose
from ..predict.draws import Block, Draws
from ..predict.identification import Identification, check_orthogonal, identifier_for, selected_last
from ..progress import progress_bar
from ..results.labels import check_all_dates
from .dynamics import errors_at, shocks_of
from .request import Names

OTHER, EXOGENOUS, INITIAL = "other shocks", "exogenous", "initial"

_FEW_UNMET, _DWARFS = 0.01, 10


class _Date(NamedTuple):
    block: Block
    t: int
    system: System
    errors: Floats
    impact: Floats
    shocks: Floats


class _Past:
    """The draws that meet a scheme at the last date, followed through all dates."""

    def __init__(
        self,
        idata: Result,
        identification: Any,
        order: Names,
        group: str,
        random_seed: Any,
        progressbar: bool,
    ) -> None:
        check_orthogonal(identification, "A history")
        self.fitted = Draws(idata, group)
        check_all_dates(self.fitted.constant, "a history")
        self.identifier = identifier_for(self.fitted, identification, order, random_seed)
        self.design, self.show = self.fitted.design, progressbar and self.identifier.searches
        next(self.fitted.blocks(np.arange(1))).at(0)  # Refuse a result without paths before the search.
        self.unmet = 0

    def dates(self) -> Iterator[_Date]:
        """Each block of draws at each date in turn."""
        self.draws, self.attrs = selected_last(self.identifier, self.show)
        count, done = len(self.design.time), 0
        with progress_bar("History", 100, show=self.show, unit="%") as update:
            for block in self.draws.blocks():
                for t, system in block.each(range(count)):
                    if not t or not self.draws.is_steady:
                        impact = self.identifier.impact(block, system, t)
                    errors = errors_at(block, system, t)
                    self.unmet += int(np.isnan(impact[:, 0, 0]).sum())
                    yield _Date(block, t, system, errors, impact, shocks_of(system, impact, errors))
                    update(100 * (done := done + len(errors)) // (count * self.draws.count))

    def label(self, values: Floats, fate: str, **coords: Any) -> xr.DataArray:
        share = self.unmet / (self.draws.count * len(self.design.time))
        if share > _FEW_UNMET:
            warn(
                f"At {share:.0%} of the draws' dates no shocks meet the scheme, so there {fate}. Relax it, "
                "or fit a model whose parameters change less."
            )
        array = self.draws.label(values, time=self.design.time, **coords)
        if "acceptance_rate" in self.attrs:
            array = array.assign_coords(source_draw=self.draws.label(self.draws.source))
        return array.assign_attrs(self.attrs, unidentified_share=share)


def structural_shocks(
    idata: Result,
    *,
    identification: Identification | None = None,
    order: Sequence[str] | None = None,
    group: str = "posterior",
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """The identified shocks at every fitted date, in that date's usual standard deviations.

    Parameters
    ----------
    idata, identification, order, group, random_seed, progressbar
        As in `historical_decomposition`.

    Returns
    -------
    xarray.DataArray
        (chain, draw, time, shock). NaN where a draw's parameters at that date cannot meet the scheme.

    Examples
    --------
    >>> models.structural_shocks(idata, identification=policy, random_seed=1).median(["chain", "draw"])
    """
    past = _Past(idata, identification, order, group, random_seed, progressbar)
    check_memory(
        shape := (past.fitted.count, len(past.design.time), len(past.identifier.shocks)), "Thin first."
    )
    values = np.empty(shape)
    for date in past.dates():
        values[date.block.rows, date.t] = date.shocks
    return past.label(values, "they are NaN", shock=past.identifier.names).rename("structural_shock")


def historical_decomposition(
    idata: Result,
    *,
    identification: Identification | None = None,
    variables: Names = None,
    order: Sequence[str] | None = None,
    group: str = "posterior",
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Split the data into the effects of each shock, of the exogenous terms and of the initial conditions.

    The parts add up to the data in every draw. Each passes through the coefficients of every later date.

    The draws are those of `impulse_responses` at the last date. If the parameters change over time, a draw
    keeps its rotation at the other dates while that meets any `Signs`, and else takes another that does.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample` for a VAR of any form, with its paths if it has any.
    identification, variables, order, group, random_seed, progressbar
        As in `impulse_responses`.

    Returns
    -------
    xarray.DataArray
        (chain, draw, time, variable, part), in the user's units. The parts are the shocks; ``"other
        shocks"``, if some are not identified; ``"exogenous"``, with the intercept; and ``"initial"``. The
        attribute ``unidentified_share`` is that of the draws' dates at which the scheme cannot be met, and
        all errors count as other shocks.

    Examples
    --------
    >>> parts = models.historical_decomposition(idata, identification=policy, random_seed=1)
    >>> models.plots.historical_decomposition(parts)
    """
    past = _Past(idata, identification, order, group, random_seed, progressbar)
    design, names = past.design, past.identifier.names
    chosen, size = choose(variables, design.variables, "variables"), len(design.variables)
    if taken := sorted({OTHER, EXOGENOUS, INITIAL} & set(names)):
        raise ValueError(f"Rename the shock {taken[0]!r}: a history has a part of that name.")
    parts = [*names, OTHER, EXOGENOUS, INITIAL]
    check_memory(
        shape := (past.fitted.count, len(design.time), len(chosen), len(parts)), "Choose variables=."
    )
    values = np.empty(shape)
    for block, t, system, errors, impact, shocks in past.dates():
        if not t:
            lagged = np.zeros((len(errors), design.lags * size, len(parts)))
            lagged[..., -1] = block.regressors(0)[:, design.first_lag :]
        slopes, effects = system.reduced_slopes(), np.nan_to_num(impact * shocks[:, None])
        now = slopes[..., design.first_lag :] @ lagged
        now[..., :-3] += effects
        now[..., -3] += errors - effects.sum(axis=2)
        now[..., -2] += times(slopes[..., : design.first_lag], design.X[t, : design.first_lag])
        values[block.rows, t] = now[:, chosen]
        lagged = np.concatenate([now, lagged[:, :-size]], axis=1)
    _warn_if_dwarfed(values, past.draws.typical[:, chosen], [design.variables[i] for i in chosen])
    fate = "all errors count as other shocks, which understates the named ones"
    array = past.label(values, fate, variable=np.array(design.variables)[chosen], part=parts).rename(
        "part_of_y"
    )
    return array if len(names) < size or past.unmet else array.drop_sel(part=OTHER)


def _warn_if_dwarfed(values: Floats, data: Floats, names: list[str]) -> None:
    """Parts that cancel may grow without bound, where the coefficients are explosive for a while."""
    sizes = np.abs(values[..., :-2].mean(axis=0)).max(axis=(0, 2))
    ratios = np.nan_to_num(sizes / np.ptp(data, axis=0), nan=np.inf)
    if ratios[worst := ratios.argmax()] > _DWARFS:
        warn(
            f"The mean part of a shock in {names[worst]!r} is {ratios[worst]:.3g} times the range of the "
            "data. Explosive draws make the parts grow and cancel. Use medians, or a tighter prior."
        )
