"""Bring the groups of a file in format 1 to today's layout. Only `load` uses this."""

import xarray as xr

from .components import KIND
from .description import DESCRIPTION, FORMAT, VERSION
from .labels import select, without_details
from .sample_stats import sample_stats
from .terms import BY_EQUATION, INDEPENDENT, builders_terms_groups, terms_groups

BY_DATE = "log_likelihood_by_date"
"""Keeps a file's ``log_likelihood`` where the terms by equation take its place."""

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
    description = constant.assign(observed.data_vars).assign_attrs({VERSION: FORMAT})
    return groups | _terms(groups, description) | sample_stats(groups) | {DESCRIPTION: description}


def _terms(groups: dict[str, xr.Dataset], description: xr.Dataset) -> dict[str, xr.Dataset]:
    """``log_likelihood`` had a term for each date, and only independent equations had terms of their own."""
    by_date = groups.get("log_likelihood")
    by_pymc = by_date is not None and "inference_library" in by_date.attrs
    if BY_EQUATION in groups:
        terms = builders_terms_groups(groups[BY_EQUATION].assign_attrs({INDEPENDENT: 1}), description["y"])
        return terms if by_date is None else terms | {"log_likelihood" if by_pymc else BY_DATE: by_date}
    if by_date is None or by_pymc:
        return {}
    if KIND in description.attrs:
        return terms_groups(by_date)
    return builders_terms_groups(by_date, description["y"])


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
    return groups
