"""Any label as JSON, and back. Reading builds only the types listed here, so a file can run no code."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from ..kinds import Label

_BY_TEXT = {"decimal": Decimal, "fraction": Fraction, "complex": complex, "uuid": UUID}


def to_json(label: Label, unknown: set[str]) -> object:
    """A JSON scalar, or a list of a tag and its fields. Any other type becomes text, and joins `unknown`."""
    match label:
        case np.datetime64():
            return to_json(pd.Timestamp(label), unknown)
        case np.timedelta64():
            return to_json(pd.Timedelta(label), unknown)
        case None | bool() | int() | float() | str():
            return label
        case np.generic():
            return to_json(float(label) if isinstance(label, np.floating) else label.item(), unknown)
        case _ if label is pd.NaT or label is pd.NA:
            return [str(label)]
        case pd.Period():
            return ["period", label.ordinal, label.freqstr]
        case pd.Timestamp():
            return ["timestamp", int(label.asm8.astype(np.int64)), label.unit, _zone(label)]
        case pd.Timedelta():
            return ["duration", int(label.asm8.astype(np.int64)), label.unit]
        case dt.datetime():
            return ["datetime", to_json(pd.Timestamp(label), unknown)]
        case dt.timedelta():
            return ["timedelta", label.days, label.seconds, label.microseconds]
        case dt.date():
            return ["date", label.isoformat()]
        case dt.time():
            return ["time", label.isoformat()]
        case pd.Interval():
            return ["interval", to_json(label.left, unknown), to_json(label.right, unknown), label.closed]
        case tuple() | frozenset():
            return ["tuple" if isinstance(label, tuple) else "set", *(to_json(x, unknown) for x in label)]
        case bytes():
            return ["bytes", label.hex()]
    for tag, kind in _BY_TEXT.items():
        if isinstance(label, kind):
            return [tag, str(label)]
    unknown.add(type(label).__name__)
    return str(label)


def from_json(value: object) -> Label:
    if not isinstance(value, list):
        return value
    tag, *fields = value
    return _READERS[tag](*map(from_json, fields))


def _zone(moment: pd.Timestamp) -> str | float | None:
    """The name that pandas knows the time zone by, or else its offset in seconds."""
    if (offset := moment.utcoffset()) is None:
        return None
    if file := getattr(moment.tz, "_filename", None):
        return f"dateutil/{file.rpartition('zoneinfo/')[2]}"
    if name := getattr(moment.tz, "key", None) or getattr(moment.tz, "zone", None):  # zoneinfo, pytz
        return name
    return offset.total_seconds()


def _timestamp(count: int, unit: Any, zone: str | float | None) -> pd.Timestamp:
    moment = pd.Timestamp(np.datetime64(count, unit))
    if zone is None:
        return moment
    return moment.tz_localize("UTC").tz_convert(
        zone if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone))
    )


_READERS: dict[str, Callable[..., Label]] = {
    "NaT": lambda: pd.NaT,
    "<NA>": lambda: pd.NA,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "timestamp": _timestamp,
    "duration": lambda count, unit: pd.Timedelta(np.timedelta64(count, unit)),
    "datetime": pd.Timestamp.to_pydatetime,
    "timedelta": dt.timedelta,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "interval": pd.Interval,
    "tuple": lambda *items: items,
    "set": lambda *items: frozenset(items),
    "bytes": bytes.fromhex,
    **_BY_TEXT,
}
