"""Access to the groups of either container: ``arviz.InferenceData`` or ``xarray.DataTree``."""

import warnings
from typing import Any, TypeAlias

import xarray as xr

Result: TypeAlias = Any
SPARSE = "posterior_sparse"


def find_group(result: Result, name: str) -> xr.Dataset | None:
    """Return one group as a dataset, or None if there is no such group."""
    if isinstance(result, xr.DataTree):
        return result.children[name].to_dataset() if name in result.children else None
    if not hasattr(result, "add_groups"):
        raise TypeError(
            f"idata must be the result of models.sample or pm.sample, got {type(result).__name__}."
        )
    return result[name] if name in result.groups() else None


def get_group(result: Result, name: str) -> xr.Dataset:
    """Return one group as a dataset, or say how to get it."""
    group = find_group(result, name)
    if group is None:
        advice = (
            "Call sparsify.savs(idata) first." if name == SPARSE else "Pass the whole result of sampling."
        )
        raise ValueError(f"idata has no group {name!r}. {advice}")
    return group


def set_sparse(result: Result, dataset: xr.Dataset) -> None:
    """Add or replace the group ``posterior_sparse``."""
    if find_group(result, SPARSE) is not None:
        del result[SPARSE]  # InferenceData would list the group twice
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*not defined in the InferenceData scheme")
        result[SPARSE] = dataset
