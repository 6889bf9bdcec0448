"""A few evenly spaced draws, for averages that need no more."""

import math
from typing import TypeVar

import xarray as xr

from ..models.kinds import Integers

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def spaced(draws: xr.Dataset | xr.DataArray, count: int) -> Integers:
    """Positions along ``draw``, evenly spaced by label, that give about ``count`` draws in all chains."""
    step = math.ceil(draws.sizes["chain"] * draws.sizes["draw"] / count)
    return draws.get_index("draw").argsort()[::step]


def some_draws(draws: Labelled, count: int) -> Labelled:
    """The draws at those positions."""
    return draws.isel(draw=spaced(draws, count))
