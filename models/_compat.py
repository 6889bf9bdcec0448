"""The only module that knows which stack is installed: ArviZ 0.x (PyMC 5) or ArviZ 1.x (PyMC 6)."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import arviz as az
import xarray as xr

ARVIZ_1 = int(az.__version__.split(".")[0]) >= 1

Result: TypeAlias = Any
"""``arviz.InferenceData`` under ArviZ 0.x, ``xarray.DataTree`` under ArviZ 1.x."""


def make_result(groups: Mapping[str, xr.Dataset]) -> Result:
    """Put datasets into the installed stack's container."""
    if ARVIZ_1:
        return xr.DataTree.from_dict(dict(groups))
    return az.InferenceData(**groups)


def group_names(result: Result) -> list[str]:
    """List the groups of either container."""
    # InferenceData lists a group once for each time that it was assigned.
    return list(dict.fromkeys(result.children if isinstance(result, xr.DataTree) else result.groups()))


def get_group(result: Result, name: str) -> xr.Dataset:
    """Return one group as a dataset, or say how to get it."""
    if not isinstance(result, xr.DataTree) and not hasattr(result, "add_groups"):
        raise TypeError(f"Expected the result of models.sample, got {type(result).__name__}.")
    if name not in group_names(result):
        hint = " Call sparsify.savs(idata) first." if name == "posterior_sparse" else ""
        raise ValueError(f"The result has no group {name!r}; it has {group_names(result)}.{hint}")
    group = result[name]
    return group.to_dataset() if isinstance(group, xr.DataTree) else group
