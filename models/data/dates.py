"""Dates as statistical offices and spreadsheets write them."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .numerals import Cell, Column, as_text
from .periods import check_order

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ROMAN = ["i", "ii", "iii", "iv"]
_YEAR = r"(?P<year>[12]\d{3})"
_ANY_YEAR = r"'?(?P<year>[12]\d{3}|\d\d)"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_GAP = r"[-/.:,_ ]{0,2}"
_CLOCK = r"([t ](?P<clock>\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?) ?(z|utc|[+-]\d\d:?\d\d)?)?"
_DAY = r"(?P<day>\d\d?)(st|nd|rd|th)?"

_WRITTEN = [
    re.compile(pattern)
    for pattern in (
        rf"{_ANY_YEAR}{_GAP}q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4]){_GAP}{_ANY_YEAR}",
        rf"(?P<quarter>[1-4])q{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}(?P<roman>i{{1,3}}|iv)",
        rf"{_YEAR}{_GAP}m(?P<month>\d\d?)",
        rf"{_YEAR}[-/:](?P<part>\d\d?)",
        rf"(?P<part>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}",
        rf"{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}",
        rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_ANY_YEAR}{_CLOCK}",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}{_CLOCK}",
        rf"{_NAME}{_GAP}{_DAY}[-/, ]+{_ANY_YEAR}{_CLOCK}",
    )
]
# These could be data too, so they count only in a column that is known to hold the dates.
_NUMERIC = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}([.,](?P<fraction>\d+))?",
        rf"{_YEAR}(?P<part>\d\d)",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
    )
]

Fields = dict[str, str]


def looks_like_date(cell: Cell) -> bool:
    """Whether a cell is written as a date and could not be a number."""
    return isinstance(cell, str) and _fields(cell, _WRITTEN) is not None


def parse_dates(column: Column, *, dayfirst: bool | None = None) -> pd.Index:
    """Periods for annual, quarterly and monthly data, however they are written; otherwise timestamps."""
    rows = {}
    for line, cell in column.items():
        if (fields := _fields(as_text(cell), _WRITTEN + _NUMERIC)) is None:
            raise ValueError(
                f"Line {line} has {as_text(cell)!r} where a date such as 1970Q1 or 1970-01-31 is expected. "
                "Correct or delete the line, format a spreadsheet's serial numbers as dates, or name the "
                "column of dates with date_column=."
            )
        rows[line] = fields
    _resolve_periods(rows)
    _resolve_centuries(list(rows.values()))
    dates = _resolve_day_order(rows, column, dayfirst)
    keys = {key for fields in rows.values() for key in fields}
    if keys & {"day", "first"}:
        frequency = _frequency(dates)
    else:
        frequency = "M" if keys & {"month", "name"} else "Q" if keys & {"quarter", "roman"} else "Y"
        frequency = _frequency(dates) if frequency == "M" and _frequency(dates) else frequency
    return (dates.to_period(frequency) if frequency else dates).rename("time")


def _fields(text: str, patterns: list[re.Pattern[str]]) -> Fields | None:
    text = text.lower()
    for pattern in patterns:
        if match := pattern.fullmatch(text):
            return {key: value for key, value in match.groupdict().items() if value}
    return None


def _resolve_periods(rows: dict[int, Fields]) -> None:
    """Decide what the 1 of 1970:1 or 1970.1 counts, and read R's 1970.25."""
    if any("fraction" in fields for fields in rows.values()):
        digits = [fields.pop("fraction", "0") for fields in rows.values()]
        months = np.array([12 * float(f"0.{text}") for text in digits])
        is_fraction = np.abs(months - months.round()).max() < 0.07
        width = max(map(len, digits))
        for fields, text, month in zip(rows.values(), digits, months, strict=True):
            # A spreadsheet drops the last zero of 1970.10.
            fields.update(
                {"month": str(round(month) + 1)} if is_fraction else {"part": text.ljust(width, "0")}
            )
    parts = {line: fields for line, fields in rows.items() if "part" in fields}
    if not parts:
        return
    largest = max(int(fields["part"]) for fields in parts.values())
    several_years = len({fields["year"] for fields in parts.values()}) > 1
    if largest < 4 or (largest == 4 and not several_years):
        raise ValueError(
            f"The dates from line {min(parts)} on are ambiguous: they may count quarters or months. "
            "Write them as 1970Q1 or 1970M1."
        )
    for fields in parts.values():
        fields["quarter" if largest == 4 else "month"] = fields.pop("part")


def _resolve_centuries(rows: list[Fields]) -> None:
    """Keep two-digit years in sequence, with the latest of them between 1950 and 2049."""
    if short := [fields for fields in rows if len(fields["year"]) == 2]:
        years = np.unwrap([int(fields["year"]) for fields in short], period=100)
        years += 1950 + (years.max() - 50) % 100 - years.max()
        for fields, year in zip(short, years, strict=True):
            fields["year"] = str(int(year))


def _timestamp(fields: Fields, dayfirst: bool) -> Any:
    month, day = int(fields.get("month", 1)), int(fields.get("day", 1))
    if "first" in fields:
        month, day = (int(fields[key]) for key in (("second", "first") if dayfirst else ("first", "second")))
    elif "name" in fields:
        month = _MONTHS.index(fields["name"]) + 1
    elif "quarter" in fields:
        month = 3 * int(fields["quarter"]) - 2
    elif "roman" in fields:
        month = 3 * _ROMAN.index(fields["roman"]) + 1
    with suppress(ValueError):
        date = pd.Timestamp(int(fields["year"]), month, day)
        return pd.Timestamp(f"{date.date()} {fields['clock']}") if "clock" in fields else date
    return pd.NaT


def _is_regular(dates: pd.DatetimeIndex) -> bool:
    try:
        check_order(dates if dates[0] < dates[-1] else dates[::-1], "dates")
    except ValueError:
        return False
    return True


def _resolve_day_order(rows: dict[int, Fields], column: Column, dayfirst: bool | None) -> pd.DatetimeIndex:
    """Take the only reading of 3/1/1959 under which all dates exist and, if need be, are evenly spaced."""
    readings = [
        pd.DatetimeIndex([_timestamp(fields, order) for fields in rows.values()]).as_unit("us")
        for order in ((False, True) if dayfirst is None else (dayfirst,))
    ]
    best = min(readings, key=lambda dates: dates.isna().sum())
    if best.hasnans:
        line = list(rows)[np.argmax(best.isna())]
        raise ValueError(
            f"Line {line} has {as_text(column[line])!r}, which is no date when read like the others."
        )
    if readings[0].equals(readings[-1]):
        return best
    tests: list[Callable[[pd.DatetimeIndex], bool]] = [lambda dates: not dates.hasnans, _is_regular]
    for test in tests:
        if len(passing := [dates for dates in readings if test(dates)]) == 1:
            return passing[0]
    line = list(rows)[np.argmax(readings[0] != readings[1])]
    raise ValueError(
        f"The date {column[line]!r} on line {line} is ambiguous: the day or the month may come first. "
        "Pass dayfirst=True or dayfirst=False."
    )


def _frequency(dates: pd.DatetimeIndex) -> str | None:
    """The period that the dates stand for, if they fall at the same point of different months."""
    dates = dates.unique().sort_values()
    gaps = np.diff(dates.year * 12 + dates.month)
    same_point = dates.day.nunique() == 1 or dates.day.max() <= 5 or dates.day.min() >= 25
    if len(gaps) == 0 or gaps.min() == 0 or not same_point:
        return None
    step = np.gcd.reduce(gaps)
    return "Y" if step % 12 == 0 else "Q" if step % 3 == 0 else "M"
