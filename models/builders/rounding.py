"""A known error variance for responses that repeat: values on a grid, sticky prices, a rate at its floor.

A model can fit the repeats exactly. The likelihood then grows without bound as their error variance falls,
faster than a volatility prior shrinks. Either the posterior does not exist, or the volatility's swings
become so large that forecasts are useless.
"""

import warnings

import numpy as np
from numpy.typing import NDArray

from ..data import Design
from ..data.identities import EXACT, rough_error_sds
from ..data.periods import describe
from ..gibbs.jit import Floats

_SHORTEST_RUN = 5
_FEWEST_TIES = _SHORTEST_RUN - 1
_NOTABLE = 0.1  # Of the error's standard deviation, and so 1% of its variance.


def detected_rounding(design: Design, identities: dict[int, Floats]) -> Floats:
    """The variance (T, M), in the user's units, of rounding each series to the step that its ties imply.

    It is the same at all dates, so it does not depend on the outcome and holds for the future too.
    `identities` holds the errors of those that are exact at many dates.
    """
    variance, errors = np.zeros(design.y.shape), rough_error_sds(design) * design.y_scale
    for i, name in enumerate(design.variables):
        y = design.y[~np.isnan(design.y[:, i]), i]
        noise = EXACT * y.std()
        # A value repeats, or a change does, or (where data were interpolated) a change of the change.
        found = [_ties_and_step(np.diff(y, order), noise) for order in range(3)]
        most = max(ties for ties, _ in found)
        step = min(step for ties, step in found if 2 * ties >= most)
        if i in identities:
            step = max(step, _ties_and_step(identities[i], noise)[1])
        sd = min(step / np.sqrt(12), errors[i])
        variance[:, i] = sd**2
        flat = _in_long_runs(y).any()
        if i not in identities and sd and (flat or sd > _NOTABLE * errors[i]):
            fault = "stays at one value for long spells" if flat else "often repeats a value or a change"
            warnings.warn(
                f"{name!r} {fault} ({most} of {len(y)} dates), where its error variance could collapse. It "
                f"is treated as rounded: an error with standard deviation {sd:.2g} is added at every date, "
                "in forecasts too. rounding=0 turns this off.",
                stacklevel=4,
            )
    return variance


def _ties_and_step(values: Floats, noise: float) -> tuple[int, float]:
    """How often the commonest value occurs, and the step of the grid that would explain that.

    The step is the distance within which as many other values lie, or half of them if there are fewer. On
    a true grid that is its spacing. Where a price is sticky it is a typical move.
    """
    ordered = np.sort(values)
    counts = ordered.searchsorted(ordered + noise, side="right") - np.arange(len(ordered))
    distances = np.sort(np.abs(ordered - ordered[counts.argmax()]))
    ties, others = int(counts.max()), distances[distances > noise]
    if ties < _FEWEST_TIES or not len(others):
        return 0, 0.0
    return ties, float(others[min(ties, (len(others) + 1) // 2) - 1])


def stated_rounding(design: Design, rounding: float) -> Floats:
    """The variance (T, M) of an error of `rounding` standard deviations, in long runs of one value alone."""
    variance = np.zeros(design.y.shape)
    for i, name in enumerate(design.variables):
        dates = np.flatnonzero(~np.isnan(design.y[:, i]))
        tied = dates[_in_long_runs(design.y[dates, i])]
        if len(tied) and rounding:
            variance[tied, i] = (rounding * design.y[dates, i].std(ddof=1)) ** 2
            warnings.warn(
                f"{name!r} stays at one value for {_SHORTEST_RUN} or more dates in a row ({len(tied)} in "
                f"all, the first {describe(design.time, int(tied[0]))}). Those values are treated as "
                f"rounded, with an error of {rounding:g} standard deviations. Leave `rounding` out to have "
                "shorter ties covered too.",
                stacklevel=4,
            )
    return variance


def _in_long_runs(y: Floats) -> NDArray[np.bool_]:
    run = np.cumsum(np.diff(y, prepend=np.nan) != 0)
    return np.bincount(run)[run] >= _SHORTEST_RUN
