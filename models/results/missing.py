"""A VAR's missing values in a result."""

import xarray as xr

from ..components.gaps.labels import MISSING, gap_coords
from ..data.design import Design
from .labels import select


def read_missing(design: Design, draws: xr.Dataset) -> xr.DataArray:
    """(chain, draw, gap), in the design's order."""
    if MISSING not in draws:
        raise ValueError(f"The data have gaps, and the draws lack {MISSING!r}. Pass the whole result.")
    ordered = select(draws[[MISSING]], "gap", gap_coords(design)["gap"][1], "posterior")
    return ordered[MISSING].transpose("chain", "draw", "gap")
