"""Line up the rows of a user's dated table with the dates of a sample or of its forecast.

Rows match if they stand for the same period, whichever of its days dates them. Every index here is the
``dates`` of a `Table` or a `Design`.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..periods import describe, extended
from ..spacing import (
    DAY,
    WEEK,
    Dated,
    declared,
    is_trading_days,
    month_gaps,
    spaced,
    spans,
    stamps,
    typical_gap,
)

_ADVICE = "Give it the data's frequency, for example with resample."
# A holiday moves a weekly date by no more, and delays a trading day by no more.
_MOVED, _DELAYED = 3 * DAY, 5 * DAY


def matching_rows(given: pd.Index, wanted: pd.Index, argument: str) -> NDArray[np.intp]:
    """For each wanted date, the row of ``given`` for the same period, or -1 if it has none.

    Refuses another frequency, and a row that lies among the wanted dates but is none of them. Row numbers
    and dates have nothing in common.
    """
    rows = np.full(len(wanted), -1)
    if not len(given) or not len(wanted) or isinstance(given, Dated) != isinstance(wanted, Dated):
        return rows
    check_frequency(given, wanted, argument)
    places = _places(given, wanted)
    starts, theirs = stamps(wanted), stamps(given)
    stray = (places < 0) & (theirs > starts[0]) & (theirs < starts[-1])
    stray |= (places >= 0) & pd.Index(places).duplicated()
    if stray.any():
        row = int(stray.argmax())
        near = int(np.clip(starts.searchsorted(theirs[row]), 1, len(wanted) - 1))
        raise ValueError(
            f"{argument} must have the data's frequency and dates, but its row for {describe(given, row)} is "
            f"neither the data's {describe(wanted, near - 1)} nor their {describe(wanted, near)}. {_ADVICE}"
        )
    rows[places[places >= 0]] = np.flatnonzero(places >= 0)
    return rows


def rows_after(given: pd.Index, fitted: pd.Index, argument: str) -> tuple[int, pd.Index]:
    """The row of ``given`` for the period after the sample, and a result's labels for the rows from there.

    Refuses a table that has another frequency, starts later or skips a period. If it ends with the sample,
    there are no such rows.
    """
    # Trading days skip holidays that the dates of the sample cannot foretell.
    trading = isinstance(fitted, Dated) and not declared(fitted) and is_trading_days(stamps(fitted))
    same_kind = isinstance(given, Dated) == isinstance(fitted, Dated)
    later = int((stamps(given) >= stamps(fitted)[-1]).sum()) if same_kind else 0
    dates = extended(fitted, 2 * later + 10 if trading else later + 1)
    last = len(fitted) - 1
    # The table's own history need not have the holidays of the sample.
    rows = matching_rows(given, dates[last:] if declared(dates) or trading else dates, argument)
    rows, dates = rows[last - len(dates) :], dates[last:]
    found = np.flatnonzero(rows[1:] >= 0) + 1
    starts = stamps(dates)
    on_time = len(found) and (found[0] == 1 or (trading and starts[found[0]] < starts[2] + _DELAYED))
    if rows[0] < 0 and not on_time:
        raise ValueError(
            f"{argument} runs from {describe(given, 0)} to {describe(given, -1)}, but must hold the periods "
            f"after the sample, starting with {describe(dates, 1)}."
        )
    first = int(rows[0] + 1 if rows[0] >= 0 else rows[found[0]])
    count = len(given) - first
    daily = trading and (count < 3 or typical_gap(stamps(given)[first:]) < 1.5 * DAY)
    if len(found) < count or (not daily and (rows[1 : count + 1] < 0).any()):
        absent = describe(dates, 1 + int(np.argmax(rows[1:] < 0)))
        raise ValueError(f"{argument} has no row for {absent}, which follows the sample. {_ADVICE}")
    return first, starts[found].rename("time")


def check_frequency(given: pd.Index, wanted: pd.Index, argument: str, *, allow_lower: bool = False) -> None:
    """Refuse sorted dates whose rows are closer together than the wanted ones, or further apart.

    ``allow_lower`` admits the second, for a table that need not have every date.
    """
    theirs, ours = _gaps(given), _gaps(wanted)
    alone = len(given) == 1 and isinstance(given, pd.PeriodIndex) and given.dtype == wanted.dtype
    if theirs is None or ours is None or alone or isinstance(given, Dated) != isinstance(wanted, Dated):
        return
    # The slack admits short months, and weekly dates that holidays have moved. Two or three trading days
    # may span a holiday.
    short = not declared(given) and len(given) < 4 and isinstance(given, Dated) and ours.min() == 1
    longest = max(ours.max(), _DELAYED.days * short)
    step = np.sort(theirs)[(len(theirs) - 1) // 2]
    if step < 0.55 * ours.min() or (step > 1.45 * longest and not allow_lower):
        raise ValueError(
            f"{argument} must have the data's frequency, but its rows are {_spacing(given, step)} apart and "
            f"the data's are {_spacing(wanted, np.median(ours))} apart. Convert it with resample."
        )


def _gaps(time: pd.Index) -> NDArray[np.float64] | None:
    """Between neighbours, in days if they are dates. None if a single row does not tell."""
    if len(time) and declared(time):
        time = spaced(time) if isinstance(time, pd.DatetimeIndex) else extended(time, 1)
    if len(time) < 2:
        return None
    starts = stamps(time)
    return np.asarray((starts[1:] - starts[:-1]) / (DAY if isinstance(time, Dated) else 1), dtype=float)


def _spacing(time: pd.Index, gap: float) -> str:
    if not isinstance(time, Dated):
        return f"{gap:g}"
    units = {"year": 365.25, "month": 30.44, "week": 7, "day": 1, "hour": 1 / 24, "minute": 1 / 1440}
    for unit, days in units.items():
        if (count := round(gap / days)) and abs(gap / days - count) < 0.09 * count**0.5:
            return f"{count} {unit}" + "s" * (count > 1)
    return f"{gap * 86400:g} seconds"


def _places(given: pd.Index, wanted: pd.Index) -> NDArray[np.intp]:
    """The position in ``wanted`` of each given row, or -1."""
    if not isinstance(wanted, Dated):
        return np.asarray(wanted.get_indexer(given))
    starts, theirs = stamps(wanted), stamps(given)
    places = np.asarray(starts.get_indexer(theirs))
    if (places >= 0).all():
        return places
    # A week that is dated by its first day looks like one that ends on that day, so equal dates come first.
    if (places >= 0).any() and len(wanted) > 1 and month_gaps(starts) is None:
        weekly = typical_gap(starts) % WEEK == pd.Timedelta(0)
        return np.asarray(starts.get_indexer(theirs, "nearest", tolerance=_MOVED)) if weekly else places
    ours, own = spans(wanted), spans(given)
    places = np.minimum(
        ours.stop.as_unit("us").searchsorted(own.start.as_unit("us"), side="right"), len(wanted) - 1
    )
    start, stop = ours.start[places], ours.stop[places]
    # The period of a date may be known only in part, so it is enough that one holds the other.
    nested = ((start <= own.start) & (own.stop <= stop)) | ((own.start <= start) & (stop <= own.stop))
    return np.where(nested, places, -1)
