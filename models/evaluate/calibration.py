"""Whether predictive distributions have the right centre, spread and dynamics."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize_scalar
from scipy.special import chdtr, chdtrc, ndtr

from ..kinds import Floats
from .comparisons import enough_origins
from .explosions import warn_of_explosions
from .means import cosine_count, cosine_test
from .tables import cells, read_backtest, table, warn_of_failures


def calibration(result: xr.Dataset) -> pd.DataFrame:
    """Test that the normalised forecast errors, the normal quantiles of the PITs, are standard normal.

    Berkowitz's (2001) likelihood ratio tests zero mean, unit variance and no autocorrelation together.
    Forecasts that overlap are autocorrelated even when they are right, so at horizon h it is run on each
    of the h subsamples that do not overlap; the largest statistic is reported, with a Bonferroni
    p-value. The mean, variance and autocorrelation are also tested apart, as in Clark (2011), on all
    origins and with allowance for the overlap.

    Parameters
    ----------
    result : xarray.Dataset
        What `backtest` returns.

    Returns
    -------
    pandas.DataFrame
        Indexed by horizon, variable and model: the ``coverage_90`` of central 90% intervals; the errors'
        ``mean``, ``variance`` (about zero; below 1 means too wide a forecast) and ``autocorrelation``
        with the nearest forecast that does not overlap, each with a p-value;
        ``berkowitz`` and ``berkowitz_p``; and the number of ``origins``.

    Examples
    --------
    >>> models.calibration(result)[["variance", "berkowitz_p"]]
    """
    result = read_backtest(result)
    warn_of_failures(result)
    warn_of_explosions(result, {"variance": result["normalized_error"] ** 2})
    rows = {}
    for cell in cells(result, result["normalized_error"]):
        stride = cell.overlap + 1
        count = enough_origins(cell, 4 * stride)
        # The mean is judged with room for autocorrelation that should not be there, which has its own test.
        degrees = cosine_count(count, max(cell.overlap, 2))
        for model in cell.values:
            z = cell.values[model].to_numpy()
            ratios = np.array([_berkowitz(z[first::stride]) for first in range(stride)])
            # Bonferroni's bound lies far in the tail, where short subsamples need Bartlett's correction.
            corrected = ratios.max() * (1 - stride / count if cell.overlap else 1)
            slope, slope_p = _autocorrelation(z, cell.overlap)
            rows[cell.horizon, cell.variable, str(model)] = {
                "coverage_90": np.mean(ndtr(np.abs(z)) <= 0.95),
                "mean": z.mean(),
                "mean_p": cosine_test(z, degrees)[1],
                "variance": np.mean(z**2),
                "variance_p": _unit_variance(z, cell.overlap),
                "autocorrelation": slope,
                "autocorrelation_p": slope_p,
                "berkowitz": ratios.max(),
                "berkowitz_p": min(1.0, stride * chdtrc(3, corrected)),
                "origins": count,
            }
    return table(rows)


def _correlations(z: Floats, lags: int) -> Floats:
    """Autocorrelations about zero at the lags 1 to ``lags``."""
    return np.array([np.mean(z[lag:] * z[:-lag]) for lag in range(1, lags + 1)]) / np.mean(z**2)


def _inflation(terms: Floats, count: int) -> float:
    """The factor by which autocorrelations at the lags 1, 2, ... raise the variance of a mean."""
    return float(1 + 2 * terms @ (1 - np.arange(1, len(terms) + 1) / count))


def _unit_variance(z: Floats, overlap: int) -> float:
    """The p-value of the mean square, which is chi-squared over its effective number of terms."""
    degrees = len(z) / _inflation(_correlations(z, overlap) ** 2, len(z))
    statistic = degrees * np.mean(z**2)
    return float(2 * min(chdtr(degrees, statistic), chdtrc(degrees, statistic)))


def _autocorrelation(z: Floats, overlap: int) -> tuple[float, float]:
    """The slope on the first lag beyond the overlap, and its p-value by Bartlett's formula."""
    count, lag = len(z), overlap + 1
    x, y = z[:-lag] - z[:-lag].mean(), z[lag:] - z[lag:].mean()
    slope = x @ y / (x @ x)
    # Taking out the mean lowers the slope, and noise alone gives each squared correlation 1 / count.
    bias = -max(_inflation(_correlations(z - z.mean(), overlap), count), 0) / count
    variance = max(_inflation(_correlations(z, overlap) ** 2 - 1 / count, count), 1) / (count - lag)
    return float(slope), float(2 * ndtr(-abs(slope - bias) / np.sqrt(variance)))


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
