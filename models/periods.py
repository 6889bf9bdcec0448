"""The time index of a sample: its labels, its checks and its continuation.

A `Design` and a `Table` have their dates in two forms. ``time`` holds plain timestamps, and labels results.
``dates`` is the index as the user gave it, periods or dates with their frequency, so only ``dates`` knows of
fiscal years and holidays. Pass ``dates`` to the functions here, and use the positions that they return in
either. `extended` appends a forecast's dates and keeps the calendar. To line up a user's dated table with the
sample, use `data/matching.py`.
"""

from datetime import date
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from .kinds import Flags, Integers, Label
from .spacing import (
    DAY,
    Dated,
    declared,
    exact_rule,
    following,
    is_trading_days,
    last_month,
    month_gaps,
    spans,
    stamps,
    typical_gap,
)

# Exchanges close for up to eleven days around some holidays.
_LONGEST_CLOSURE = pd.Timedelta(days=11)
_RESET = "If the rows are not a time series, or are meant as consecutive, use reset_index(drop=True)."
_NOWHERE = np.empty(0, dtype=np.intp)


class _Stretch(NamedTuple):
    """The first and the last instant of a label."""

    first: pd.Timestamp
    last: pd.Timestamp


def describe(time: pd.Index, position: int) -> str:
    """Name one row for a message: its date, its fiscal period, or its label where there are no dates."""
    label = time[position]
    if isinstance(label, pd.Period):
        if last_month(time) != 12:
            return str(label)
        label = label.start_time
    if not isinstance(label, pd.Timestamp):
        return f"row {label}"
    return str(label.date()) if label == label.normalize() else str(label)


def matches(time: pd.Index, label: Label) -> Integers:
    """Positions of the rows that a label names, which may be none.

    A period such as ``"2008"``, or the number 2008, names the rows in it, as in pandas' ``loc``. A date or
    a shorter period names the row in whose period it lies, so two labels may name one row. On fiscal data
    ``"2008Q1"`` is a fiscal quarter.
    """
    time = _local(time)
    if not isinstance(time, Dated):
        return np.flatnonzero(time == label)
    if (stretch := _stretch(time, label)) is None:
        return _NOWHERE
    (first, last), starts = stretch, stamps(time)
    if isinstance(time, pd.PeriodIndex):
        first = pd.Period(first, time.freq).start_time
    found = np.flatnonzero((starts >= first) & (starts <= last))
    if len(found) or not len(time) or not is_regular(time):
        return found
    own = spans(time)
    return np.flatnonzero((own.start <= first) & (last < own.stop))


def positions(time: pd.Index, label: Label, argument: str) -> Integers:
    """As `matches`, but a label that names no row is refused with the reason."""
    if len(found := matches(time, label)):
        return found
    time, subject = _local(time), f"{argument}={label!r} matches none of the dates"
    stretch = _stretch(time, label) if isinstance(time, Dated) else None
    if stretch and time.is_monotonic_increasing and not side(time, label):
        row = int(stamps(time).searchsorted(stretch.first))
        raise ValueError(
            f"{subject}: it lies between {describe(time, row - 1)} and {describe(time, row)}. Give one of "
            "those."
        )
    raise ValueError(
        f"{subject}, which run from {describe(time, 0)} to {describe(time, -1)}. Give one of them."
    )


def locate(time: pd.Index, label: Label, argument: str) -> int:
    """Position of the one row that a label names."""
    if len(found := positions(time, label, argument)) > 1:
        raise ValueError(
            f"{argument}={label!r} matches {len(found)} of the dates, {describe(time, found[0])} to "
            f"{describe(time, found[-1])}. Give one of them."
        )
    return int(found[0])


def side(time: pd.Index, label: Label) -> int:
    """-1 for a label that lies before all rows of a sorted index, 1 for one after them, and otherwise 0."""
    time = _local(time)
    if not isinstance(time, Dated):
        return int(label > time[-1]) - int(label < time[0]) if isinstance(label, Integral) else 0
    if (stretch := _stretch(time, label)) is None or len(matches(time, label)):
        return 0
    starts = stamps(time)
    return int(stretch.first > starts[-1]) - int(stretch.last < starts[0])


def _local(time: pd.Index) -> pd.Index:
    """The dates of a user's own model may have a time zone, or be Python's objects."""
    if time.dtype == object and time.inferred_type in ("date", "datetime", "period"):
        time = pd.PeriodIndex(time) if time.inferred_type == "period" else pd.DatetimeIndex(time)
    return time.tz_localize(None) if isinstance(time, pd.DatetimeIndex) and time.tz else time


def _stretch(time: Dated, label: Label) -> _Stretch | None:
    """None for a label that is no date."""
    if isinstance(label, Integral) and 1000 <= int(label) <= 9999:
        label = str(label)
    if isinstance(label, str):
        try:
            label = _period(time, label)
        except ValueError:
            return None
    if isinstance(label, pd.Period):
        return _Stretch(label.start_time, label.end_time)
    if not isinstance(label, date | np.datetime64) or pd.isna(label):
        return None
    instant = pd.Timestamp(label).tz_localize(None)
    return _Stretch(instant, instant)


