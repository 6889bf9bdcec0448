"""The data with their gaps drawn, and what follows from those draws."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ..checks import check_flag
from ..compat import Result
from ..data.aggregates import moving_sums
from ..data.design import Design
from ..data.transformations import Transformation, find_transformations
from ..kinds import Floats, Table
from ..periods import describe
from .arguments import check_memory, choose
from .draws import Draws


def imputed(
    idata: Result, *, variables: str | Sequence[str] | None = None, aggregate: bool = False
) -> xr.DataArray:
    """A VAR's series with each draw's missing values filled in. At a ragged end, these are nowcasts.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample` for a VAR.
    variables : str or list of str, optional
        By default all.
    aggregate : bool
        Give the series in the builder's ``aggregate=`` as they are published: one figure a period, at its
        last date, and NaN between if other series are chosen too.
        By default they have the VAR's own value at every date.

    Returns
    -------
    xarray.DataArray
        (chain, draw, time, variable) at the fitted dates, in the user's units. The coordinate ``missing``
        marks the values that were drawn.

    Examples
    --------
    >>> models.imputed(idata).isel(time=-1).median(["chain", "draw"])
    >>> models.imputed(idata, variables="GDPC1", aggregate=True).sel(time="2025-12")
    """
    check_flag(aggregate, "aggregate")
    draws = Draws(idata, "posterior")
    if (design := draws.design).kind != "var":
        raise ValueError(
            "A regression leaves missing responses out of its fit. models.posterior_predictive draws them."
        )
    chosen = choose(variables, design.variables, "variables")
    check_memory(shape := (draws.count, len(design.time), len(chosen)), "Choose variables=.")
    values = np.empty(shape)
    for k, i in enumerate(chosen):
        values[..., k] = filled(draws, i, aggregate)
    given = (design.published if aggregate else design.y)[:, chosen]
    np.copyto(values, given, where=~np.isnan(given))
    array = draws.label(values, time=design.time, variable=np.array(design.variables)[chosen])
    held = ~np.isnan(values[0])
    array = array.assign_coords(missing=(("time", "variable"), held & np.isnan(given))).rename("y")
    return array if held.any(axis=1).all() else array.isel(time=held.any(axis=1))


def filled(draws: Draws, i: int, aggregate: bool) -> Floats:
    """Variable `i` at the fitted dates, (S or 1, T). With `aggregate`, any figures, and NaN between them."""
    design, series = draws.design, draws.series(np.s_[:, i])
    for own in design.aggregates:
        if aggregate and own.variable == i:
            figures = moving_sums(series, own.weights)[:, design.lags :]
            return np.where(own.is_due(np.arange(len(design.time))), figures, np.nan)
    return series[:, design.lags :]


def future_figures(draws: Draws, y: Floats) -> Floats:
    """The aggregates of paths (S, steps, M), where a period ends. NaN elsewhere, and for other variables."""
    figures, positions = np.full(y.shape, np.nan), draws.last + 1 + np.arange(y.shape[1])
    for own in draws.design.aggregates:
        before = draws.series(np.s_[-len(own.weights) :, own.variable])
        series = np.hstack([np.broadcast_to(before, (len(y), before.shape[1])), y[..., own.variable]])
        due = own.is_due(positions)
        figures[:, due, own.variable] = moving_sums(series, own.weights)[:, before.shape[1] :][:, due]
    return figures


def continued_levels(
    draws: Draws, levels: Table, given: Mapping[str, object] | None
) -> dict[int, Transformation]:
    """The transformations that ``levels`` shows. A VAR's missing levels follow from each draw's values."""
    design, undone = draws.design, {}
    for i, own in find_transformations(design.table, levels, given).items():
        if design.has_gaps:
            _check_not_ahead(own, design, i)
        undone[i] = own.completed(draws.series(np.s_[:, i])) if design.has_gaps else own
        if not np.isfinite(undone[i].undo(np.zeros((1, 1)))).all():
            raise ValueError(
                f"The level of {design.variables[i]!r} is missing at or just before "
                f"{describe(design.dates, -1)}, where the forecast starts. Fit up to the last date that has "
                "a value."
            )
    return undone


def _check_not_ahead(undone: Transformation, design: Design, i: int) -> None:
    """The paths would start from a level that contradicts their drawn lags."""
    unknown = int(np.isnan(design.y[::-1, i]).argmin())
    if (ahead := np.isfinite(undone.apply()[::-1][:unknown])).any():
        when = describe(design.dates, -1 - int(ahead.argmax()))
        raise ValueError(
            f"levels gives {design.variables[i]!r} at {when}, where the fit lacked it. Blank that level, or "
            "fit again with the value."
        )
