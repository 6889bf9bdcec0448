"""The shocks at the fitted dates, and the part of each in the data."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..checks import check_flag
from ..compat import Result
from ..forms.system import System, times
from ..kinds import Floats, Integers, Label, Seed
from ..notices import AccuracyWarning, IdentificationWarning, warn
from ..periods import describe, locate
from ..predict.arguments import check_memory, choose
from ..predict.draws import Batch, Draws
from ..predict.identification import Identification, check_orthogonal, identifier_for, selected_last
from ..progress import progress_bar
from ..weights import effective_number
from .dynamics import errors_at, shocks_of
from .request import Names
from .runaway import RANGES, replacements, runaway_draws
from .sizes import check_steps

OTHER, EXOGENOUS, INITIAL = "other shocks", "exogenous", "initial"

EXPLOSIVE_SHARE, START = "explosive_share", "start"
"""Attributes of a decomposition."""

_FEW = 0.01  # A share of the draws that needs no warning.
_MOST_LEFT_OUT = 0.9


class _Date(NamedTuple):
    batch: Batch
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
        identification: Identification | None,
        order: Names,
        group: str,
        random_seed: Seed,
        progressbar: bool,
    ) -> None:
        check_orthogonal(identification, "A history")
        self.fitted = Draws(idata, group)
        self.fitted.fit.check_all_dates("a history")
        self.identifier = identifier_for(self.fitted, identification, order, random_seed)
        self.design, self.show = self.fitted.design, progressbar and self.identifier.searches
        next(self.fitted.batches(np.arange(1))).at(0)  # Refuse a result without paths before the search.
        check_steps(
            self.fitted.count, 1 if self.fitted.is_steady else len(self.design.time), self.identifier.horizon
        )

    @cached_property
    def selection(self) -> tuple[Draws, dict[str, Any]]:
        return selected_last(self.identifier, self.show)

    def dates(self, first: int = 0) -> Iterator[_Date]:
        """Each batch of draws at each date in turn."""
        draws, positions, done = self.selection[0], range(first, len(self.design.time)), 0
        self.unmet = np.zeros(draws.count)
        """The share of each draw's dates at which no shocks meet the scheme."""
        with progress_bar("History", 100, show=self.show, unit="%") as update:
            for batch in draws.batches():
                for t, system in batch.each(positions):
                    if t == first or not draws.is_steady:
                        impact = self.identifier.impact(batch, system, t)
                    errors = errors_at(batch, system, t)
                    self.unmet[batch.rows] += np.isnan(impact[:, 0, 0]) / len(positions)
                    yield _Date(batch, t, system, errors, impact, shocks_of(system, impact, errors))
                    update(100 * (done := done + len(errors)) // (len(positions) * draws.count))

    def label(self, values: Floats, rows: Integers, fate: str, **coords: ArrayLike) -> xr.DataArray:
        """`rows` says which of the selected draws each of the values belongs to."""
        (draws, attrs), share = self.selection, float(self.unmet[rows].mean())
        if share > _FEW:
            warn(
                IdentificationWarning,
                f"At {share:.0%} of the draws' dates no shocks meet the scheme, so there {fate}. Relax it, "
                "or fit a model whose parameters change less.",
            )
        array = draws.label(values, time=self.design.time, **coords).assign_attrs(
            attrs, unidentified_share=share
        )
        source, replaced = draws.source[rows], (rows != np.arange(draws.count)).any()
        if replaced:
            left = round(effective_number(np.bincount(source).astype(float)))
            array.attrs["effective_draws"] = min(attrs["effective_draws"], left)
        if replaced or "acceptance_rate" in attrs:
            array = array.assign_coords(source_draw=draws.label(source))
        return array


def structural_shocks(
    idata: Result,
    *,
    identification: Identification | None = None,
    order: Sequence[str] | None = None,
    group: str = "posterior",
    random_seed: Seed = None,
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
        values[date.batch.rows, date.t] = date.shocks
    array = past.label(values, np.arange(len(values)), "they are NaN", shock=past.identifier.names)
    return array.rename("structural_shock")


def historical_decomposition(
    idata: Result,
    *,
    identification: Identification | None = None,
    variables: Names = None,
    order: Sequence[str] | None = None,
    start: Label = None,
    drop_explosive: bool = True,
    group: str = "posterior",
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Split the data into the effects of each shock, of the exogenous terms and of the initial conditions.

    The parts add up to the data in every draw. Each passes through the coefficients of every later date.

    The draws are those of `impulse_responses` at the last date. If the parameters change over time, a draw
    keeps its rotation at the other dates while that meets any `Signs`, and else takes another that does.

    In an explosive draw the parts grow without bound and cancel. Such a draw is left out if the part of a
    shock, or of all shocks, exceeds twice the range of any series. A copy of another draw takes its place.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample` for a VAR of any form, with its paths if it has any.
    identification, variables, order, group, random_seed, progressbar
        As in `impulse_responses`.
    start : date, optional
        The first date whose shocks count. The data before it are initial conditions. By default it is the
        first fitted date, but the span is halved for as long as over 90% of the draws would be left out.
    drop_explosive : bool
        False keeps every draw.

    Returns
    -------
    xarray.DataArray
        (chain, draw, time, variable, part), in the user's units. The parts are the shocks; ``"other
        shocks"``, if some are not identified; ``"exogenous"``, the path that the intercept and any exogenous
        regressors give from the series' means; and ``"initial"``, the effect of starting elsewhere.
        The attribute ``explosive_share`` is the share of the draws that were left out, and the coordinate
        ``source_draw`` then says which were used. The attribute ``start`` names a later start.
        ``unidentified_share`` is the share of the draws' dates at which the scheme cannot be met, and all
        errors count as other shocks.

    Warns
    -----
    UserWarning
        If over 1% of the draws are explosive in that sense, or if the start had to be later.

    Examples
    --------
    >>> parts = models.historical_decomposition(idata, identification=policy, random_seed=1)
    >>> models.plots.historical_decomposition(parts)
    """
    check_flag(drop_explosive, "drop_explosive")
    past = _Past(idata, identification, order, group, random_seed, progressbar)
    design, names = past.design, past.identifier.names
    chosen, count = choose(variables, design.variables, "variables"), len(design.time)
    first = 0 if start is None else locate(design.dates, start, "start")
    if taken := sorted({OTHER, EXOGENOUS, INITIAL} & set(names)):
        raise ValueError(f"Rename the shock {taken[0]!r}: a history has a part of that name.")
    parts = [*names, OTHER, EXOGENOUS, INITIAL]
    shape = (past.fitted.count, count, len(chosen), len(parts))
    check_memory((2, *shape), "Choose variables=, or thin the draws.")  # Selecting from it makes a copy.
    values = np.empty(shape)
    runaway = _decompose(past, first, chosen, values)
    while start is None and drop_explosive and runaway.mean() > _MOST_LEFT_OUT and first < count - 1:
        first = (first + count) // 2
        runaway = _decompose(past, first, chosen, values)
    _report_runaway(
        float(runaway.mean()), describe(design.dates, first), drop_explosive, start is None and first > 0
    )
    left_out = runaway & drop_explosive
    rows = replacements(left_out)
    values[left_out] = values[rows[left_out]]
    fate = "all errors count as other shocks, which understates the named ones"
    array = past.label(values, rows, fate, variable=np.array(design.variables)[chosen], part=parts)
    array.attrs[EXPLOSIVE_SHARE] = float(left_out.mean())
    if first:
        array.attrs[START] = describe(design.dates, first)
    if len(names) == len(design.variables) and not array.attrs["unidentified_share"]:
        array = array.drop_sel(part=OTHER)
    return array.rename("part_of_y")


def _decompose(past: _Past, first: int, chosen: list[int], values: Floats) -> NDArray[np.bool_]:
    """Fill `values` with the parts, counting shocks from the date numbered `first`. Returns who ran away.

    All variables decide that, so that the draws do not depend on which are `chosen`.
    """
    draws, design, size = past.selection[0], past.design, len(past.design.variables)
    # From zero, the last two parts of a series in levels would be huge and depend on its origin.
    means = np.tile(draws.typical.mean(axis=0), design.lags) * design.intercept
    values[:, :first] = 0.0
    values[:, :first, :, -1] = draws.series(slice(design.lags, design.lags + first))[..., chosen]
    peaks = np.zeros((draws.count, size))
    for batch, t, system, errors, impact, shocks in past.dates(first):
        if t == first:
            lagged = np.zeros((len(errors), design.lags * size, values.shape[-1]))
            lagged[..., -2] = means
            lagged[..., -1] = batch.regressors(t)[:, design.first_lag :] - means
        slopes, effects = system.reduced_slopes(), np.nan_to_num(impact * shocks[:, None])
        with np.errstate(over="ignore", invalid="ignore"):
            now = slopes[..., design.first_lag :] @ lagged
            now[..., :-3] += effects
            now[..., -3] += errors - effects.sum(axis=2)
            now[..., -2] += times(slopes[..., : design.first_lag], design.X[t, : design.first_lag])
            largest = np.maximum(np.abs(now[..., :-2]).max(axis=2), np.abs(now[..., :-2].sum(axis=2)))
        peaks[batch.rows] = np.maximum(peaks[batch.rows], largest)
        values[batch.rows, t] = now[:, chosen]
        lagged = np.concatenate([now, lagged[:, :-size]], axis=1)
    return runaway_draws(draws, peaks, first)


def _report_runaway(share: float, start: str, dropping: bool, postponed: bool) -> None:
    fault = (
        f"From {start} on, {share:.0%} of the draws are explosive: in them, the shocks' contributions to a "
        f"series exceed {RANGES} times that series' range."
    )
    remedy = "To avoid that, pass a later start=, or refit with a tighter prior or in differences."
    if dropping and share == 1:
        raise ValueError(f"{fault} {remedy}")
    if postponed:
        warn(
            AccuracyWarning,
            f"The decomposition starts at {start}, and earlier dates count as initial conditions. Over a "
            f"longer span the parts explode in more than {_MOST_LEFT_OUT:.0%} of the draws.",
        )
    if share > _FEW:
        warn(
            AccuracyWarning,
            f"{fault} {'They are left out' if dropping else 'They may decide means and bands'}. {remedy}",
        )
