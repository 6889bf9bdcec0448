"""Coefficient paths, inclusion probabilities and volatilities."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result, get_group
from ..components.volatility.law import FACTOR, FACTOR_VARIANCE, LOADING
from ..predict.arguments import choose
from ..predict.breaks import break_draws
from ..predict.outliers import outlier_probabilities
from ..predict.summary import DRAWS
from ..results.blocks import form_of
from ..results.components import coefficient_draws, is_own, log_variance_draws, sparse_coefficients
from ..results.data_groups import read_design
from .canvas import (
    BLUE,
    GREY,
    MOST_PANELS,
    ORANGE,
    Figure,
    Names,
    band,
    by_variable,
    figure,
    legend,
    panels,
    text,
    time_axis,
    zero_line,
)

_MOST_TICKS = 80


def paths(
    idata: Result, *, coefficients: Names = None, equation: Names = None, interval: float = 0.9
) -> Figure:
    """Coefficient paths in the user's units: medians and bands, the sparse over the non-sparse.

    Under ``increments=``, bars at the foot of each panel give the `break_probabilities`.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A TVP model sampled with its paths, and sparsified if both sets of draws are wanted.
    coefficients : str or list of str, optional
        The coefficients to show. By default all or, of more than 24, those with the largest drift.
    equation : str or list of str, optional
        Choose among the coefficients of these equations only.
    interval : float
        The probability of the bands.

    Examples
    --------
    >>> models.plots.paths(idata, equation="inflation").savefig("paths.png")
    """
    offered: dict[str, tuple[Any, xr.Dataset, xr.Dataset | None]] = {}
    for draws, sparse in zip(coefficient_draws(idata, "posterior"), sparse_coefficients(idata), strict=True):
        labels = draws["coefficient"].to_numpy()
        if not is_own(idata):
            names = read_design(idata).variables
            labels = labels[
                np.isin(draws["equation"], [names[i] for i in choose(equation, names, "equation")])
            ]
        elif equation is not None:
            raise ValueError("equation is for the builders' models. Choose with coefficients.")
        if "time" in draws["beta"].dims:
            offered |= {str(label): (label, draws, sparse) for label in labels}
    if not offered:
        raise ValueError("This model's coefficients are constant. Use models.summary or arviz.plot_forest.")
    shown = [list(offered)[j] for j in choose(coefficients, list(offered), "coefficients")]
    title = "Coefficient paths"
    if coefficients is None and len(shown) > MOST_PANELS:
        drifts = [
            abs(draws["sqrt_theta"].sel(coefficient=label)).mean() for label, draws, _ in offered.values()
        ]
        title = f"The {MOST_PANELS} of {len(shown)} coefficients with the largest drift"
        shown = [shown[j] for j in np.sort(np.argsort(-np.array(drifts))[:MOST_PANELS])]

    dates = {name: _dates(offered[name][1]["beta"], idata) for name in shown}
    stepping = {
        str(own["coefficient"].item()): own
        for draws in break_draws(idata)
        for own in draws.transpose("coefficient", ...)
    }
    entries, (result, axes) = {}, panels(shown)
    for ax, name in zip(axes, shown, strict=True):
        (label, draws, sparse), (time, x) = offered[name], dates[name]
        layers: dict[str, Any] = {"non-sparse": (draws, GREY), "sparse": (sparse, BLUE)}
        for key, (group, color) in ({"posterior": (draws, BLUE)} if sparse is None else layers).items():
            entries[key] = band(ax, x, group["beta"].sel(coefficient=label, time=time), interval, color)
        if name in stepping:
            chance = stepping[name].sel(time=time).mean(DRAWS)
            entries["chance of a break"] = _breaks(ax, x, chance.to_numpy())
        zero_line(ax)
        time_axis(ax.xaxis, x)
    if "sparse" in entries:
        legend(result, entries)
    result.suptitle(f"{title}: medians and {100 * interval:g}% bands")
    return result


def _breaks(ax: Any, x: Any, chance: Any) -> Any:
    """On an axis of their own, in the lowest quarter of the panel."""
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.4 * (high - low), high)
    foot = ax.twinx()
    foot.set(ylim=(0, 4), yticks=[0, 1])
    foot.tick_params(labelsize=8, colors=ORANGE)
    foot.spines[:].set_visible(False)
    foot.margins(x=0)
    return foot.vlines(x, 0, chance, color=ORANGE, linewidth=1.4)


class _Grid(NamedTuple):
    """Where each coefficient lies in a heat map. Lines part the sections of columns."""

    rows: Sequence[str]
    columns: Sequence[str]
    section: Any
    labels: list[Any]
    row: Any
    column: Any


def _builders_grid(idata: Result) -> _Grid:
    design = read_design(idata)
    places = (list(design.labels), design.equation_index, design.column_index)
    return _Grid(design.variables, design.columns, design.lag[-len(design.columns) :], *places)


def _own_grid(components: list[xr.Dataset]) -> _Grid:
    labels = [label for draws in components for label in draws.indexes["coefficient"]]
    section = np.repeat(np.arange(len(components)), [draws.sizes["coefficient"] for draws in components])
    return _Grid([""], list(map(str, labels)), section, labels, 0, np.arange(len(labels)))


def inclusion_probabilities(idata: Result) -> Figure:
    """Heat maps of the probability that each constant part, and each drift, is not negligible.

    These are shares of the sparse draws, in which small terms are zero too. They are not the probabilities
    that a term differs from zero.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A result that ``sparsify.project`` or ``sparsify.savs`` has been run on.

    Examples
    --------
    >>> models.plots.inclusion_probabilities(sparsify.savs(idata))
    """
    sparse = [draws for draws in sparse_coefficients(idata) if draws is not None]
    if not sparse:
        raise ValueError("Inclusion probabilities need sparse coefficients. Call sparsify.savs(idata) first.")
    grid = _own_grid(sparse) if is_own(idata) else _builders_grid(idata)
    titles = {"beta0": "Constant part", "sqrt_theta": "Drift"}
    if "prior_mean" in get_group(idata, "constant_data"):
        titles["beta0"] = "Constant part differs from its prior mean"
    parts = {name: title for name, title in titles.items() if any(name in draws for draws in sparse)}
    rows, columns = len(grid.rows), len(grid.columns)
    numbered = columns <= 20
    cell = 0.5 if numbered else 0.19
    name_length = 0.07 * max(map(len, grid.columns))
    width = max(cell * min(columns, _MOST_TICKS), 3.0) + name_length + 1.6
    height = len(parts) * (0.85 * cell * min(rows, _MOST_TICKS // 2) + 0.5) + name_length + 0.5
    result, axes = figure(len(parts), 1, (width, max(height, 2.6)), sharex=True)
    for ax, (name, title) in zip(axes.flat, parts.items(), strict=True):
        shares = pd.concat([(draws[name] != 0).mean(DRAWS).to_series() for draws in sparse if name in draws])
        table = np.full((rows, columns), np.nan)
        table[grid.row, grid.column] = shares.reindex(grid.labels)
        image = ax.imshow(table, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        ax.set(title=title, facecolor="0.8", ylabel="Equation" if rows > 1 else "")
        ax.spines[:].set_visible(False)
        _name_ticks(ax.yaxis, grid.rows, _MOST_TICKS // 2)
        for j in np.flatnonzero(np.diff(grid.section)):
            ax.axvline(j + 0.5, color="black", linewidth=0.5)
        for i, j in np.argwhere(~np.isnan(table) & numbered):
            color = "white" if table[i, j] > 0.6 else "black"
            ax.text(j, i, f"{table[i, j]:.2f}", ha="center", va="center", fontsize=8, color=color)
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if numbered else {"rotation": 90}
    _name_ticks(ax.xaxis, grid.columns, _MOST_TICKS, **slant)
    result.colorbar(
        image, ax=axes, label="Probability of\nnot being negligible", fraction=0.04, pad=0.02, aspect=30
    )
    return result


def volatilities(
    idata: Result, *, variables: Names = None, interval: float = 0.9, group: str = "posterior"
) -> Figure:
    """The standard deviation of each equation's error over time, in the user's units.

    In the structural and reduced forms this is the part of the error that earlier equations do not explain.
    It includes any variance that was added for rounding. Of your own model it shows each log variance's
    ``exp(h / 2)``. Under ``errors=`` it is the usual scale, and bars show `outlier_probabilities`.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A result sampled with its paths.
    variables : str or list of str, optional
        The equations to show. By default all.
    interval : float
        The probability of the bands.
    group : {"posterior", "posterior_sparse"}
        The draws to use.

    Examples
    --------
    >>> models.plots.volatilities(idata, variables=["inflation"])
    """
    outliers = None
    if is_own(idata):
        title = "Volatilities, exp(h / 2)"
        variances: list[Any] = [np.exp(log_variance) for log_variance in log_variance_draws(idata, group)]
    else:
        title, variances = "Error standard deviations", [_error_variances(idata, group)]
        if "errors" in get_group(idata, "constant_data").attrs:
            title, outliers = "Usual error scales", outlier_probabilities(idata)
    series: dict[str, Any] = {
        str(label): array.sel(variable=label) for array in variances for label in array.indexes["variable"]
    }
    shown = [list(series)[i] for i in choose(variables, list(series), "variables")]
    dates = {name: _dates(series[name], idata) for name in shown}
    result, axes = panels(shown)
    for ax, name in zip(axes, shown, strict=True):
        time, x = dates[name]
        band(ax, x, np.sqrt(series[name]).sel(time=time), interval, BLUE)
        ax.set_ylim(bottom=0)
        time_axis(ax.xaxis, x)
        if outliers is not None:
            _mark_outliers(ax, x, outliers.loc[time, name])
    marks = "" if outliers is None else "\nBars: the probability of an outlier, from 0 to 1 (right axis)"
    result.suptitle(f"{title}: medians and {100 * interval:g}% bands{marks}")
    return result


def _mark_outliers(ax: Any, x: pd.Index, probabilities: pd.Series) -> None:
    right = ax.twinx()
    right.vlines(x, 0, probabilities, color=ORANGE, linewidth=1)
    right.set(ylim=(0, 1), yticks=[0, 0.5, 1])
    right.tick_params(colors=ORANGE)


def _error_variances(idata: Result, group: str) -> Any:
    names, draws = read_design(idata).variables, get_group(idata, group)
    if "log_variance" not in draws:
        raise ValueError("The conjugate VAR has a constant covariance. Get it from models.reduced_form.")
    log_variance: Any = by_variable(draws["log_variance"], names[0])
    rounding = get_group(idata, "constant_data").get("rounding_variance", xr.zeros_like(log_variance))
    variance: Any = np.exp(log_variance) + by_variable(rounding, names[0])
    if form_of(get_group(idata, "constant_data")).has_factors:
        variance = variance + xr.dot(draws[LOADING] ** 2, np.exp(draws[FACTOR_VARIANCE]), dim=FACTOR)
    return variance.sel(variable=list(names))


def _dates(draws: xr.DataArray, idata: Result) -> tuple[pd.Index, pd.Index]:
    """The labels in order of time, and where to draw them."""
    if draws.sizes["time"] < 2:
        raise ValueError("The result holds the last date only. Sample with keep_paths=True.")
    time = draws.indexes["time"] if is_own(idata) else draws.indexes["time"].sort_values()
    if isinstance(time, pd.PeriodIndex):
        return time, time.to_timestamp()
    return time, time if time.dtype.kind in "iufM" else pd.RangeIndex(len(time))


def _name_ticks(axis: Any, names: Sequence[str], most: int, **style: Any) -> None:
    positions = range(0, len(names), math.ceil(len(names) / most))
    axis.set_ticks(positions, [text(names[j]) for j in positions], **style)
