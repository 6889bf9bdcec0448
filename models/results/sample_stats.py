"""The statistic of NUTS that ArviZ's plots expect of every result."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..compat import Result, groups_of, set_group


def sample_stats(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """That group, if it has yet to say that no draw diverged. Only NUTS can diverge."""
    posterior, stats = (groups.get(name, xr.Dataset()) for name in ("posterior", "sample_stats"))
    if "diverging" in stats or not {"chain", "draw"} <= posterior.indexes.keys():
        return {}
    labels = {dim: posterior.indexes[dim] for dim in ("chain", "draw")}
    never = xr.DataArray(np.zeros(tuple(map(len, labels.values())), bool), labels, list(labels))
    return {"sample_stats": stats.assign(diverging=never)}


def with_divergences(result: Result) -> Result:
    """Add it in place."""
    for name, group in sample_stats(groups_of(result)).items():
        set_group(result, name, group)
    return result
