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
    if len(time) > 2 and (skips := _skips(time)).any():
        row = int(np.argmax(skips))
        raise ValueError(
            f"{argument} skips periods between {describe(time, row)} and {describe(time, row + 1)}. "
            f"Add the missing rows (a regression's response may be NaN) or shorten the sample. {_RESET}"
        )


def future(time: pd.Index, steps: int) -> pd.Index:
    """The ``steps`` dates that follow an index which has passed `check_order`."""
    ahead = range(1, steps + 1)
    if not isinstance(time, pd.DatetimeIndex):
        return pd.Index([time[-1] + k * (time[-1] - time[-2]) for k in ahead], name="time")
    step = _step(time)
    return pd.DatetimeIndex([time[-1] + k * step for k in ahead], name="time").as_unit(time.unit)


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


def _step(time: pd.DatetimeIndex) -> Any:
    if (months := _month_gaps(time)) is not None:
        count = int(months[0])
        if time.is_month_end.all():
            return pd.offsets.MonthEnd(count)
        for offset in (pd.offsets.BMonthEnd, pd.offsets.BMonthBegin):
            if time.day.nunique() > 1 and all(offset().is_on_offset(date) for date in time):
                return offset(count)
        return pd.DateOffset(months=count)
    if _is_trading_days(time):
        open_days = [int(day in time.day_of_week) for day in range(7)]
        return pd.offsets.CustomBusinessDay(weekmask=open_days)
    return _typical_gap(time)
