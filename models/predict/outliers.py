"""Which dates' errors were far larger than the volatility allows."""

import numpy as np
import pandas as pd

from ..compat import Result
from ..components.errors.law import SCALE
from ..results.fit import Fit

_OUTLYING = 2.0 - 1e-6  # The smallest outlier of `Outliers`, less any rounding in a file.


def outlier_probabilities(idata: Result) -> pd.DataFrame:
    """The posterior probability that each error's standard deviation was at least twice its usual size.

    In the structural and reduced forms, an error is what the earlier equations leave unexplained. In the
    correlation form, and at a conjugate VAR's ``extreme_dates``, all variables share one scale.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of a model with ``errors=`` or ``extreme_dates=``, sampled with ``keep_paths=True``.

    Returns
    -------
    pandas.DataFrame
        One row a date and one column a variable. NaN where the response is missing.

    Examples
    --------
    >>> idata = models.sample(models.var(data, lags=4, errors=models.Outliers()))
    >>> models.outlier_probabilities(idata).loc["2020"]
    """
    fit = Fit(idata)
    design, draws = fit.design, fit.draws()
    if SCALE not in draws:
        raise ValueError("This model's errors are normal. Build it with errors=models.Outliers().")
    if not design.time.isin(draws.indexes["time"]).all():
        raise ValueError("The result holds the last date only. Sample with keep_paths=True.")
    shares = (draws[SCALE] >= _OUTLYING).mean(["chain", "draw"]).sel(time=design.time)
    values = shares.transpose("time", ...).to_numpy().reshape(len(design.time), -1)
    variables = pd.Index(design.variables, name="variable")
    return pd.DataFrame(np.where(np.isnan(design.y), np.nan, values), design.time, variables)
