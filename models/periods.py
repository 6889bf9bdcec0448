"""The time index of a sample: its spacing, its checks and its continuation."""

from typing import Any

import numpy as np
import pandas as pd

# Exchanges close for up to eleven days around some holidays.
_LONGEST_CLOSURE = pd.Timedelta(days=11)
_DAY = pd.Timedelta(days=1)
_RESET = "If the rows are not a time series, or are meant as consecutive, use reset_index(drop=True)."


def describe(time: pd.Index, position: int) -> str:
    """Name one row for a message: its date, or its label where there are no dates."""
    label = time[position]
    if not isinstance(label, pd.Timestamp):
        return f"row {label}"
    return str(label.date()) if label == label.normalize() else str(label)


def matches(time: pd.Index, label: Any) -> Any:
    """Positions of a row label, of a date, or of the dates in a period such as ``"2008"``."""
    found: Any = []
    if not isinstance(time, pd.DatetimeIndex):
        found = np.flatnonzero(time == label)
    elif isinstance(label, str | pd.Period):
        try:
            found = np.flatnonzero(time.to_period((period := pd.Period(label)).freq) == period)
        except ValueError:
            found = []
    elif not isinstance(label, int | float | np.number):
        found = np.flatnonzero(time == pd.Timestamp(label).tz_localize(None))
    return found


def locate(time: pd.Index, label: Any, argument: str) -> int:
    """Position of a row label, a date, or a period such as ``"2008Q4"`` that holds one date."""
    if len(found := matches(time, label)) != 1:
        raise ValueError(
            f"{argument}={label!r} matches {len(found) or 'none'} of the dates, which run from "
            f"{describe(time, 0)} to {describe(time, -1)}. Give one of them."
        )
    return int(found[0])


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
    if (crowded := crowded_month(time)) is not None:
        raise ValueError(
            f"{argument} is monthly, but has two rows in {time[crowded]:%Y-%m}: {describe(time, crowded)} "
            f"and {describe(time, crowded + 1)}. Drop the one for part of the month. {_RESET}"
        )
    if len(time) > 2 and (skips := _skips(time)).any():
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
    if not isinstance(time, pd.DatetimeIndex) or len(time) < 4 or _typical_gap(time) < 27 * _DAY:
        return None
    gaps, days = np.diff(time.year * 12 + time.month), time.day.to_numpy()
    at_one_point = max((days <= 5).sum(), (days >= 25).sum(), np.bincount(days).max())
    # Meetings and four-weekly data drift through the month.
    drifts = at_one_point < len(time) - (gaps == 0).sum() or (time[1:] - time[:-1]).nunique() == 1
    return None if gaps.min() > 0 or drifts or np.median(gaps) != 1 else int(gaps.argmin())


def without_zone(time: pd.DatetimeIndex, argument: str, end: Any = None) -> pd.DatetimeIndex:
    """Local time. Where a change of clocks would repeat or skip hours, the clock at ``end`` holds throughout.

    ``end`` is a local time, by default the last, so that the end of a sample reads as on the wall.
    """
    local = time.tz_localize(None)
    if time.tz is None or time.hasnans or len(time) < 2 or is_regular(local):
        return local
    universal = time.tz_convert(None)
    offsets = local - universal
    if offsets.nunique() == 1 or _typical_gap(local.sort_values()) >= _DAY:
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
    """The ``steps`` dates that follow an index which has passed `check_order`."""
    ahead = range(1, steps + 1)
    if not isinstance(time, pd.DatetimeIndex):
        return pd.Index([time[-1] + k * (time[-1] - time[-2]) for k in ahead], name="time")
    last, step = _calendar(time)
    return pd.DatetimeIndex([last + k * step for k in ahead], name="time").as_unit(time.unit)


def per_year(time: pd.Index) -> float | None:
    """The number of dates in a year, if the index holds dates."""
    if not isinstance(time, pd.DatetimeIndex):
        return None
    if (months := _month_gaps(time)) is not None:
        return 12 / np.median(months)
    return 365.25 * _DAY / (time[-1] - time[0]) * (len(time) - 1)


def _month_gaps(time: pd.DatetimeIndex) -> Any:
    """Months between neighbours, or None if the data are more frequent than monthly."""
    gaps = np.diff(time.year * 12 + time.month)
    return gaps if gaps.min() > 0 and _typical_gap(time) >= 27 * _DAY else None


def _typical_gap(time: pd.DatetimeIndex) -> pd.Timedelta:
    return (time[1:] - time[:-1]).sort_values()[(len(time) - 2) // 2]


def _is_trading_days(time: pd.DatetimeIndex) -> bool:
    return _typical_gap(time).round("D") == _DAY and time.day_of_week.nunique() < 7


def _skips(time: pd.Index) -> Any:
    """For each pair of neighbours, whether a period lies between them."""
    if not isinstance(time, pd.DatetimeIndex):
        steps = np.diff(time)
        return steps > steps.min()
    if (months := _month_gaps(time)) is not None:
        return months > months.min()
    gaps = time[1:] - time[:-1]
    if _is_trading_days(time):
        return gaps > _LONGEST_CLOSURE
    # The slack admits a weekly date that a holiday has moved, and a change of clocks.
    return gaps > 1.6 * _typical_gap(time)


def _calendar(time: pd.DatetimeIndex) -> tuple[pd.Timestamp, Any]:
    """Where the last date would be if no holiday had moved it, and the step from one date to the next."""
    last = time[-1]
    four_weekly = len(time) > 2 and (time[1:] - time[:-1] == 28 * _DAY).all()
    if (months := _month_gaps(time)) is not None and not four_weekly:
        count, first = int(months[0]), last.replace(day=1)
        if time.day.nunique() > 1 or time.is_month_end.all():
            rules = (pd.offsets.MonthEnd, pd.offsets.BMonthEnd, pd.offsets.MonthBegin, pd.offsets.BMonthBegin)
            shares = [np.mean([rule().is_on_offset(date) for date in time]) for rule in rules]
            if max(shares) > 0.5:
                rule = rules[int(np.argmax(shares))]
                return rule().rollforward(first), rule(count)
        return last, pd.DateOffset(months=count)
    if _is_trading_days(time):
        open_days = [int(day in time.day_of_week) for day in range(7)]
        return last, pd.offsets.CustomBusinessDay(weekmask=open_days)
    step = _typical_gap(time)
    weekdays = np.bincount(time.day_of_week)
    if step % (7 * _DAY) == pd.Timedelta(0) and 2 * weekdays.max() > len(time):
        last += ((int(weekdays.argmax()) - last.day_of_week + 3) % 7 - 3) * _DAY
    return last, step
