"""What an index knows beyond its dates, as text that a result can keep.

A result is dated by plain timestamps. They do not tell fiscal quarters from calendar ones, nor which
holidays lie ahead.
"""

import json
from contextlib import suppress
from datetime import time as clock_time
from datetime import timedelta

import numpy as np
import pandas as pd

CALENDAR = "calendar_of_dates"
"""The attribute of a result's description. A result without it has only its dates."""

_Option = int | str | list[str] | None


def calendar_of(index: pd.Index) -> str:
    """The kind of periods or the frequency that an index declares. Empty if it declares none."""
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) or index.freq is None:
        return ""
    freq = index.freq
    if isinstance(index, pd.PeriodIndex) and not isinstance(freq, pd.offsets.BusinessDay):
        return json.dumps({"periods": index.freqstr})
    # An alias such as "C" would lose the holidays. Periods of business days, which pandas deprecates,
    # are kept as dates.
    options = {name: _plain(value) for name, value in freq.kwds.items() if name != "calendar"}
    if isinstance(days := freq.kwds.get("calendar"), np.busdaycalendar):
        options |= {
            "weekmask": "".join(map(str, days.weekmask.astype(int))),
            "holidays": days.holidays.astype(str).tolist(),
        }
    return json.dumps({"offset": type(freq).__name__, "n": freq.n, "options": options}, sort_keys=True)


def with_calendar(time: pd.Index, calendar: str) -> pd.Index:
    """The periods, or the dates with their frequency, that `calendar_of` described."""
    if not calendar or not isinstance(time, pd.DatetimeIndex):
        return time
    about = json.loads(calendar)
    if "periods" in about:
        return time.to_period(about["periods"])
    if "offset" in (options := about["options"]):
        options["offset"] = timedelta(seconds=options["offset"])
    # The dates speak for themselves if only some were selected, or if the offset is not one of pandas' own.
    with suppress(AttributeError, TypeError, ValueError):
        return pd.DatetimeIndex(time, freq=getattr(pd.offsets, about["offset"])(about["n"], **options))
    return time


def _plain(value: object) -> _Option:
    if isinstance(value, timedelta):
        return int(value.total_seconds())
    if isinstance(value, tuple | list):
        return [f"{one:%H:%M}" if isinstance(one, clock_time) else str(one) for one in value]
    return value if isinstance(value, int | None) else str(value)
