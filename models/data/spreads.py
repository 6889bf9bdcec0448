"""Measures of spread that a few extreme dates, such as those of 2020, leave alone."""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

_KEPT = 0.9
_CUT = stats.norm.ppf((1 + _KEPT) / 2)
_SHARE = 1 - 2 * _CUT * stats.norm.pdf(_CUT) / _KEPT  # Of a normal variance, in the dates kept.
_STEPS = 8


def robust_spread(y: NDArray[np.float64], x: NDArray[np.float64]) -> float:
    """Of the errors of y on x, by least trimmed squares (Rousseeuw and Van Driessen 2006).

    Where nine dates in ten are fitted exactly, the rest are the errors and not outliers, so all count.
    """
    rows, count, spreads = np.arange(len(y)), int(np.ceil(_KEPT * len(y))), []
    for _ in range(_STEPS):
        error = np.abs(y - x @ np.linalg.lstsq(x[rows], y[rows])[0])
        spreads.append(np.sqrt(np.sum(error[rows] ** 2) / (len(rows) - x.shape[1])))
        rows = np.argsort(error)[:count]
    return spreads[-1] / np.sqrt(_SHARE) if spreads[-1] > 1e-6 * spreads[0] else spreads[0]
