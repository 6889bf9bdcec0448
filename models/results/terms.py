"""The leave-one-out terms in a result: ArviZ reads them from one group, and the readers from another.

``pm.compute_log_likelihood`` replaces ``log_likelihood`` with terms that are given each date's latent values,
which are useless for leave-one-out. So the readers have a group of their own, which shares its memory.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..components.gaps.labels import OBSERVATION, OBSERVED

BY_EQUATION = "log_likelihood_by_equation"
"""The readers' group."""

REPLICATIONS = "leave_one_out_replications"
"""Responses drawn from the terms' distributions. A user's model keeps them, since its result has no graph."""

INDEPENDENT = "independent_equations"
"""The attribute of a builder's terms that says whether its equations are independent in the posterior."""

_ARVIZ = "log_likelihood"
_MARK = "leave_one_out"


def terms_groups(terms: xr.Dataset) -> dict[str, xr.Dataset]:
    """Both groups, for terms that ArviZ can take as they are."""
    return {name: terms.assign_attrs({_MARK: 1}) for name in (_ARVIZ, BY_EQUATION)}


def builders_terms_groups(terms: xr.Dataset, y: xr.DataArray) -> dict[str, xr.Dataset]:
    """Both groups, for a builder's terms of the responses `y`. ArviZ gets no term of a missing response."""
    groups = terms_groups(terms)
    # A file of format 1 may have one term for all series of a date.
    if y.isnull().any() and set(y.dims) <= set(terms.dims):
        groups[_ARVIZ] = where_observed(terms["y"], y).to_dataset()
    return groups


def where_observed(values: xr.DataArray, y: xr.DataArray) -> xr.DataArray:
    """The values at the responses in `y` that are not missing, date by date along ``observation``."""
    y = y.transpose("time", ...)
    positions = np.nonzero(y.notnull().to_numpy())
    labels = {dim: y[dim].variable[at] for dim, at in zip(y.dims, positions, strict=True)}
    found = values.sel({dim: xr.Variable(OBSERVATION, own.data) for dim, own in labels.items()})
    found = found.rename({dim: f"{OBSERVATION}_{dim}" for dim in y.dims}).rename(OBSERVED)
    return found.assign_coords({OBSERVATION: np.arange(found.sizes[OBSERVATION])})


def find_terms(groups: Mapping[str, xr.Dataset]) -> xr.Dataset | None:
    """The terms that `sample` stored. In a file, ``log_likelihood`` may stand for both groups."""
    for name in (BY_EQUATION, _ARVIZ):
        if name in groups and _MARK in groups[name].attrs:
            return groups[name]
    return None


def with_terms_once(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """What is worth writing to a file."""
    if {_ARVIZ, BY_EQUATION} <= groups.keys() and groups[_ARVIZ].identical(groups[BY_EQUATION]):
        return {name: group for name, group in groups.items() if name != BY_EQUATION}
    return groups


def with_readers_terms(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The reverse of `with_terms_once`."""
    terms = find_terms(groups)
    return groups if terms is None else groups | {BY_EQUATION: terms.copy()}
