"""Tests that an autocorrelated series has mean zero."""

import numpy as np
from scipy.fft import dct
from scipy.special import stdtr
from scipy.stats import skew

from ..kinds import Floats


def cosine_count(count: int, overlap: int) -> int:
    """How many slow cosines vary about as much as the mean does, which is the test's degrees of freedom.

    A moving sum of h shocks is the worst case; up to this frequency its spectrum is nearly flat.
    """
    return 3 * count // (5 * (overlap + 1)) if overlap else count - 1


def cosines(series: Floats, degrees: int) -> Floats:
    """The scaled mean and the loadings on the slowest cosines, along the first axis, with length one."""
    with np.errstate(invalid="ignore"):
        # Scaled first, since the square of an explosive forecast's loss can overflow.
        loadings = dct(series / np.abs(series).max(axis=0), axis=0, norm="ortho")[: degrees + 1]
        return loadings / np.linalg.norm(loadings, axis=0)


def cosine_test(series: Floats, degrees: int, *, skew_over: float = np.inf) -> tuple[float, float]:
    """The equal-weighted cosine t statistic (Lazarus, Lewis, Stock and Watson, 2018), and its p-value.

    With every cosine it is the ordinary t test. `skew_over` is the number of separate outcomes, given
    where the statistic should allow for the skewness of the series.
    """
    if degrees < 1:
        return np.nan, np.nan
    loadings = cosines(series, degrees)
    with np.errstate(divide="ignore"):
        statistic = loadings[0] / np.sqrt(np.mean(loadings[1:] ** 2)) if series.any() else 0.0
    if np.isfinite(skew_over) and np.isfinite(statistic) and statistic:
        statistic = _less_skew(statistic, skew(series / np.abs(series).max()) / np.sqrt(skew_over))
    return float(statistic), float(2 * stdtr(degrees, -abs(statistic)))


def _less_skew(statistic: float, skewness: float) -> float:
    """A sample that lacks the long tail has both its mean and its spread too small, and so a large statistic.

    Hall's (1992) transformation shrinks it, on that side alone. At half strength, because the full one
    rejects under 2% of the time at 5%.
    """
    a = skewness / 2
    if not a * statistic < 0:
        return statistic
    changed = statistic + a * statistic**2 / 3 + a**2 * statistic**3 / 27 + a / 6
    return float(np.clip(changed, min(statistic, 0), max(statistic, 0)))


def lag_test(series: Floats, lags: int) -> tuple[float, float]:
    """The statistic of Harvey, Leybourne and Newbold (1997) on ``lags`` autocovariances, and its p-value."""
    count, centered = len(series), series - series.mean()
    own = centered @ centered
    lagged = np.array([2 * centered[lag:] @ centered[:-lag] for lag in range(1, lags + 1)])
    total = own + lagged.sum()
    if total <= 0:
        total = own + lagged @ (1 - np.arange(1, lags + 1) / (lags + 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = series.mean() * np.sqrt((count - lags - 1) * (count - lags) / total)
    statistic = statistic if series.any() else 0.0
    return float(statistic), float(2 * stdtr(count - 1, -abs(statistic)))
