"""Cumulative log Bayes factors, model weights and PITs of a backtest."""

from collections.abc import Sequence

import xarray as xr

from ..evaluate.explosions import warn_of_explosions
from ..evaluate.scores import log_bayes_factors as bayes_factor_table
from ..evaluate.selection import model_weights as weight_table
from ..evaluate.tables import Benchmark, at_horizon, cells, labels, read_backtest, warn_of_failures
from ..predict.arguments import choose
from .canvas import Axes, Figure, Names, figure, legend, line_styles, panels, text, time_axis, zero_line
from .uniformity import excess, uniform_band


def log_bayes_factors(
    result: xr.Dataset, benchmark: Benchmark, *, horizon: int | None = None, variable: str | None = None
) -> Figure:
    """Cumulative log predictive Bayes factors. A rising line is beating its benchmark.

    Parameters
    ----------
    result, benchmark, horizon, variable
        As in `models.log_bayes_factors`.

    Examples
    --------
    >>> models.plots.log_bayes_factors(result, "horseshoe", horizon=4)
    """
    table = bayes_factor_table(result, benchmark, horizon=horizon, variable=variable)
    picture, ax = _one_panel(result, horizon, variable, table.shape[1])
    # Each model keeps its colour from one plot to the next.
    styles = line_styles(labels(result, "model"))
    entries = {name: ax.plot(table.index, table[name], **styles[name])[0] for name in table}
    zero_line(ax)
    time_axis(ax.xaxis, table.index, 10)
    over = text(benchmark) if isinstance(benchmark, str) else "each model's benchmark"
    picture.suptitle(f"Cumulative log predictive Bayes factors over {over}")
    legend(picture, entries, 3)
    return picture


def model_weights(
    result: xr.Dataset,
    *,
    forgetting: float = 0.99,
    among: Sequence[str] | None = None,
    horizon: int | None = None,
    variable: str | None = None,
) -> Figure:
    """The weights of dynamic model averaging at each origin, stacked.

    Parameters
    ----------
    result, forgetting, among, horizon, variable
        As in `models.model_weights`.

    Examples
    --------
    >>> models.plots.model_weights(result, forgetting=0.95)
    """
    table = weight_table(result, forgetting=forgetting, among=among, horizon=horizon, variable=variable)
    picture, ax = _one_panel(result, horizon, variable, table.shape[1])
    styles = line_styles(labels(result, "model"))
    colors = [styles[name]["color"] for name in table]
    areas = ax.stackplot(table.index, table.to_numpy().T, colors=colors, edgecolor="white", linewidth=0.3)
    for area, name in zip(areas, table, strict=True):
        area.set_hatch({"-": "", "--": "///"}.get(styles[name]["linestyle"], "..."))
    ax.set_ylim(0, 1)
    time_axis(ax.xaxis, table.index, 10)
    picture.suptitle(f"Model weights, forgetting factor {forgetting:g}")
    legend(picture, dict(zip(table, areas, strict=True)), 3)
    return picture


def pits(
    result: xr.Dataset, *, horizon: int | None = None, variables: Names = None, among: Names = None
) -> Figure:
    """The distribution function of the probability integral transforms, less the uniform one.

    Calibrated forecasts stay near zero. A line that dips and then rises above zero shows forecasts that are
    too wide, and the reverse too narrow. The 95% Kolmogorov-Smirnov band assumes independent errors, so it
    is left out where forecasts overlap.

    Parameters
    ----------
    result : xarray.Dataset
        What `models.backtest` returns.
    horizon : int, optional
        By default the shortest from 1 on.
    variables, among : str or list of str, optional
        The variables and the models to show. By default all.

    Examples
    --------
    >>> models.plots.pits(result, variables="inflation")
    """
    result = at_horizon(read_backtest(result), horizon)
    names, horizon = labels(result, "model"), result["horizon"].item()
    chosen = result.isel(
        model=choose(among, names, "among"),
        variable=choose(variables, labels(result, "variable"), "variables"),
    )
    warn_of_failures(chosen)
    warn_of_explosions(chosen, {"variance": chosen["normalized_error"] ** 2})
    series, styles = list(cells(chosen, chosen["pit"])), line_styles(names)
    if empty := [cell.variable for cell in series if cell.values.empty]:
        raise ValueError(f"No origin has a PIT of {empty} from every model. Narrow variables= or among=.")
    picture, axes = panels([cell.variable for cell in series], sharey=True)
    entries = {}
    for ax, cell in zip(axes, series, strict=True):
        for name, values in cell.values.items():
            entries[name] = excess(ax, values, **styles[str(name)])
        if not cell.overlap:
            entries["95% band"] = uniform_band(ax, len(cell.values))
        zero_line(ax)
    picture.suptitle(f"PITs at horizon {horizon}: distribution function less the uniform")
    legend(picture, entries, 3)
    return picture


def _one_panel(
    result: xr.Dataset, horizon: int | None, variable: str | None, models: int
) -> tuple[Figure, Axes]:
    picture, axes = figure(1, 1, (8, 3.8 + 0.07 * models))
    horizon = at_horizon(result, horizon)["horizon"].item()
    axes[0, 0].set_title(f"{text(variable or 'joint')} log score, horizon {horizon}", fontsize=9)
    axes[0, 0].margins(x=0)
    return picture, axes[0, 0]
