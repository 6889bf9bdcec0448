"""When the coefficients stepped."""

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d

from ..checks import check_count
from ..compat import Result
from ..results.labels import select
from ..results.reader import BREAKS, SPARSE
from ..results.reading import read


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
    fit = read(idata)
    stepping = [coefficients for coefficients in fit.coefficients if coefficients.breaks]
    if not stepping:
        raise ValueError("This model has no breaks. Build it with increments=models.DynamicTripleGamma().")
    fit.check_all_dates("break_probabilities")
    shares = []
    for coefficients in stepping:
        if (sparse := coefficients.sparse_draws()) is None or BREAKS not in sparse:
            continue
        draws = select(sparse, "time", coefficients.dates(), SPARSE)[BREAKS]
        draws = draws.transpose("chain", "draw", "time", "coefficient")
        width = 2 * min(window, draws.sizes["time"]) + 1
        near = maximum_filter1d(draws.to_numpy().astype(np.uint8), width, axis=2, mode="constant")
        shares.append(draws.copy(data=near).mean(["chain", "draw"]))
    if not shares:
        raise ValueError("Breaks are the steps of sparse draws. Call sparsify.project(idata) first.")
    return xr.concat(shares, "coefficient", join="outer").rename("break_probability")
