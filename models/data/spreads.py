"""Measures of spread that a few extreme dates, such as those of 2020, leave alone."""

import numpy as np
from scipy import stats

from .design import Design, Floats

_KEPT = 0.9
_CUT = stats.norm.ppf((1 + _KEPT) / 2)
_SHARE = 1 - 2 * _CUT * stats.norm.pdf(_CUT) / _KEPT  # Of a normal variance, in the dates kept.
_MOST_LAGS, _STEPS = 4, 8


def robust_spread(y: Floats, x: Floats) -> float:
    """Of the errors of y on x, by least trimmed squares (Rousseeuw and Van Driessen 2006).

    Where nine dates in ten are fitted exactly, the rest are the errors and not outliers, so all count.
    """
    rows, count, spreads = np.arange(len(y)), int(np.ceil(_KEPT * len(y))), []
    for _ in range(_STEPS):
        error = np.abs(y - x @ np.linalg.lstsq(x[rows], y[rows])[0])
        spreads.append(np.sqrt(np.sum(error[rows] ** 2) / (len(rows) - x.shape[1])))
        rows = np.argsort(error)[:count]
    return spreads[-1] / np.sqrt(_SHARE) if spreads[-1] > 1e-6 * spreads[0] else spreads[0]


def residual_spreads(design: Design) -> Floats:
    """In the user's units: of each variable on up to four of its own lags, or of a regression."""
    seen, size = ~np.isnan(design.y[:, 0]), len(design.variables)
    x, most, spreads = design.X_std[seen, : design.n_common], seen.sum() // 2, np.empty(size)
    if not design.lags and x.shape[1] > most:
        raise ValueError(
            f"standardize='residuals' needs twice as many observations as regressors, but there are "
            f"{seen.sum()} for {x.shape[1]}. Use standardize=True."
        )
    for i, y in enumerate(design.y[seen].T):
        own = x[:, design.first_lag + i :: size][:, : min(_MOST_LAGS, most - 1)]
        spreads[i] = robust_spread(y, np.column_stack([np.ones(len(y)), own]) if design.lags else x)
        if spreads[i] < 1e-9 * y.std():
            raise ValueError(f"{design.variables[i]!r} is fitted exactly, so it has no residual spread.")
    return spreads
