"""Whether predictive distributions have the right centre, spread and dynamics."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, ndtr

from ..data.design import Floats
from .comparisons import enough_origins, long_run_variance
from .tables import cells, check_backtest, table, warn_of_failures


def calibration(result: xr.Dataset) -> pd.DataFrame:
    """Test that the normalised forecast errors, the normal quantiles of the PITs, are standard normal.

    Berkowitz's (2001) likelihood ratio tests zero mean, unit variance and no autocorrelation together.
    Forecasts that overlap are autocorrelated even when they are right, so at horizon h it is run on each
    of the h subsamples that do not overlap; the largest statistic is reported, with a Bonferroni
    p-value. The three separate tests are those of Clark (2011), on all origins.

    Parameters
    ----------
    result : xarray.Dataset
        What `backtest` returns.

    Returns
    -------
    pandas.DataFrame
        Indexed by horizon, variable and model: the ``coverage_90`` of central 90% intervals; the errors'
        ``mean``, ``variance`` (about zero; below 1 means too wide a forecast) and ``autocorrelation``,
        each with a p-value; ``berkowitz`` and ``berkowitz_p``; and the number of ``origins``.

    Examples
    --------
    >>> models.calibration(result)[["variance", "berkowitz_p"]]
    """
    check_backtest(result)
    warn_of_failures(result)
    rows = {}
    for cell in cells(result, result["normalized_error"]):
        stride = cell.overlap + 1
        count = enough_origins(cell, 4 * stride)
        for model in cell.values:
            z = cell.values[model].to_numpy()
            statistic = max(_berkowitz(z[first::stride]) for first in range(stride))
            slope, slope_variance = _autoregression(z)
            # Clark's Newey-West lags, lengthened where forecasts overlap by more.
            mean_variance = long_run_variance(z, max(5, cell.overlap), bartlett=True) / count
            square_variance = long_run_variance(z**2, max(3, cell.overlap), bartlett=True) / count
            rows[cell.horizon, cell.variable, str(model)] = {
                "coverage_90": np.mean(ndtr(np.abs(z)) <= 0.95),
                "mean": z.mean(),
                "mean_p": _p_value(z.mean(), mean_variance),
                "variance": np.mean(z**2),
                "variance_p": _p_value(np.mean(z**2) - 1, square_variance),
                "autocorrelation": slope,
                "autocorrelation_p": _p_value(slope, slope_variance),
                "berkowitz": statistic,
                "berkowitz_p": min(1.0, stride * chdtrc(3, statistic)),
                "origins": count,
            }
    return table(rows)


def _p_value(estimate: float, variance: float) -> float:
    return float(2 * ndtr(-abs(estimate) / np.sqrt(variance)))


def _autoregression(z: Floats) -> tuple[float, float]:
    """The slope on the first lag, with an intercept, and its heteroskedasticity-robust variance."""
    x, y = z[:-1] - z[:-1].mean(), z[1:] - z[1:].mean()
    slope = x @ y / (x @ x)
    return float(slope), float(np.sum((x * (y - slope * x)) ** 2) / (x @ x) ** 2)


def _berkowitz(z: Floats) -> float:
    """Twice the log likelihood ratio of the best stationary Gaussian AR(1) to independent N(0, 1)."""

    def deviance(slope: float) -> float:
        # Whitening leaves a regression on the mean, so mean and variance have closed forms.
        first = np.sqrt(1 - slope**2)
        y = np.append(first * z[0], z[1:] - slope * z[:-1])
        x = np.append(first, np.full(len(z) - 1, 1 - slope))
        variance = np.mean((y - x * (x @ y) / (x @ x)) ** 2)
        return float(len(z) * (np.log(variance) + 1) - 2 * np.log(first))

    return float(z @ z - minimize_scalar(deviance, bounds=(-1, 1), method="bounded").fun)
