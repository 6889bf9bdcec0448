"""Impulse responses."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..periods import describe
from ..predict.arguments import choose
from ..predict.summary import DRAWS
from .canvas import (
    BLUE,
    COLORS,
    MOST_PANELS,
    Artist,
    Axes,
    Figure,
    Names,
    band,
    legend,
    panels,
    require,
    time_axis,
    zero_line,
)

_DATE_COLORS = COLORS[:4]
_MOST_RESPONSES = 36


def impulse_responses(
    responses: xr.DataArray, *, variables: Names = None, shocks: Names = None, interval: float = 0.68
) -> Figure:
    """Impulse responses: with bands for up to four dates, and as medians coloured by date for more.

    Parameters
    ----------
    responses : DataArray
        The result of `models.impulse_responses`.
    variables, shocks : str or list of str, optional
        The responding variables and the shocks to show. By default all or, if that makes more than 36
        panels, the responses to the last shock.
    interval : float
        The probability of the bands.

    Examples
    --------
    >>> models.plots.impulse_responses(models.impulse_responses(idata, 20, time="all", scale="unit"))
    """
    require(responses, ("chain", "draw", "horizon"), "responses", "models.impulse_responses(idata)")
    responses = responses.expand_dims([dim for dim in ("variable", "shock") if dim not in responses.dims])
    responses = responses.isel(
        variable=choose(variables, responses["variable"].to_numpy().tolist(), "variables"),
        shock=choose(shocks, responses["shock"].to_numpy().tolist(), "shocks"),
    )
    size = {"sd": "one standard deviation", "unit": "one unit"}.get(responses.attrs.get("scale", ""))
    title = f"Responses to shocks of {size}" if size else "Impulse responses"
    count = responses.sizes["shock"]
    if shocks is None and count > 1 and responses.sizes["variable"] * count > _MOST_RESPONSES:
        responses, title = responses.isel(shock=[-1]), f"{title} (the last of {count} shocks)"
    if "time" in responses.coords and "time" not in responses.dims:
        responses = responses.expand_dims("time")
    responses = responses.sortby([dim for dim in ("time", "horizon") if dim in responses.indexes])
    time: Any = responses.indexes.get("time")

    pairs = [(i, j) for i in responses["variable"].to_numpy() for j in responses["shock"].to_numpy()]
    columns = responses.sizes["shock"] if 1 < responses.sizes["shock"] <= MOST_PANELS // 4 else None
    result, axes = panels([f"{shock} → {variable}" for variable, shock in pairs], columns=columns)
    horizon, many = responses.indexes["horizon"], time is not None and len(time) > len(_DATE_COLORS)
    for ax, (variable, shock) in zip(axes, pairs, strict=True):
        draws = responses.sel(variable=variable, shock=shock)
        if time is None:
            band(ax, horizon, draws, interval, BLUE)
        elif many:
            lines = _lines_by_date(ax, draws.median(DRAWS))
        else:
            entries = {
                describe(time, t): band(ax, horizon, draws.isel(time=t), interval, _DATE_COLORS[t])
                for t in range(len(time))
            }
        zero_line(ax)
        time_axis(ax.xaxis, horizon)
    if many:
        bar = result.colorbar(lines, ax=axes, fraction=0.03, pad=0.02, aspect=40)
        time_axis(bar.ax.yaxis, time)
    elif time is not None:
        legend(result, entries)
    result.suptitle(f"{title}, by horizon\nMedians" + ("" if many else f" and {100 * interval:g}% bands"))
    return result


def _lines_by_date(ax: Axes, medians: xr.DataArray) -> Artist:
    from matplotlib.collections import LineCollection
    from matplotlib.dates import date2num

    time, horizon = medians.indexes["time"], medians.indexes["horizon"]
    segments = [np.column_stack([horizon, row]) for row in medians.transpose("time", "horizon").to_numpy()]
    position = date2num(time) if isinstance(time, pd.DatetimeIndex) else time.to_numpy()
    lines = ax.add_collection(LineCollection(segments, array=position, cmap="viridis", linewidths=0.8))
    ax.margins(x=0)
    return lines
