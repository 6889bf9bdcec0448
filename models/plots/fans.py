"""Fan charts of forecasts, and of the values that the data lack."""

import json
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result, groups_of, make_result
from ..data.inputs import as_table
from ..kinds import Flags, Floats, Table
from ..predict.arguments import choose, whole_number
from ..predict.draws import Draws
from ..predict.posterior_predictive import posterior_predictive
from ..predict.summary import DRAWS, quantiles
from ..predict.unpublished import AGGREGATES, NOWCAST, NOWCAST_LEVEL, along_unpublished, nowcasts, of_variable
from .canvas import BLUE, ORANGE, Artist, Axes, Figure, Names, by_variable, legend, panels, require, time_axis


def forecast(
    paths: xr.Dataset | xr.DataArray,
    data: Result | Table = None,
    *,
    variables: Names = None,
    level: bool = False,
    history: int = 24,
    intervals: Sequence[float] = (0.5, 0.7, 0.9),
) -> Figure:
    """Fan charts of a forecast, after the last observations.

    Where the fit lacked a value, at a ragged end or in a hole, the fan shows the nowcast and its bands.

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
    fit = Draws(data, "posterior") if isinstance(data, xr.DataTree) or hasattr(data, "add_groups") else None
    # By itself, the array y has a series in `aggregate=` at single dates.
    as_published = not level and (isinstance(paths, xr.Dataset) or draws.name == "aggregate")
    observed = None if data is None else _observed(data, fit, draws.name, as_published)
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
        start = observed.index[0] if len(observed) else time[0]
    nowcast = paths.get(NOWCAST_LEVEL if level else NOWCAST) if isinstance(paths, xr.Dataset) else None
    if nowcast is None and fit is not None and observed is not None:
        nowcast = _nowcast(data, fit, observed[shown], as_published)
    figures = _figures(paths, draws, fit) if as_published else {}

    result, axes = panels(shown)
    conditions, marks = _conditions(paths, level), {}
    for ax, name in zip(axes, shown, strict=True):
        past, ahead = (
            None if observed is None else observed[name],
            figures.get(name, draws.sel(variable=name)),
        )
        parts = [ahead.dropna("time", how="all")]
        if past is not None:
            if nowcast is not None:
                drawn = of_variable(nowcast, name).dropna("time", how="all")
                dates = drawn.indexes["time"]
                parts.insert(0, drawn.isel(time=(dates >= start) & (dates < time[0])))
            past = past.dropna() if name in figures else past
        entries = _fan(ax, parts, past, sorted(np.atleast_1d(intervals), reverse=True))
        for _, condition in conditions.iterrows():
            if condition["variable"] == name or "variable" not in paths.coords:
                marks["condition"] = _mark(ax, condition)
        time_axis(ax.xaxis, time)
    legend(result, entries | marks, 6)
    result.suptitle("Forecasts")
    return result


def _figures(
    paths: xr.Dataset | xr.DataArray, draws: xr.DataArray, fit: Draws | None
) -> dict[str, xr.DataArray]:
    """The forecasts of each series in ``aggregate=``, as it is published. No period need end among them."""
    if isinstance(paths, xr.DataArray):
        return {name: draws.sel(variable=name) for name in draws.indexes["variable"]}
    if "aggregate" not in paths:
        return {}
    figures = by_variable(paths["aggregate"].sortby("time"))
    names = set(figures.dropna("variable", how="all").indexes["variable"])
    names |= {fit.design.variables[own.variable] for own in fit.design.aggregates} if fit else set()
    names |= set(json.loads(paths[NOWCAST].attrs[AGGREGATES]) if NOWCAST in paths else ())
    return {name: figures.sel(variable=name) for name in figures.indexes["variable"] if name in names}


def _nowcast(idata: Result, fit: Draws, observed: pd.DataFrame, as_published: bool) -> xr.DataArray | None:
    """From the fit, where the forecast does not hold them."""
    if not observed.isna().any(axis=None):
        return None
    if fit.design.kind == "var":
        return nowcasts(fit, {}, aggregate=as_published)[NOWCAST]
    if not fit.is_steady and fit.dataset.sizes["time"] < len(fit.design.time):  # keep_paths=False
        return None
    # A regression leaves missing responses out of its fit, so they are predicted. The copy takes the group.
    copy = make_result(groups_of(idata))
    predicted = posterior_predictive(copy, leave_out=False, random_seed=0)["posterior_predictive"]
    absent = np.isnan(fit.design.y)
    return along_unpublished(fit, {NOWCAST: predicted["y"].to_numpy()[..., absent[:, 0]]}, absent)[NOWCAST]


def _conditions(paths: xr.Dataset | xr.DataArray, level: bool) -> pd.DataFrame:
    """Those on the series that is shown, one a row."""
    if not isinstance(paths, xr.Dataset) or "condition" not in paths.dims:
        return pd.DataFrame()
    table = paths[["condition_value", "condition_sd"]].to_dataframe().filter(like="condition_")
    table = table.rename(columns=lambda name: name.removeprefix("condition_"))
    return table[table["level"] == level]


def _mark(ax: Axes, condition: pd.Series) -> Artist:
    """A dot, or a line over the dates of a mean, with bars of one sd. A sum is drawn as its mean."""
    ends = condition[["first", "last"]].unique().tolist()
    value, sd = condition["value"] / condition["terms"], condition["sd"] / condition["terms"]
    bars = ax.errorbar(ends, [value] * len(ends), sd or None, fmt="o-", color=ORANGE, markersize=3, zorder=4)
    return bars[0]


def _observed(
    data: Result | Table, fit: Draws | None, forecast_of: Hashable, as_published: bool
) -> pd.DataFrame:
    if fit is None:
        table = as_table(data, "data", "y")
        return pd.DataFrame(table.values, table.time, list(table.names))
    if forecast_of == "level":
        raise ValueError("The fit holds transformed data. To plot levels, pass their table as data.")
    design = fit.design
    return pd.DataFrame(design.published if as_published else design.y, design.time, list(design.variables))


def _fan(
    ax: Axes, parts: list[xr.DataArray], observed: pd.Series | None, intervals: list[float]
) -> dict[str, Artist]:
    """Draw the observations, and bands at the dates of the `parts`: any nowcasts, and then the forecasts."""
    from matplotlib.colors import to_rgb

    drawn = parts[0].indexes["time"].append([part.indexes["time"] for part in parts[1:]])
    parts = [part for part in parts if part.sizes["time"]]
    entries, anchors = {}, pd.Series(np.nan, drawn)
    if observed is not None:
        # A date without a value breaks the line.
        line = observed.reindex(observed.index.union(drawn))
        entries["observed"] = _line(ax, line.loc[: line.last_valid_index()], "black", linewidth=1.1, zorder=3)
        # Each fan opens from the observation before it, and closes on any that follows.
        inside = line.index.isin(drawn)
        beside = np.r_[inside[1:], False] | np.r_[False, inside[:-1]]
        anchors = line.where(beside).iloc[np.argmax(inside | (beside & line.notna().to_numpy())) :]
        anchors = anchors.loc[: drawn.max()] if len(drawn) else anchors.iloc[:0]

    def along(statistics: list[Floats]) -> pd.Series:
        values = anchors.copy()
        values.loc[drawn] = np.concatenate([[], *statistics])
        return values

    for k, interval in enumerate(intervals):
        edges = [quantiles(part, interval).to_numpy() for part in parts]
        lower, upper = (along([own[side] for own in edges]) for side in (0, 2))
        shade = 1 - 0.6 * (k + 1) / len(intervals) * (1 - np.array(to_rgb(BLUE)))
        entries[f"{100 * interval:g}%"] = ax.fill_between(lower.index, lower, upper, color=shade, linewidth=0)
        if (alone := _alone(lower)).any():
            ax.vlines(lower.index[alone], lower[alone], upper[alone], color=shade, linewidth=8)
    entries["median"] = _line(ax, along([part.median(DRAWS).to_numpy() for part in parts]), BLUE)
    return entries


def _line(ax: Axes, values: pd.Series, color: str, **style: object) -> Artist:
    """With a dot for each value that no line would reach."""
    if (alone := _alone(values)).any():
        style |= {"marker": "o", "markersize": 3, "markevery": alone}
    return ax.plot(values.index, values, color=color, **style)[0]


def _alone(values: pd.Series) -> Flags:
    return (values.notna() & values.shift(1).isna() & values.shift(-1).isna()).to_numpy()
