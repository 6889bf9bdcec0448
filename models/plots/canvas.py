"""Panels, date axes, bands and legends that the plots share."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..predict.summary import quantiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure
else:
    Figure = "matplotlib.figure.Figure"

Names: TypeAlias = str | Sequence[str] | None

# Matplotlib is slow to import, so its types are named here without it.
Axes: TypeAlias = Any
Axis: TypeAlias = Any
Artist: TypeAlias = Any
"""Something drawn, or a tuple of such that make one entry of a legend."""

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#666666"
COLORS = (BLUE, ORANGE, "#009e73", GREY, "#cc79a7", "#56b4e9", "#e69f00", "#000000")
MOST_PANELS = 24


def text(name: object) -> str:
    """A name that Matplotlib will not take for mathematics, as it would ``US$ per A$``."""
    return str(name).replace("$", r"\$")


def figure(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure and its two-dimensional array of axes."""
    # pyplot is slow to import, and chooses a backend.
    import matplotlib.pyplot as plt

    result, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
        ax.yaxis.get_offset_text().set_fontsize(8)
    return result, axes


def panels(
    titles: Sequence[object], *, columns: int | None = None, **options: Any
) -> tuple[Figure, list[Axes]]:
    """One titled panel for each name, in rows of at most four unless ``columns`` is given."""
    columns = columns or math.ceil(len(titles) / math.ceil(len(titles) / 4))
    rows = math.ceil(len(titles) / columns)
    width = max(3.2, 0.08 * max(len(str(title)) for title in titles), 7 / columns)
    height = 2.0 if rows > 1 else 2.8
    result, axes = figure(rows, columns, (width * columns, height * rows + 0.6), **options)
    for ax in axes.flat[len(titles) :]:
        ax.remove()
    for ax, title in zip(axes.flat, titles, strict=False):
        ax.set_title(text(title), fontsize=9)
    return result, list(axes.flat[: len(titles)])


def time_axis(axis: Axis, time: pd.Index, ticks: int = 7) -> None:
    """Label an axis with a few dates, or with whole numbers where the data have no dates."""
    from matplotlib import dates, ticker

    if isinstance(time, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=2, maxticks=ticks)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        axis.get_offset_text().set_fontsize(8)
    else:
        axis.set_major_locator(ticker.MaxNLocator(ticks - 1, integer=True))


def band(ax: Axes, x: ArrayLike, draws: xr.DataArray, interval: float, color: str) -> Artist:
    """Draw the median and an equal-tailed band, and return both as one entry for a legend."""
    lower, median, upper = quantiles(draws, interval).to_numpy()
    area = ax.fill_between(x, lower, upper, color=color, alpha=0.22, linewidth=0)
    ax.margins(x=0)
    return area, ax.plot(x, median, color=color, linewidth=1.4)[0]


def zero_line(ax: Axes) -> None:
    """Mark zero, under the data."""
    ax.axhline(0, color="black", linewidth=0.5, zorder=1)


def legend(result: Figure, entries: Mapping[str, Artist], columns: int = 4) -> None:
    """One legend, under all panels."""
    # Matplotlib before 3.10 drops a label that starts with an underscore, so the texts are set afterwards.
    blank = [""] * len(entries)
    box = result.legend(
        list(entries.values()), blank, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    for entry, label in zip(box.get_texts(), entries, strict=True):
        entry.set_text(text(label))


def by_variable(draws: xr.DataArray, name: str = "y") -> xr.DataArray:
    """Give a regression's array the ``variable`` dim of a VAR's."""
    if "variable" in draws.dims:
        return draws
    return draws.expand_dims("variable" if "variable" in draws.coords else {"variable": [name]})


def line_styles(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A distinct line for each name: Okabe and Ito's colours, which the colour-blind can tell apart."""
    dashes = ("-", "--", ":", "-.")
    return {
        name: {"color": COLORS[k % len(COLORS)], "linestyle": dashes[k // len(COLORS) % 4], "linewidth": 1.3}
        for k, name in enumerate(names)
    }


def require(draws: object, dims: tuple[str, ...], argument: str, source: str) -> None:
    if not isinstance(draws, xr.DataArray) or not set(dims) <= set(draws.dims):
        raise TypeError(f"{argument} must be the result of {source}, with the dims {dims}.")