def _period(time: Dated, text: str) -> pd.Period:
    """Quarters are those of the data's year. As in pandas, a year is fiscal only among annual periods."""
    period = pd.Period(text)
    freq = getattr(period, "freq", None)
    if isinstance(freq, pd.offsets.QuarterEnd):
        fiscal = pd.offsets.QuarterEnd(startingMonth=last_month(time))
        return pd.Period(f"{period.year}Q{period.quarter}", fiscal)
    annual = isinstance(time, pd.PeriodIndex) and isinstance(time.freq, pd.offsets.YearEnd)
    if annual and isinstance(freq, pd.offsets.YearEnd):
        return pd.Period(period.start_time, time.freq.base)
    return period


def check_order(time: pd.Index, argument: str) -> None:
    """Refuse missing, repeated and unsorted dates, and skipped periods."""
    if time.hasnans:
        row = int(np.argmax(time.isna()))
        raise ValueError(f"{argument} has a missing date in row {row}. Fill it in or drop the row.")
    if time.has_duplicates:
        where = describe(time, int(np.argmax(time.duplicated())))
        raise ValueError(f"{argument} has {where} repeated in its index. Keep one row a date. {_RESET}")
    if not time.is_monotonic_increasing:
        row = int(np.argmax(time[1:] < time[:-1]))
        raise ValueError(
            f"{argument} is not sorted by date: {describe(time, row + 1)} comes after "
            f"{describe(time, row)}. Use sort_index(). {_RESET}"
        )
    if declared(time):
        return
    if (crowded := crowded_month(stamps(time))) is not None:
        time = stamps(time)
        raise ValueError(
            f"{argument} is monthly, but has two rows in {time[crowded]:%Y-%m}: {describe(time, crowded)} "
            f"and {describe(time, crowded + 1)}. Drop the one for part of the month. {_RESET}"
        )
    if len(time) > 2 and (skips := _skips(stamps(time))).any():
        row = int(np.argmax(skips))
        raise ValueError(
            f"{argument} skips periods between {describe(time, row)} and {describe(time, row + 1)}. "
            f"Add the missing rows (responses may be NaN) or shorten the sample. {_RESET}"
        )


def is_regular(time: pd.Index) -> bool:
    """Whether an index passes `check_order`."""
    try:
        check_order(time, "")
    except ValueError:
        return False
    return True


def crowded_month(time: pd.Index) -> int | None:
    """In sorted dates that are otherwise monthly, the position of the first of two in one month."""
    if not isinstance(time, pd.DatetimeIndex) or len(time) < 4 or typical_gap(time) < 27 * DAY:
        return None
    gaps, days = np.diff(time.year * 12 + time.month), time.day.to_numpy()
    at_one_point = max((days <= 5).sum(), (days >= 25).sum(), np.bincount(days).max())
    # Meetings and four-weekly data drift through the month.
    drifts = at_one_point < len(time) - (gaps == 0).sum() or (time[1:] - time[:-1]).nunique() == 1
    return None if gaps.min() > 0 or drifts or np.median(gaps) != 1 else int(gaps.argmin())


def without_zone(time: pd.DatetimeIndex, argument: str, end: Label = None) -> pd.DatetimeIndex:
    """Local time. Where a change of clocks would repeat or skip hours, the clock at ``end`` holds throughout.

    ``end`` is a local time, by default the last, so that the end of a sample reads as on the wall.
    """
    local = time.tz_localize(None)
    if time.tz is None or time.hasnans or len(time) < 2 or is_regular(local):
        return local
    universal = time.tz_convert(None)
    offsets = local - universal
    if offsets.nunique() == 1 or typical_gap(local.sort_values()) >= DAY:
        return local
    if not isinstance(end, pd.Timestamp):
        return universal + offsets[universal.argmax()]
    if pd.isna(moment := end.tz_localize(time.tz, ambiguous="NaT", nonexistent="NaT")):
        raise ValueError(
            f"The sample ends at {end}, while the clocks of {argument}'s time zone change. Convert both with "
            "tz_convert('UTC'), and fit again."
        )
    return universal + moment.utcoffset()


def future(time: pd.Index, steps: int) -> pd.Index:
    """The ``steps`` dates that follow an index which has passed `check_order`, as they label a result."""
    return stamps(following(time, steps)).rename("time")


def extended(time: pd.Index, steps: int) -> pd.Index:
    """Such an index with the next ``steps`` rows, and with its calendar."""
    both = time.append(following(time, steps))
    return pd.DatetimeIndex(both, freq=time.freq) if isinstance(time, pd.DatetimeIndex) else both


def per_year(time: pd.Index) -> float | None:
    """The number of dates in a year, if the index holds dates."""
    if not isinstance(time, pd.DatetimeIndex):
        return None
    if (months := month_gaps(time)) is not None:
        return 12 / np.median(months)
    return 365.25 * DAY / (time[-1] - time[0]) * (len(time) - 1)


def _skips(time: pd.Index) -> Flags:
    """For each pair of neighbours, whether a period lies between them."""
    if not isinstance(time, pd.DatetimeIndex):
        steps = np.diff(time)
        return steps > steps.min()
    if exact_rule(time):
        return np.zeros(len(time) - 1, dtype=bool)
    if (months := month_gaps(time)) is not None:
        return months > months.min()
    gaps = time[1:] - time[:-1]
    if is_trading_days(time):
        return gaps > _LONGEST_CLOSURE
    # The slack admits a weekly date that a holiday has moved, and a change of clocks.
    return gaps > 1.6 * typical_gap(time)
