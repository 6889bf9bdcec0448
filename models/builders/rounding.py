"""A known error variance for responses that repeat: values on a grid, sticky prices, a rate at its floor.

A model can fit the repeats exactly. The likelihood then grows without bound as their error variance falls,
faster than a volatility prior shrinks. Either the posterior does not exist, or the volatility's swings
become so large that forecasts are useless.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..checks import check_number
from ..data import Design
from ..data.identities import EXACT, rough_error_sds
from ..kinds import Floats
from ..notices import DataWarning, warn
from ..periods import describe

_SHORTEST_RUN = 5
_FEWEST_TIES = _SHORTEST_RUN - 1
_TIED = 1e-4  # Of a typical change. Values that are closer count as equal.
_NOTABLE = 0.1  # Of the error's standard deviation, and so 1% of its variance.
_WINDOW = 17


class _Ties(NamedTuple):
    """How far each date is from a simple rule, 0 where it holds, and the step of a grid that explains it."""

    distances: Floats
    number: int
    step: float


def check_rounding(rounding: float | None) -> None:
    if rounding is not None and rounding != 0:
        check_number(rounding, "rounding, unless 0,")


def known_variances(design: Design, identities: dict[int, Floats], rounding: float | None) -> Floats:
    """(T, M), in the user's units, under the builders' argument `rounding`."""
    return detected_rounding(design, identities) if rounding is None else stated_rounding(design, rounding)


def detected_rounding(design: Design, identities: dict[int, Floats]) -> Floats:
    """The variance (T, M), in the user's units, of rounding each series to the step that its ties imply.

    It applies to tied and other dates alike, so it holds for the future too. `identities` holds the errors
    of those that are exact at many dates.
    """
    variance, errors = np.zeros(design.y.shape), rough_error_sds(design) * design.y_scale
    for i, name in enumerate(design.variables):
        if len(dates := np.flatnonzero(~np.isnan(design.y[:, i]))) < _SHORTEST_RUN:
            continue  # An aggregate has no values of its own.
        y = design.y[dates, i]
        own = _own_ties(y)
        steps = _steps(own, len(y))
        if i in identities:
            error = identities[i][dates] if design.gaps else identities[i]
            steps = np.maximum(steps, _steps(_ties(error, EXACT * y.std()), len(y)))
        sd = np.minimum(steps / np.sqrt(12), errors[i])
        variance[:, i] = np.interp(np.arange(len(variance)), dates, sd**2)
        flat = _in_long_runs(y).any()
        if i not in identities and own.number and (flat or sd.min() > _NOTABLE * errors[i]):
            fault = "stays at one value for long spells" if flat else "often repeats a value or a change"
            warn(
                DataWarning,
                f"{name!r} {fault} ({own.number} of {len(y)} dates), where its error variance could "
                "collapse. It is treated as rounded, which adds an error at every date; in forecasts its "
                f"standard deviation is {sd[-1]:.2g}. rounding=0 turns this off.",
            )
    return variance


def last_step(y: Floats) -> float:
    """The step that a series' own ties imply at its last date."""
    return float(_steps(_own_ties(y), len(y))[-1]) if len(y) >= _SHORTEST_RUN else 0.0


def _own_ties(y: Floats) -> _Ties:
    """A value repeats, or a change does, or (where data were interpolated) a change of the change."""
    tolerance = _TIED * np.diff(y).std() + EXACT * y.std()
    found = [_ties(np.diff(y, order), tolerance) for order in range(3)]
    most = max(ties.number for ties in found)
    return min((ties for ties in found if 2 * ties.number >= most), key=lambda ties: ties.step)


def _ties(values: Floats, tolerance: float) -> _Ties:
    """Those with the commonest value."""
    ordered = np.sort(values)
    counts = ordered.searchsorted(ordered + tolerance, side="right") - np.arange(len(ordered))
    distances = np.abs(values - ordered[counts.argmax()])
    distances[distances <= tolerance] = 0.0
    step = float(_step(distances[None])[0])
    # In a long series some values are that close by chance, but then others are nearly as close.
    if step < 10 * tolerance:
        return _Ties(np.ones(len(values)), 0, 0.0)
    return _Ties(distances, int(np.sum(distances == 0)), step)


def _step(distances: Floats) -> Floats:
    """For each row, the distance within which as many dates lie as are tied, or half the others if fewer.

    On a true grid that is its spacing. Where a price is sticky it is a typical move.
    """
    tied = np.sum(distances == 0, axis=1)
    position = tied + np.minimum(tied, (distances.shape[1] - tied + 1) // 2) - 1
    return np.sort(distances, axis=1)[np.arange(len(tied)), position] * (tied >= _FEWEST_TIES)


def _steps(ties: _Ties, dates: int) -> Floats:
    """The step at each date: the sample's, or that of the dates around if it is larger."""
    local = _step(sliding_window_view(ties.distances, min(_WINDOW, len(ties.distances))))
    after = min(_WINDOW, len(ties.distances)) // 2
    return np.maximum(np.pad(local, (dates - len(local) - after, after), mode="edge"), ties.step)


def stated_rounding(design: Design, rounding: float) -> Floats:
    """The variance (T, M) of an error of `rounding` standard deviations, in long runs of one value alone."""
    variance = np.zeros(design.y.shape)
    for i, name in enumerate(design.variables):
        dates = np.flatnonzero(~np.isnan(design.y[:, i]))
        tied = dates[_in_long_runs(design.y[dates, i])]
        if len(tied) and rounding:
            variance[tied, i] = (rounding * design.y[dates, i].std(ddof=1)) ** 2
            warn(
                DataWarning,
                f"{name!r} stays at one value for {_SHORTEST_RUN} or more dates in a row ({len(tied)} in "
                f"all, the first {describe(design.dates, int(tied[0]))}). Those values are treated as "
                f"rounded, with an error of {rounding:g} standard deviations. Leave `rounding` out to have "
                "shorter ties covered too.",
            )
    return variance


def _in_long_runs(y: Floats) -> NDArray[np.bool_]:
    run = np.cumsum(np.diff(y, prepend=np.nan) != 0)
    return np.bincount(run)[run] >= _SHORTEST_RUN
