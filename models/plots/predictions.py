"""Forecast fans and impulse responses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result
from ..data.inputs import as_table
from ..periods import describe
from ..predict.arguments import choose, whole_number
from ..predict.summary import DRAWS, quantiles
from ..results.data_groups import read_design
from .canvas import (
    BLUE,
    COLORS,
    MOST_PANELS,
    ORANGE,
    Figure,
    Names,
    band,
    by_variable,
    legend,
    panels,
    require,
    time_axis,
    zero_line,
)

_DATE_COLORS = COLORS[:4]
_MOST_RESPONSES = 36


def forecast(
    paths: xr.Dataset | xr.DataArray,
    data: Any = None,
    *,
    variables: Names = None,
    level: bool = False,
    history: int = 24,
    intervals: Sequence[float] = (0.5, 0.7, 0.9),
) -> Figure:
    """Fan charts of a forecast, after the last observations.

    Parameters
    ----------
    paths : Dataset or DataArray
        The result of `models.forecast`, whose conditions are marked, or one of its arrays. A series in the
        builder's ``aggregate=`` is shown as it is published.
    data : result or DataFrame, optional
        The fit, or a table of the series. A table may go on past the start of the forecast.
    variables : str or list of str, optional
        The variables to show. By default all.
    level : bool
        Show the result's ``level`` in place of its ``y``.
    history : int
        How many observations to show before the forecast.
    intervals : list of float
        The probabilities of the bands.

    Examples
    --------
    >>> models.plots.forecast(models.forecast(idata, steps=8), idata)
    """
    draws = paths.get("level" if level else "y") if isinstance(paths, xr.Dataset) else paths
    require(
        draws, ("chain", "draw", "time"), "paths", f"models.forecast(idata, steps{', levels=...' * level})"
    )
    assert draws is not None
    history = whole_number(history, "history", 0)
    observed = None if data is None else _observed(data, draws.name)
    draws = by_variable(draws.sortby("time"), "y" if observed is None else observed.columns[0])
    # `level` is missing for the variables whose levels were not given.
    names = draws.dropna("variable", how="all")["variable"].to_numpy().tolist()
    shown = [names[i] for i in choose(variables, names, "variables")]
    time = draws.indexes["time"]
    if observed is not None:
        choose(shown, observed.columns.tolist(), "The forecast")
        if isinstance(observed.index, pd.DatetimeIndex) != isinstance(time, pd.DatetimeIndex):
            raise ValueError("data and the forecast must both have dates, or both have none.")
        observed = observed.iloc[max(observed.index.searchsorted(time[0]) - history, 0) :].loc[: time[-1]]

    result, axes = panels(shown)
    conditions, marks = _conditions(paths, level), {}
    for ax, name in zip(axes, shown, strict=True):
        past, own = None if observed is None else observed[name], draws.sel(variable=name)
        if not level and (figures := _figures(paths, name)) is not None:
            past, own = None if past is None else past.dropna(), figures
        entries = _fan(ax, own, past, sorted(np.atleast_1d(intervals), reverse=True))
        for _, condition in conditions.iterrows():
            if condition["variable"] == name or "variable" not in paths.coords:
                marks["condition"] = _mark(ax, condition)
        time_axis(ax.xaxis, time)
    legend(result, entries | marks, 6)
    result.suptitle("Forecasts")
    return result


def _figures(paths: xr.Dataset | xr.DataArray, name: str) -> xr.DataArray | None:
    """The forecasts of a variable's aggregate, if it has any."""
    if not isinstance(paths, xr.Dataset) or "aggregate" not in paths:
        return None
    figures = by_variable(paths["aggregate"].sortby("time"), name).sel(variable=name).dropna("time")
    return figures if figures.sizes["time"] else None


def _conditions(paths: xr.Dataset | xr.DataArray, level: bool) -> pd.DataFrame:
    """Those on the series that is shown, one a row."""
    if not isinstance(paths, xr.Dataset) or "condition" not in paths.dims:
        return pd.DataFrame()
    table = paths[["condition_value", "condition_sd"]].to_dataframe().filter(like="condition_")
    table = table.rename(columns=lambda name: name.removeprefix("condition_"))
    return table[table["level"] == level]


def _mark(ax: Any, condition: pd.Series) -> Any:
    """A dot, or a line over the dates of a mean, with bars of one sd. A sum is drawn as its mean."""
    ends = condition[["first", "last"]].unique().tolist()
    value, sd = condition["value"] / condition["terms"], condition["sd"] / condition["terms"]
    bars = ax.errorbar(ends, [value] * len(ends), sd or None, fmt="o-", color=ORANGE, markersize=3, zorder=4)
    return bars[0]


def _observed(data: Result | pd.DataFrame, forecast_of: Any) -> pd.DataFrame:
    if isinstance(data, xr.DataTree) or hasattr(data, "add_groups"):
        if forecast_of == "level":
            raise ValueError("The fit holds transformed data. To plot levels, pass their table as data.")
        design = read_design(data)
        return pd.DataFrame(design.published, design.time, list(design.variables))
    table = as_table(data, "data", "y")
    return pd.DataFrame(table.values, table.time, list(table.names))


def _fan(ax: Any, draws: xr.DataArray, observed: pd.Series | None, intervals: list[float]) -> dict[str, Any]:
    from matplotlib.colors import to_rgb

    time, entries = draws.indexes["time"], {}
    median = draws.median(DRAWS).to_series()
    start = median.iloc[:0]
    if observed is not None:
        entries["observed"] = ax.plot(observed.index, observed, color="black", linewidth=1.1, zorder=3)[0]
        start = observed[observed.index < time[0]].iloc[-1:].dropna()
    # The fan opens from the last observation.
    x = start.index.append(time)
    for k, interval in enumerate(intervals):
        lower, _, upper = (np.r_[start, edge] for edge in quantiles(draws, interval).to_numpy())
        shade = 1 - 0.6 * (k + 1) / len(intervals) * (1 - np.array(to_rgb(BLUE)))
        entries[f"{100 * interval:g}%"] = ax.fill_between(
            x, lower, upper, color=shade, linewidth=8 * (len(x) == 1)
        )
    entries["median"] = ax.plot(x, np.r_[start, median], color=BLUE, marker="o" if len(x) == 1 else "")[0]
    return entries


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


def _lines_by_date(ax: Any, medians: xr.DataArray) -> Any:
    from matplotlib.collections import LineCollection
    from matplotlib.dates import date2num

    time, horizon = medians.indexes["time"], medians.indexes["horizon"]
    segments = [np.column_stack([horizon, row]) for row in medians.transpose("time", "horizon").to_numpy()]
    position = date2num(time) if isinstance(time, pd.DatetimeIndex) else time.to_numpy()
    lines = ax.add_collection(LineCollection(segments, array=position, cmap="viridis", linewidths=0.8))
    ax.margins(x=0)
    return lines
