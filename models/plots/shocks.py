"""What identified shocks explain, and spillovers over time."""

import numpy as np
import pandas as pd
import xarray as xr

from ..identify.generalized import OVERLAP
from ..identify.history import EXOGENOUS, EXPLOSIVE_SHARE, INITIAL, OTHER, START
from ..predict.arguments import choose
from ..predict.summary import DRAWS
from .canvas import (
    BLUE,
    COLORS,
    GREY,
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

_PALETTE = [color for color in COLORS if color not in (GREY, "#000000")] + ["#f0e442"]
_REST = "#cccccc"


def historical_decomposition(parts: xr.DataArray, *, variables: Names = None, shocks: Names = None) -> Figure:
    """The posterior means of the shocks' parts in the data, stacked, and their sum as a line.

    That sum is the data less what the exogenous terms and the initial conditions explain. Means, unlike
    medians, add up. The title tells of any explosive draws that were left out, and of a later start.

    Parameters
    ----------
    parts : DataArray
        The result of `models.historical_decomposition`, or some of its dates.
    variables, shocks : str or list of str, optional
        Those to show. By default all variables and the seven largest shocks. The rest are shown together.

    Examples
    --------
    >>> models.plots.historical_decomposition(parts.sel(time=slice("2005", None)), variables="inflation")
    """
    require(parts, (*DRAWS, "time", "part"), "parts", "models.historical_decomposition(idata)")
    means = _chosen(parts, variables).mean(DRAWS).sortby("time").rename(part="shock")
    means = means.drop_sel(shock=[EXOGENOUS, INITIAL], errors="ignore")
    total, time = means.sum("shock"), means.indexes["time"]
    names = means["variable"].to_numpy().tolist()
    result, axes = panels(names, columns=1 + (len(names) > 4))
    layers = _layers(means.drop_sel(shock=OTHER, errors="ignore"), total, shocks)
    for ax, name in zip(axes, names, strict=True):
        entries = _stack(ax, time, layers.sel(variable=name), step="mid")
        entries["all shocks"] = ax.plot(time, total.sel(variable=name), color="black", linewidth=0.8)[0]
        zero_line(ax)
        time_axis(ax.xaxis, time)
    legend(result, entries, 5)
    title = "The shocks' parts in the data, posterior means"
    if START in parts.attrs:
        title += f"\nShocks from {parts.attrs[START]} on"
    if share := parts.attrs.get(EXPLOSIVE_SHARE):
        title += f"\nWithout the {100 * share:.2g}% of the draws whose parts explode"
    result.suptitle(title)
    return result


def variance_decomposition(shares: xr.DataArray, *, variables: Names = None, shocks: Names = None) -> Figure:
    """The posterior means of the variance shares, stacked: by horizon, or by date at the last horizon.

    Parameters
    ----------
    shares : DataArray
        The result of `models.variance_decomposition`.
    variables, shocks : str or list of str, optional
        As in `historical_decomposition`.

    Examples
    --------
    >>> models.plots.variance_decomposition(models.variance_decomposition(idata, 20))
    """
    require(shares, (*DRAWS, "horizon", "shock"), "shares", "models.variance_decomposition(idata)")
    if shares.attrs.get(OVERLAP):
        raise ValueError("Generalised shares overlap, so they cannot be stacked. See models.connectedness.")
    means, along, title = _chosen(shares, variables).mean(DRAWS).sortby("horizon"), "horizon", "by horizon"
    if means.sizes.get("time", 1) > 1:
        means = means.isel(horizon=-1).sortby("time")
        along, title = "time", f"at horizon {means['horizon'].item()}"
    elif "time" in means.dims:
        means = means.squeeze("time")
    names, layers = means["variable"].to_numpy().tolist(), 100 * _layers(means, 1.0, shocks)
    result, axes = panels(names, sharey=True)
    for ax, name in zip(axes, names, strict=True):
        entries = _stack(ax, means.indexes[along], layers.sel(variable=name))
        ax.set_ylim(0, 100)
        time_axis(ax.xaxis, means.indexes[along])
    legend(result, entries)
    result.suptitle(f"Mean shares in the forecast error variance {title}, percent")
    return result


def connectedness(spillovers: xr.Dataset, *, variables: Names = None, interval: float = 0.68) -> Figure:
    """The total connectedness over time, and what each variable gives less what it takes.

    Parameters
    ----------
    spillovers : Dataset
        The result of `models.connectedness` at several dates.
    variables : str or list of str, optional
        By default all.
    interval : float
        The probability of the bands.

    Examples
    --------
    >>> models.plots.connectedness(models.connectedness(idata, time="all"))
    """
    net = spillovers.get("net") if isinstance(spillovers, xr.Dataset) else None
    require(net, (*DRAWS, "time"), "spillovers", "models.connectedness(idata, time='all')")
    spillovers = spillovers[["total", "net"]].sortby("time")
    net, time = _chosen(spillovers["net"], variables), spillovers.indexes["time"]
    names = net["variable"].to_numpy().tolist()
    result, axes = panels(["total", *(f"{name}, net" for name in names)])
    for ax, draws in zip(
        axes, [spillovers["total"], *(net.sel(variable=name) for name in names)], strict=True
    ):
        band(ax, time, draws, interval, BLUE)
        zero_line(ax)
        time_axis(ax.xaxis, time)
    result.suptitle(f"Connectedness in percent\nMedians and {100 * interval:g}% bands")
    return result


def _chosen(array: xr.DataArray, variables: Names) -> xr.DataArray:
    array = array if "variable" in array.dims else array.expand_dims("variable")
    return array.isel(variable=choose(variables, array["variable"].to_numpy().tolist(), "variables"))


def _layers(means: xr.DataArray, total: xr.DataArray | float, shocks: Names) -> xr.DataArray:
    """The shocks that are shown, and then whatever they leave of the total."""
    shown = choose(shocks, means["shock"].to_numpy().tolist(), "shocks")
    if shocks is None:
        sizes = abs(means).sum(set(means.dims) - {"variable", "shock"})
        shown = sorted(np.argsort(-(sizes / sizes.sum("shock")).max("variable").to_numpy())[: len(_PALETTE)])
    rest = total - means.isel(shock=shown).sum("shock", skipna=False)
    rounding = 1e-9 * abs(means).max(set(means.dims) - {"variable"})
    others = [rest.expand_dims(shock=[OTHER])] * bool((abs(rest) > rounding).any())
    return xr.concat([means.isel(shock=shown), *others], "shock")


def _stack(ax: Axes, x: pd.Index | np.ndarray, layers: xr.DataArray, **options: object) -> dict[str, Artist]:
    """Positive values go up from zero, and negative ones down."""
    entries, edges = {}, np.zeros((2, len(x)))
    for k, name in enumerate(layers["shock"].to_numpy().tolist()):
        values = layers.isel(shock=k).to_numpy()
        color = _REST if name == OTHER else _PALETTE[k % len(_PALETTE)]
        for edge, part in zip(edges, (np.maximum(values, 0), np.minimum(values, 0)), strict=True):
            entries[name] = ax.fill_between(x, edge, edge + part, color=color, linewidth=0, **options)
            edge += part
    ax.margins(x=0)
    return entries
