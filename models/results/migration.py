"""Bring the groups that an earlier release saved to today's layout. Only `load` uses this."""

import pandas as pd
import xarray as xr

from .graph_variables import marked
from .labels import KIND

_FREQUENCY = "period_frequency"


def migrated(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The groups of any file, with what the first releases stored otherwise or not at all."""
    groups = {name: _with_periods(group) for name, group in groups.items()}
    if is_of_builder(groups):
        constant = groups["constant_data"]
        constant.attrs.setdefault("n_dates", constant.sizes.get("time", 1))
        if "posterior_sparse" in groups:
            groups["posterior_sparse"] = marked(groups["posterior_sparse"])
    return groups


def is_of_builder(groups: dict[str, xr.Dataset]) -> bool:
    """Whether these are the draws of a builder's model."""
    attrs = groups.get("constant_data", xr.Dataset()).attrs
    return "posterior" in groups and "prior" in attrs and KIND not in attrs


def _with_periods(group: xr.Dataset) -> xr.Dataset:
    """Periods were stored as their first instants and a frequency."""
    for dim, index in dict(group.indexes).items():
        if frequency := group[dim].attrs.get(_FREQUENCY):
            group = group.assign_coords({dim: pd.DatetimeIndex(index).to_period(frequency)})
    return group
