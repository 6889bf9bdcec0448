"""Coefficient paths, inclusion probabilities and volatilities."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ..compat import Result, get_group
from ..predict.arguments import choose
from ..predict.summary import DRAWS, sparse_coefficients
from ..results.data_groups import read_design
from .canvas import (
    BLUE,
    GREY,
    MOST_PANELS,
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
    design, posterior = read_design(idata), get_group(idata, "posterior")
    if "time" not in posterior["beta"].dims:
        raise ValueError("This model's coefficients are constant. Use models.summary or arviz.plot_forest.")
    time = _dates(posterior)
    labels = posterior["coefficient"].to_numpy()
    equations = [design.variables[i] for i in choose(equation, design.variables, "equation")]
    offered = labels[np.isin(posterior["equation"], equations)].tolist()
    shown = [offered[j] for j in choose(coefficients, offered, "coefficients")]
    title = "Coefficient paths"
    if coefficients is None and len(shown) > MOST_PANELS:
        drift = abs(posterior["sqrt_theta"].sel(coefficient=shown)).mean(DRAWS).to_numpy()
        title = f"The {MOST_PANELS} of {len(shown)} coefficients with the largest drift"
        shown = [shown[j] for j in np.sort(np.argsort(-drift)[:MOST_PANELS])]

    layers = {"posterior": (posterior, BLUE)}
    if (sparse := sparse_coefficients(idata)) is not None:
        layers = {"non-sparse": (posterior, GREY), "sparse": (sparse, BLUE)}
    result, axes = panels(shown)
    for ax, label in zip(axes, shown, strict=True):
        entries = {
            name: band(ax, time, group["beta"].sel(coefficient=label, time=time), interval, color)
            for name, (group, color) in layers.items()
        }
        zero_line(ax)
        time_axis(ax.xaxis, time)
    if sparse is not None:
        legend(result, entries)
    result.suptitle(f"{title}: medians and {100 * interval:g}% bands")
    return result


def inclusion_probabilities(idata: Result) -> Figure:
    """Heat maps of the probability that each constant part, and each drift, is not zero.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A result that ``sparsify.savs`` has been run on.

    Examples
    --------
    >>> models.plots.inclusion_probabilities(sparsify.savs(idata))
    """
    design, sparse = read_design(idata), sparse_coefficients(idata)
    if sparse is None:
        raise ValueError("Inclusion probabilities need sparse coefficients. Call sparsify.savs(idata) first.")
    parts = {
        name: title for name, title in (("beta0", "Constant part"), ("sqrt_theta", "Drift")) if name in sparse
    }
    rows, columns = len(design.variables), len(design.columns)
    numbered = columns <= 20
    cell = 0.5 if numbered else 0.19
    name_length = 0.07 * max(map(len, design.columns))
    width = max(cell * min(columns, _MOST_TICKS), 3.0) + name_length + 1.6
    height = len(parts) * (0.85 * cell * min(rows, _MOST_TICKS // 2) + 0.5) + name_length + 0.5
    result, axes = figure(len(parts), 1, (width, max(height, 2.6)), sharex=True)
    for ax, (name, title) in zip(axes.flat, parts.items(), strict=True):
        share = (sparse[name] != 0).mean(DRAWS).reindex(coefficient=list(design.labels))
        table = np.full((rows, columns), np.nan)
        table[design.equation_index, design.column_index] = share
        image = ax.imshow(table, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        ax.set(title=title, facecolor="0.8", ylabel="Equation" if rows > 1 else "")
        ax.spines[:].set_visible(False)
        _name_ticks(ax.yaxis, design.variables, _MOST_TICKS // 2)
        for j in np.flatnonzero(np.diff(design.lag[-columns:])):
            ax.axvline(j + 0.5, color="black", linewidth=0.5)
        for i, j in np.argwhere(~np.isnan(table) & numbered):
            color = "white" if table[i, j] > 0.6 else "black"
            ax.text(j, i, f"{table[i, j]:.2f}", ha="center", va="center", fontsize=8, color=color)
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if numbered else {"rotation": 90}
    _name_ticks(ax.xaxis, design.columns, _MOST_TICKS, **slant)
    result.colorbar(image, ax=axes, label="Inclusion probability", fraction=0.04, pad=0.02, aspect=30)
    return result


def volatilities(
    idata: Result, *, variables: Names = None, interval: float = 0.9, group: str = "posterior"
) -> Figure:
    """The standard deviation of each equation's error over time, in the user's units.

    In the structural and reduced forms this is the part of the error that earlier equations do not explain.
    It includes any variance that was added for rounding.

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
    names, draws = read_design(idata).variables, get_group(idata, group)
    constant = get_group(idata, "constant_data")
    if "log_variance" not in draws:
        raise ValueError("The conjugate VAR has a constant covariance. Get it from models.reduced_form.")
    time = _dates(draws)
    log_variance = by_variable(draws["log_variance"], names[0])
    rounding = by_variable(constant.get("rounding_variance", xr.zeros_like(log_variance)), names[0])
    shown = [names[i] for i in choose(variables, names, "variables")]
    result, axes = panels(shown)
    for ax, name in zip(axes, shown, strict=True):
        variance: Any = np.exp(log_variance.sel(variable=name)) + rounding.sel(variable=name)
        band(ax, time, np.sqrt(variance).sel(time=time), interval, BLUE)
        ax.set_ylim(bottom=0)
        time_axis(ax.xaxis, time)
    result.suptitle(f"Error standard deviations: medians and {100 * interval:g}% bands")
    return result


def _dates(draws: xr.Dataset) -> Any:
    if draws.sizes["time"] < 2:
        raise ValueError("The result holds the last date only. Sample with keep_paths=True.")
    return draws.indexes["time"].sort_values()


def _name_ticks(axis: Any, names: tuple[str, ...], most: int, **style: Any) -> None:
    positions = range(0, len(names), math.ceil(len(names) / most))
    axis.set_ticks(positions, [text(names[j]) for j in positions], **style)
