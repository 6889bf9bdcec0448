"""How dates are spaced: the dates that follow an index, and the period that each of its rows stands for.

An index that declares its frequency is taken at its word. Otherwise the rule is inferred from the dates.
"""

from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas import offsets

DAY, WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)
Dated: TypeAlias = pd.DatetimeIndex | pd.PeriodIndex

_BEGINS = (offsets.QuarterBegin, offsets.BQuarterBegin, offsets.YearBegin, offsets.BYearBegin)
_ENDS = (offsets.QuarterEnd, offsets.BQuarterEnd, offsets.YearEnd, offsets.BYearEnd)
_DATED_BY_LAST_DAY = (offsets.Week, offsets.SemiMonthEnd, offsets.FY5253, offsets.FY5253Quarter)


class Spans(NamedTuple):
    """Each row's period, from `start` up to but not including `stop`."""

    start: pd.DatetimeIndex
    stop: pd.DatetimeIndex


def stamps(time: pd.Index) -> pd.Index:
    """Periods as their first instants, which date a result. Any other index as it is."""
    if isinstance(time, pd.PeriodIndex):
        return pd.DatetimeIndex(time.start_time.to_numpy(), name=time.name)
    return time


def declared(time: pd.Index) -> offsets.BaseOffset | None:
    """The frequency of dates that have one, or of periods of which none is skipped."""
    if isinstance(time, pd.PeriodIndex):
        return time.freq if (np.diff(time.asi8) == time.freq.n).all() else None
    return time.freq if isinstance(time, pd.DatetimeIndex) else None


def last_month(time: pd.Index) -> int:
    """The month with which the year of quarterly or annual data ends. It is 12 unless they are fiscal."""
    freq = getattr(time, "freq", None)
    if not isinstance(freq, _BEGINS + _ENDS):
        return 12
    month = int(freq.month if hasattr(freq, "month") else freq.startingMonth)
    if isinstance(freq, _ENDS):
        return month
    # pandas infers QS-OCT for calendar quarters, and QS-NOV or QS-DEC if a later month dates them.
    return 12 if month == 1 or (month >= 10 and hasattr(freq, "startingMonth")) else month - 1


def following(time: pd.Index, steps: int) -> pd.Index:
    """The ``steps`` labels after those of a regular index, as an index of the same kind."""
    ahead = range(1, steps + 1)
    if isinstance(time, pd.PeriodIndex):
        gaps = np.unique(np.diff(time.asi8)) if len(time) > 1 else [time.freq.n]
        if len(gaps) > 1:  # Trading days.
            return following(stamps(time), steps).to_period(time.freq)
        return pd.PeriodIndex.from_ordinals(time.asi8[-1] + gaps[0] * np.array(ahead, int), freq=time.freq)
    if not isinstance(time, pd.DatetimeIndex):
        return pd.Index([time[-1] + k * (time[-1] - time[-2]) for k in ahead])
    if time.freq is not None:
        return pd.date_range(time[-1], periods=steps + 1, freq=time.freq, unit=time.unit)[1:]
    last, step = _inferred(time)
    return pd.DatetimeIndex([last + k * step for k in ahead]).as_unit(time.unit)


def spans(time: Dated) -> Spans:
    """The period of each row of a regular index. A single date without a frequency is only an instant."""
    if isinstance(time, pd.PeriodIndex):
        return Spans(time.start_time, (time + 1).start_time)
    if len(time) < 2 and time.freq is None:
        return Spans(time, time + pd.Timedelta(1, "us"))
    sample = spaced(time)
    rule = sample.freq or _inferred(sample)[1]
    gap, days = typical_gap(sample), time.normalize()
    if gap < 0.9 * DAY:
        return Spans(time, time + gap)
    if gap < 1.1 * DAY or isinstance(rule, offsets.BusinessDay):
        return Spans(days, days + DAY)
    weekly = sample.freq is None and isinstance(rule, pd.Timedelta) and rule % WEEK == pd.Timedelta(0)
    if weekly or isinstance(rule, _DATED_BY_LAST_DAY):
        return Spans(days[:-1].insert(0, days[0] - rule) + DAY, days + DAY)
    if (months := month_gaps(sample)) is not None and not isinstance(rule, pd.Timedelta | offsets.Day):
        return _month_spans(sample, int(months.min()), len(time))
    return Spans(days, days[1:].insert(len(days) - 1, days[-1] + rule))


