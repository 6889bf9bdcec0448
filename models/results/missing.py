"""A VAR's missing values in a result."""

import numpy as np
import xarray as xr

from ..data.design import Design
from ..kinds import Floats
from ..periods import describe
from .labels import select

MISSING = "missing"
"""Their draws, along the dim ``gap``."""

POSITION, PRIOR = "missing_z", "missing_prior"
"""The graph's random variable, and the potential of the values before the first fitted date."""


def gap_coords(design: Design) -> dict[str, tuple[str, np.ndarray]]:
    """The coordinates along ``gap``, as xarray's ``coords=`` takes them. The first fitted date is row 0."""
    rows, columns = np.nonzero(np.isnan(design.series))
    rows, names = rows - design.lags, np.array(design.variables)[columns]
    dates = [describe(design.time, row) if row >= 0 else f"presample {row}" for row in rows.tolist()]
    coords = {"gap": np.array([f"{name} {date}" for name, date in zip(names, dates, strict=True)])}
    coords |= {"gap_row": rows, "gap_variable": names}
    if design.gaps:
        coords["gap_tied"] = design.gaps.tied.astype(np.int64)
    return {name: ("gap", values) for name, values in coords.items()}


def read_missing(design: Design, draws: xr.Dataset) -> xr.DataArray:
    """(chain, draw, gap), in the design's order."""
    if MISSING not in draws:
        raise ValueError(f"The data have gaps, and the draws lack {MISSING!r}. Pass the whole result.")
    ordered = select(draws[[MISSING]], "gap", gap_coords(design)["gap"][1], "posterior")
    return ordered[MISSING].transpose("chain", "draw", "gap")


def carried_over(design: Design, draw: xr.Dataset) -> Floats:
    """The missing values of one draw of another fit, and the stand-ins of those that it lacks."""
    assert design.gaps
    if MISSING not in draw:
        return design.gaps.stand_in
    values = draw[MISSING].to_series().reindex(gap_coords(design)["gap"][1]).to_numpy()
    return np.where(np.isnan(values), design.gaps.stand_in, values)
