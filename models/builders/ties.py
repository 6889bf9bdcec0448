"""Runs of identical responses, such as a policy rate at its floor."""

import warnings

import numpy as np

from ..data import Design
from ..data.periods import describe
from ..gibbs.jit import Floats

_SHORTEST_RUN = 5


def rounding_variance(design: Design, rounding: float) -> Floats:
    """A known error variance, (T, M) in the user's units, for dates in long runs of one value.

    The model can fit such a run exactly. The likelihood then grows without bound as the error variance
    falls, faster than a volatility prior shrinks, and the posterior does not exist. So these values are
    taken to be rounded, with an error of `rounding` standard deviations of the series.
    """
    variance = np.zeros(design.y.shape)
    for i, name in enumerate(design.variables):
        dates = np.flatnonzero(~np.isnan(design.y[:, i]))
        run = np.cumsum(np.diff(design.y[dates, i], prepend=np.nan) != 0)
        tied = dates[np.bincount(run)[run] >= _SHORTEST_RUN]
        if len(tied) and rounding:
            variance[tied, i] = (rounding * design.y[dates, i].std(ddof=1)) ** 2
            warnings.warn(
                f"{name!r} stays at one value for {_SHORTEST_RUN} or more dates in a row ({len(tied)} in "
                f"all, the first {describe(design.time, int(tied[0]))}). Its error variance would collapse "
                f"to zero there, so those values are treated as rounded, with an error of {rounding:g} "
                "standard deviations. The argument `rounding` sets this.",
                stacklevel=4,
            )
    return variance
