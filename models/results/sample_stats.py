"""The statistic of NUTS that ArviZ's plots expect of every result."""

import numpy as np
import xarray as xr

from ..compat import Result, find_group, set_group


def with_divergences(result: Result) -> Result:
    """Record in place that no draw diverged, unless NUTS has said otherwise. Only NUTS can diverge."""
    posterior, stats = (find_group(result, name) for name in ("posterior", "sample_stats"))
    stats = xr.Dataset() if stats is None else stats
    if posterior is not None and {"chain", "draw"} <= posterior.indexes.keys() and "diverging" not in stats:
        labels = {dim: posterior.indexes[dim] for dim in ("chain", "draw")}
        never = xr.DataArray(np.zeros(tuple(map(len, labels.values())), bool), labels, list(labels))
        set_group(result, "sample_stats", stats.assign(diverging=never))
    return result
