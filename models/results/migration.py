"""Bring the groups of a file in format 1 to today's layout. Only `load` uses this."""

import xarray as xr

from .components import KIND
from .description import DESCRIPTION, FORMAT, VERSION
from .graph_variables import marked
from .labels import select, without_details

_DIMS = {"variable": "series", "variable_2": "series_2"}


def migrated(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Format 1 had no description: the readers took ``constant_data`` and ``observed_data``."""
    if DESCRIPTION in groups or VERSION not in groups.get("constant_data", xr.Dataset()).attrs:
        return groups
    if KIND not in groups["constant_data"].attrs:
        groups = _of_builder(groups)
    constant, observed = groups["constant_data"], groups.get("observed_data", xr.Dataset())
    for dim in constant.indexes.keys() & observed.indexes.keys():
        observed = select(observed, dim, constant.indexes[dim], "observed_data")
    return groups | {DESCRIPTION: constant.assign(observed.data_vars).assign_attrs({VERSION: FORMAT})}


def _of_builder(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    groups = {
        name: group.rename({old: new for old, new in _DIMS.items() if old in {*group.dims, *group.coords}})
        for name, group in groups.items()
    }
    constant = groups["constant_data"]
    if "gap" in groups.get("posterior", xr.Dataset()).indexes:
        constant.coords.update(groups["posterior"]["gap"].coords)
    groups |= {name: without_details(group) for name, group in groups.items() if "draw" in group.dims}
    constant.attrs.setdefault("n_dates", constant.sizes.get("time", 1))
    if "posterior_sparse" in groups and "prior" in constant.attrs:
        groups["posterior_sparse"] = marked(groups["posterior_sparse"])
    return groups
