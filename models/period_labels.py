"""Periods as labels that ArviZ and netCDF accept.

xarray cannot write a ``PeriodIndex``, and ArviZ 1 cannot summarise along one. Timestamps in its place would
be unsafe: PyMC would see other dates than the model's, and redraw from the prior all that lies on them. So a
result holds ``Period`` objects, and the readers turn them back into an index.
"""

from collections.abc import Hashable
from typing import Any

import pandas as pd
import xarray as xr

FREQUENCY = "period_frequency"
"""The attribute of such labels, by which `periods_restored` knows them in a file."""


class PeriodLabels(pd.Index):
    """``Period`` objects that are looked up as in a ``PeriodIndex``, so that ``sel(time="1980")`` works."""

    def get_loc(self, key: Any) -> Any:
        return pd.PeriodIndex(self).get_loc(key)

    def get_indexer(self, *arguments: Any, **options: Any) -> Any:
        return pd.PeriodIndex(self).get_indexer(*arguments, **options)

    def slice_indexer(self, *arguments: Any, **options: Any) -> Any:
        return pd.PeriodIndex(self).slice_indexer(*arguments, **options)


def with_period_labels(group: xr.Dataset) -> xr.Dataset:
    """The group as a result holds it. ``to_netcdf`` writes the periods as text."""
    for dim, periods in _periods(group).items():
        labels = periods.astype(object)
        labels.__class__ = PeriodLabels  # The constructor of an index chooses the class itself.
        attrs = group[dim].attrs | {FREQUENCY: periods.freqstr}
        group = group.assign_coords({dim: xr.Variable([dim], labels, attrs, encoding={"dtype": "U"})})
    return group


def with_period_indexes(group: xr.Dataset) -> xr.Dataset:
    """The inverse of `with_period_labels`. It also reads the periods of a group that PyMC made."""
    periods = _periods(group)
    return group.assign_coords(periods) if periods else group


def periods_restored(group: xr.Dataset) -> xr.Dataset:
    """For a group that was read from a file, where periods are text or their first instants."""
    for dim, index in dict(group.indexes).items():
        if frequency := group[dim].attrs.get(FREQUENCY):
            group = group.assign_coords({dim: pd.PeriodIndex(index, freq=frequency)})
    return group


def _periods(group: xr.Dataset) -> dict[Hashable, pd.PeriodIndex]:
    return {
        dim: pd.PeriodIndex(index, name=dim)
        for dim, index in group.indexes.items()
        if index.inferred_type == "period"
    }
