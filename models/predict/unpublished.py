"""The draws of what a fit's data lack, in the units in which the data are published."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..data.transformations import Transformation
from ..kinds import Floats
from .draws import Draws
from .imputed import filled

UNPUBLISHED = "unpublished"
"""The dim of the missing values, whose coordinates give each one's variable and date."""

NOWCAST, NOWCAST_LEVEL = "nowcast", "nowcast_level"

AGGREGATES = "aggregates"
"""The attribute of the nowcasts that lists, in JSON, the series that are given as aggregates."""


def nowcasts(draws: Draws, undone: Mapping[int, Transformation], *, aggregate: bool = True) -> xr.Dataset:
    """A VAR's missing values at the fitted dates, and the levels there of the series in `undone`."""
    design = draws.design
    if not design.has_gaps:
        return xr.Dataset()
    absent = np.isnan(design.published if aggregate else design.y)
    values, levels = [np.empty((draws.count, 0))], [np.empty((draws.count, 0))]
    for i in np.flatnonzero(absent.any(axis=0)).tolist():
        series = filled(draws, i, aggregate)
        absent[:, i] &= ~np.isnan(series[0])  # An aggregate has values only where a period ends.
        rows = np.flatnonzero(absent[:, i])
        values.append(series[:, rows])
        levels.append(level := np.full(values[-1].shape, np.nan))
        if i in undone:
            history, back = undone[i].history, rows - len(design.time)
            covered = -back <= history.shape[-1]
            level[:, covered] = history[..., back[covered]]
    arrays = {NOWCAST: np.hstack(values)} | ({NOWCAST_LEVEL: np.hstack(levels)} if undone else {})
    found = along_unpublished(draws, arrays, absent)
    names = [design.variables[own.variable] for own in design.aggregates if aggregate]
    found[NOWCAST].attrs[AGGREGATES] = json.dumps(names)
    return found


def along_unpublished(draws: Draws, arrays: Mapping[str, Floats], absent: np.ndarray) -> xr.Dataset:
    """Label arrays (S, missing values), which run through the dates that `absent` marks series by series."""
    variables, rows = np.nonzero(absent.T)
    sample = {dim: draws.dataset[dim].data for dim in ("chain", "draw")}
    labels = {
        f"{UNPUBLISHED}_variable": (UNPUBLISHED, np.array(draws.design.variables)[variables]),
        f"{UNPUBLISHED}_time": (UNPUBLISHED, draws.design.time[rows]),
    }
    dims, shape = (*sample, UNPUBLISHED), (*draws.shape, len(rows))
    return xr.Dataset({name: (dims, array.reshape(shape)) for name, array in arrays.items()}, sample | labels)


def of_variable(nowcast: xr.DataArray, name: str) -> xr.DataArray:
    """The draws of one series, on ``time``."""
    own = nowcast.isel({UNPUBLISHED: nowcast[f"{UNPUBLISHED}_variable"].to_numpy() == name})
    time = own[f"{UNPUBLISHED}_time"].to_numpy()
    return own.reset_coords(drop=True).rename({UNPUBLISHED: "time"}).assign_coords(time=time)