def spaced(time: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Dates that show their spacing: a few with a frequency are continued."""
    if time.freq is None or len(time) > 12:
        return time
    return pd.date_range(time[0], periods=13, freq=time.freq)


def _month_spans(time: pd.DatetimeIndex, count: int, rows: int) -> Spans:
    """Periods of ``count`` months. If a date may begin one or lie in one, the months common to both."""
    month = (time.year.to_numpy(np.int64) - 1970) * 12 + time.month.to_numpy() - 1
    begins = time.day.max() <= 7
    if time.day.min() >= 22:
        start, stop = month + 1 - count, month + 1
    elif 12 % count or (begins and last_month(time) != 12):
        start, stop = month, month + count
    else:
        in_calendar = month - month % count
        start, stop = month if begins else in_calendar, in_calendar + count
    return Spans(*(pd.DatetimeIndex(own[:rows].astype("M8[M]").astype("M8[s]")) for own in (start, stop)))


def month_gaps(time: pd.DatetimeIndex) -> NDArray[np.int64] | None:
    """Months between neighbours, or None if the data are more frequent than monthly."""
    gaps = np.diff(time.year * 12 + time.month)
    return gaps if gaps.min() > 0 and typical_gap(time) >= 27 * DAY else None


def typical_gap(time: pd.DatetimeIndex) -> pd.Timedelta:
    """The lower median of the times between neighbours."""
    return (time[1:] - time[:-1]).sort_values()[(len(time) - 2) // 2]


def is_trading_days(time: pd.DatetimeIndex) -> bool:
    """Whether they are daily dates among which some day of the week never occurs."""
    return typical_gap(time).round("D") == DAY and time.day_of_week.nunique() < 7


def exact_rule(time: pd.DatetimeIndex) -> offsets.BaseOffset | None:
    """A rule of pandas with uneven steps that all the dates obey, such as third Fridays or business hours."""
    if len(time) < 4 or (time[1:] - time[:-1]).nunique() == 1:
        return None
    first, gap = time[0], typical_gap(time)
    rules: list[offsets.BaseOffset] = []
    if gap < 0.9 * DAY:
        closing = (first.normalize() + (time - time.normalize()).max() + gap).time()
        if gap == pd.Timedelta(hours=1) and closing != min(time.time) and not closing.second:
            rules = [offsets.BusinessHour(start=min(time.time), end=closing)]
    elif gap < 13 * DAY:
        count = int(np.busday_count(first.date(), time[1].date()))
        rules = [offsets.BusinessDay(count)] if count > 1 and len(time) > 6 else []
    elif gap < 27 * DAY:
        rules = [offsets.SemiMonthEnd(), offsets.SemiMonthBegin()]
    elif (months := month_gaps(time)) is not None and time.day_of_week.nunique() == 1:
        count, week, weekday = int(months[0]), min((first.day - 1) // 7, 3), first.day_of_week
        rules = [
            offsets.WeekOfMonth(count, week=week, weekday=weekday),
            offsets.LastWeekOfMonth(count, weekday=weekday),
        ]
    return next((rule for rule in rules if all(date + rule == later for date, later in pairwise(time))), None)


def _inferred(time: pd.DatetimeIndex) -> tuple[pd.Timestamp, offsets.BaseOffset | pd.Timedelta]:
    """Where the last date would be if no holiday had moved it, and the step from one date to the next."""
    last = time[-1]
    if exact := exact_rule(time):
        return last, exact
    four_weekly = len(time) > 2 and (time[1:] - time[:-1] == 28 * DAY).all()
    if (months := month_gaps(time)) is not None and not four_weekly:
        count, first = int(months[0]), last.replace(day=1)
        if time.day.nunique() > 1 or time.is_month_end.all():
            rules = (offsets.MonthEnd, offsets.BMonthEnd, offsets.MonthBegin, offsets.BMonthBegin)
            shares = [np.mean([rule().is_on_offset(date) for date in time]) for rule in rules]
            if max(shares) > 0.5:
                rule = rules[int(np.argmax(shares))]
                return rule().rollforward(first), rule(count)
        return last, pd.DateOffset(months=count)
    if is_trading_days(time):
        open_days = [int(day in time.day_of_week) for day in range(7)]
        return last, offsets.CustomBusinessDay(weekmask=open_days)
    step = typical_gap(time)
    weekdays = np.bincount(time.day_of_week)
    if step % WEEK == pd.Timedelta(0) and 2 * weekdays.max() > len(time):
        last += ((int(weekdays.argmax()) - last.day_of_week + 3) % 7 - 3) * DAY
    return last, step
