"""The names and labels of the missing values."""

import numpy as np

from ...data import Design
from ...kinds import Coords
from ...periods import describe

MISSING = "missing"
"""Their draws, along the dim ``gap``."""

POSITION = "missing_z"
"""The graph's random variable behind them."""

OBSERVED, OBSERVATION = "y_observed", "observation"
"""The other responses, date by date, and their dim. The name is the one that PyMC would give them."""


def gap_coords(design: Design) -> Coords:
    """The coordinates along ``gap``, as xarray's ``coords=`` takes them. The first fitted date is row 0."""
    rows, columns = np.nonzero(np.isnan(design.series))
    rows, names = rows - design.lags, np.array(design.variables)[columns]
    dates = [describe(design.time, row) if row >= 0 else f"presample {row}" for row in rows.tolist()]
    coords = {"gap": np.array([f"{name} {date}" for name, date in zip(names, dates, strict=True)])}
    coords |= {"gap_row": rows, "gap_variable": names}
    if design.gaps:
        coords["gap_tied"] = design.gaps.tied.astype(np.int64)
    return {name: ("gap", values) for name, values in coords.items()}
