"""When the coefficients stepped."""

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d

from ..checks import check_count
from ..compat import Result
from ..results.blocks import increments_of
from ..results.components import BREAKS, descriptions, is_own, sparse_coefficients
from ..results.labels import check_all_dates, read_group, select


def break_draws(idata: Result) -> list[xr.DataArray]:
    """Of each set of paths that has been cut into steps, with its dates in order."""
    if is_own(idata):
        groups = sparse_coefficients(idata)
        return [group[BREAKS] for group in groups if group is not None and BREAKS in group]
    constant = read_group(idata, "constant_data")
    if not increments_of(constant) or sparse_coefficients(idata)[0] is None:
        return []
    check_all_dates(constant, "break_probabilities")
    sparse = select(
        read_group(idata, "posterior_sparse"), "time", constant.indexes["time"], "posterior_sparse"
    )
    return [sparse[BREAKS]] if BREAKS in sparse else []


def break_probabilities(idata: Result, *, window: int = 0) -> xr.DataArray:
    """The share of sparse draws in which a coefficient steps at each date, from its value at the date before.

    An intercept's steps are those of the fit at the means of the regressors, if the data were standardised.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of a model with ``increments=``, after `sparsify.project` or `sparsify.savs`.
    window : int
        Count a step within so many dates on either side. A break can be certain though its date is not.

    Returns
    -------
    xarray.DataArray
        On (time, coefficient).

    Examples
    --------
    >>> idata = models.sample(models.tvp_regression(y, increments=models.DynamicTripleGamma()))
    >>> models.break_probabilities(sparsify.project(idata), window=2).to_pandas()
    """
    check_count(window, "window", 0)
    if not (found := break_draws(idata)):
        if is_own(idata):
            dynamic = any(about.increments for about in descriptions(idata))
        else:
            dynamic = increments_of(read_group(idata, "constant_data")) is not None
        raise ValueError(
            "Breaks are the steps of sparse draws. Call sparsify.project(idata) first."
            if dynamic
            else "This model has no breaks. Build it with increments=models.DynamicTripleGamma()."
        )
    shares = []
    for draws in (draws.transpose("chain", "draw", "time", "coefficient") for draws in found):
        width = 2 * min(window, draws.sizes["time"]) + 1
        near = maximum_filter1d(draws.to_numpy().astype(np.uint8), width, axis=2, mode="constant")
        shares.append(draws.copy(data=near).mean(["chain", "draw"]))
    return xr.concat(shares, "coefficient", join="outer").rename("break_probability")
