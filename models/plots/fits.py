"""Coefficient paths, inclusion probabilities and volatilities."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result
from ..kinds import Floats, Label
from ..predict.arguments import choose
from ..predict.outliers import outlier_probabilities
from ..predict.summary import DRAWS
from ..results.reader import BREAKS, CoefficientSet
from ..results.reading import read
from .canvas import (
    BLUE,
    GREY,
    MOST_PANELS,
    ORANGE,
    Artist,
    Axes,
    Axis,
    Figure,
    Names,
    band,
    figure,
    legend,
    panels,
    text,
    time_axis,
    zero_line,
)

_MOST_TICKS = 80


class _Path(NamedTuple):
    """One coefficient, with the dense and any sparse draws of its set."""

    label: Label
    draws: xr.Dataset
    sparse: xr.Dataset | None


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
    offered: dict[str, _Path] = {}
    for own in read(idata).required_coefficients():
        labels, draws, sparse = _in_equations(own, equation), own.draws("posterior"), own.sparse_draws()
        if "time" in draws["beta"].dims:
            offered |= {str(label): _Path(label, draws, sparse) for label in labels}
    if not offered:
        raise ValueError("This model's coefficients are constant. Use models.summary or arviz.plot_forest.")
    shown = [list(offered)[j] for j in choose(coefficients, list(offered), "coefficients")]
    title = "Coefficient paths"
    if coefficients is None and len(shown) > MOST_PANELS:
        drifts = [
            abs(path.draws["sqrt_theta"].sel(coefficient=path.label)).mean() for path in offered.values()
        ]
        title = f"The {MOST_PANELS} of {len(shown)} coefficients with the largest drift"
        shown = [shown[j] for j in np.sort(np.argsort(-np.array(drifts))[:MOST_PANELS])]

    positions = {name: _positions(offered[name].draws["beta"]) for name in shown}
    result, axes = panels(shown)
    entries: dict[str, Artist] = {}
    for ax, name in zip(axes, shown, strict=True):
        entries |= _draw_path(ax, positions[name], offered[name], interval)
    if "sparse" in entries:
        legend(result, entries)
    result.suptitle(f"{title}: medians and {100 * interval:g}% bands")
    return result


def _in_equations(coefficients: CoefficientSet, equation: Names) -> pd.Index:
    """The labels of the coefficients that belong to these equations, or of all."""
    owners = coefficients.places()["equation"]
    if equation is None:
        return owners.index
    names = list(owners.unique())
    if names == [""]:
        raise ValueError("equation is for the builders' models. Choose with coefficients.")
    return owners.index[owners.isin([names[i] for i in choose(equation, names, "equation")])]


def _draw_path(ax: Axes, x: pd.Index, path: _Path, interval: float) -> dict[str, Artist]:
    """Draw one panel, and return its entries for the legend."""
    place = {"coefficient": path.label, "time": path.draws.indexes["time"]}
    dense = path.draws["beta"].sel(place)
    if path.sparse is None:
        entries = {"posterior": band(ax, x, dense, interval, BLUE)}
    else:
        entries = {
            "non-sparse": band(ax, x, dense, interval, GREY),
            "sparse": band(ax, x, path.sparse["beta"].sel(place), interval, BLUE),
        }
        if BREAKS in path.sparse:
            chance = path.sparse[BREAKS].sel(place).mean(DRAWS)
            entries["chance of a break"] = _breaks(ax, x, chance.to_numpy())
    zero_line(ax)
    time_axis(ax.xaxis, x)
    return entries


def _breaks(ax: Axes, x: pd.Index, chance: Floats) -> Artist:
    """On an axis of their own, in the lowest quarter of the panel."""
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.4 * (high - low), high)
    foot = ax.twinx()
    foot.set(ylim=(0, 4), yticks=[0, 1])
    foot.tick_params(labelsize=8, colors=ORANGE)
    foot.spines[:].set_visible(False)
    foot.margins(x=0)
    return foot.vlines(x, 0, chance, color=ORANGE, linewidth=1.4)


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
    fit = read(idata)
    found = {own: draws for own in fit.coefficients if (draws := own.sparse_draws()) is not None}
    if not found:
        raise ValueError("Inclusion probabilities need sparse coefficients. Call sparsify.savs(idata) first.")
    sparse, places = found.values(), pd.concat([own.places() for own in found])
    (row, equations), (column, regressors) = pd.factorize(places["equation"]), pd.factorize(places["column"])
    sections = pd.factorize(places.drop_duplicates("column")["section"])[0]
    titles = {"beta0": "Constant part", "sqrt_theta": "Drift"}
    if fit.prior_mean is not None:
        titles["beta0"] = "Constant part differs from its prior mean"
    parts = {name: title for name, title in titles.items() if any(name in draws for draws in sparse)}
    rows, columns = len(equations), len(regressors)
    numbered = columns <= 20
    cell = 0.5 if numbered else 0.19
    name_length = 0.07 * max(map(len, regressors))
    width = max(cell * min(columns, _MOST_TICKS), 3.0) + name_length + 1.6
    height = len(parts) * (0.85 * cell * min(rows, _MOST_TICKS // 2) + 0.5) + name_length + 0.5
    result, axes = figure(len(parts), 1, (width, max(height, 2.6)), sharex=True)
    for ax, (name, title) in zip(axes.flat, parts.items(), strict=True):
        shares = pd.concat([(draws[name] != 0).mean(DRAWS).to_series() for draws in sparse if name in draws])
        table = np.full((rows, columns), np.nan)
        table[row, column] = shares.reindex(places.index)
        image = ax.imshow(table, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        ax.set(title=title, facecolor="0.8", ylabel="Equation" if rows > 1 else "")
        ax.spines[:].set_visible(False)
        _name_ticks(ax.yaxis, equations, _MOST_TICKS // 2)
        for j in np.flatnonzero(np.diff(sections)):
            ax.axvline(j + 0.5, color="black", linewidth=0.5)
        for i, j in np.argwhere(~np.isnan(table) & numbered):
            color = "white" if table[i, j] > 0.6 else "black"
            ax.text(j, i, f"{table[i, j]:.2f}", ha="center", va="center", fontsize=8, color=color)
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if numbered else {"rotation": 90}
    _name_ticks(ax.xaxis, regressors, _MOST_TICKS, **slant)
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
    fit = read(idata)
    variances = fit.variances(group)
    outliers = outlier_probabilities(idata) if fit.has_error_scales else None
    series = {
        str(label): array.sel(variable=label) for array in variances for label in array.indexes["variable"]
    }
    shown = [list(series)[i] for i in choose(variables, list(series), "variables")]
    positions = {name: _positions(series[name]) for name in shown}
    result, axes = panels(shown)
    for ax, name in zip(axes, shown, strict=True):
        x = positions[name]
        band(ax, x, series[name] ** 0.5, interval, BLUE)
        ax.set_ylim(bottom=0)
        time_axis(ax.xaxis, x)
        if outliers is not None:
            _mark_outliers(ax, x, outliers.loc[series[name].indexes["time"], name])
    title = fit.volatility_title if outliers is None else "Usual error scales"
    marks = "" if outliers is None else "\nBars: the probability of an outlier, from 0 to 1 (right axis)"
    result.suptitle(f"{title}: medians and {100 * interval:g}% bands{marks}")
    return result


def _mark_outliers(ax: Axes, x: pd.Index, probabilities: pd.Series) -> None:
    right = ax.twinx()
    right.vlines(x, 0, probabilities, color=ORANGE, linewidth=1)
    right.set(ylim=(0, 1), yticks=[0, 0.5, 1])
    right.tick_params(colors=ORANGE)


def _positions(draws: xr.DataArray) -> pd.Index:
    """Where to draw each date."""
    time = draws.indexes["time"]
    if len(time) < 2:
        raise ValueError("The result holds the last date only. Sample with keep_paths=True.")
    if isinstance(time, pd.PeriodIndex):
        return time.to_timestamp()
    return time if time.dtype.kind in "iufM" else pd.RangeIndex(len(time))


def _name_ticks(axis: Axis, names: pd.Index, most: int, **style: object) -> None:
    positions = range(0, len(names), math.ceil(len(names) / most))
    axis.set_ticks(positions, [text(names[j]) for j in positions], **style)
