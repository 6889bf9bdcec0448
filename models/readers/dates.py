"""Dates as statistical offices and spreadsheets write them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..kinds import Flags, Integers
from ..periods import crowded_month, is_regular

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CODES = {"name": _MONTHS, "roman": ["i", "ii", "iii", "iv"], "noon": ["a", "p"], "sign": ["-", "+"]}
_FREQUENCIES = {"Y": "annual", "Q": "quarterly", "M": "monthly", "D": "daily"}
_YEAR = r"(?P<year>[12]\d{3})"
_ANY_YEAR = r"'?(?P<year>[12]\d{3}|\d\d)"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_GAP = r"[-/.:,_ ]{0,2}"
_ZONE = r"(z|utc|(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d))?"
_CLOCK = rf"([t ](?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<seconds>\d\d(\.\d+)?))?( ?(?P<noon>[ap])m)? ?{_ZONE})?"
_DAY = r"(?P<day>\d\d?)(st|nd|rd|th)?"

_WRITTEN = [
    rf"{_ANY_YEAR}{_GAP}q(?P<quarter>[1-4])",
    rf"q(?P<quarter>[1-4]){_GAP}{_ANY_YEAR}",
    rf"(?P<quarter>[1-4])q{_GAP}{_ANY_YEAR}",
    rf"{_YEAR}{_GAP}(?P<roman>i{{1,3}}|iv)",
    rf"{_YEAR}{_GAP}m(?P<month>\d\d?)(d(?P<day>\d\d))?",
    rf"{_YEAR}[-/:](?P<part>\d\d?|[12]\d{{3}})",
    rf"(?P<part>\d\d?)[-/]{_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}",
    rf"{_NAME}{_GAP}{_ANY_YEAR}",
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}",
    rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_ANY_YEAR}{_CLOCK}",
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}{_CLOCK}",
    rf"{_NAME}{_GAP}{_DAY}[-/, ]+{_ANY_YEAR}{_CLOCK}",
    rf"{_YEAR} \[yr\d{{4}}\]",
]
# These could be data too, so they count only where dates are expected.
_NUMERIC = [
    rf"{_YEAR}([.,](?P<fraction>\d+))?",
    r"(?P<year>(1[6-9]|20)\d\d)(?P<quarter>[1-4])([.,]0+)?",
    rf"{_YEAR}(?P<part>\d\d)([.,]0+)?",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)([.,]0+)?",
]
# Half-years and weeks are not read. They still count as dates, so that they never pass for keys.
_UNREAD = [rf"{_YEAR}{_GAP}([sh][12]|w\d\d)"]
WRITTEN = re.sub(r"\?P<\w+>", "", "|".join(_WRITTEN + _UNREAD))
NUMERIC = re.sub(r"\?P<\w+>", "", "|".join(_NUMERIC))
_FIELDS = sorted(set(re.findall(r"<(\w+)>", "".join(_WRITTEN + _NUMERIC))))


class ParsedDates(NamedTuple):
    """The index of the rows that have the frequency asked for, and which rows those are."""

    time: pd.DatetimeIndex | pd.PeriodIndex
    kept: Flags


def tidy(cells: pa.Array) -> pa.Array:
    """One plain space for each run of white space."""
    untidy = pc.any(pc.match_substring_regex(cells, "  |[^ -~]")).as_py()
    return pc.binary_join(pc.utf8_split_whitespace(cells), " ") if untidy else cells


def matches(cells: pa.Array, pattern: str) -> Flags:
    """Which cells match a pattern as a whole, in either case."""
    return pc.match_substring_regex(cells, f"(?i)^({pattern})$").to_numpy(zero_copy_only=False)


def parse_dates(
    cells: pa.Array,
    lines: Integers | int,
    dayfirst: bool | None = None,
    frequency: str | None = None,
    advice: str = "",
) -> ParsedDates:
    """Periods for annual, quarterly and monthly data, however they are written; otherwise timestamps."""
    frequency = _checked(frequency)
    fields, codes = _distinct_dates(cells, np.broadcast_to(lines, len(cells)), advice)
    two_digit_years = (fields["year"] < 100).all()
    _resolve_periods(fields, frequency)
    _resolve_centuries(fields)
    written = np.select(
        [fields[key].notna() for key in ("day", "first", "quarter", "month")], list("DDQM"), "Y"
    )
    kinds = [kind for kind in _FREQUENCIES if kind in written]
    kept = written == frequency if frequency in kinds else np.ones(len(fields), dtype=bool)
    dates = _resolve_day_order(fields[kept], dayfirst)
    if dayfirst is None and two_digit_years and not _is_even(dates):
        _refuse_year_first(fields[kept])
    found = _frequency(dates)
    # One date retyped as a day among periods is no second frequency.
    if len(kinds) > 1 and frequency not in kinds and (kinds != [found, "D"] or dates.has_duplicates):
        starts = [f"{_FREQUENCIES[kind]} (line {fields['line'][written == kind].iloc[0]})" for kind in kinds]
        raise ValueError(
            f"The file holds dates of several frequencies: {', '.join(starts)}. Choose one with "
            f"{' or '.join(f'frequency={kind!r}' for kind in kinds)}."
        )
    own = written[kept][0] if len(kinds) == 1 or frequency in kinds else "D"
    # Months that are written as such may still be a quarter or a year apart.
    time = _index(dates, fields[kept], frequency, (found or own) if own in "MD" else own)
    return ParsedDates(time[(kept.cumsum() - 1)[codes[kept[codes]]]], kept[codes])


def _distinct_dates(cells: pa.Array, lines: Integers, advice: str) -> tuple[pd.DataFrame, Integers]:
    """The fields, text and first line of each distinct date, and for each cell its row among those."""
    distinct = cells.dictionary_encode()
    codes = distinct.indices.to_numpy()
    fields = _fields(pc.utf8_lower(tidy(distinct.dictionary)))
    fields["text"] = pd.arrays.ArrowExtensionArray(distinct.dictionary)
    if (fields["year"] < 100).any():
        # The same text may stand for dates a century apart.
        fields, codes = fields.take(codes).reset_index(drop=True), np.arange(len(codes))
    fields["line"] = lines[np.unique(codes, return_index=True)[1]]
    for row in fields[fields["year"].isna()].head(1).itertuples():
        raise ValueError(
            f"Line {row.line} has {row.text!r} where a date such as 1970Q1 or 1970-01-31 is expected. "
            f"Correct or delete the line, or format a spreadsheet's serial numbers as dates. {advice}".strip()
        )
    return fields, codes


def _checked(frequency: str | None) -> str | None:
    names = {"A": "Y"} | {key: kind for kind, name in _FREQUENCIES.items() for key in (kind, name.upper())}
    if frequency is not None and str(frequency).upper() not in names:
        raise ValueError(f"frequency must be 'Y', 'Q', 'M' or 'D', got {frequency!r}.")
    return frequency and names[frequency.upper()]


def _fields(text: pa.Array) -> pd.DataFrame:
    """The numbers in each date by the first pattern that fits it; NaN for those that it lacks."""
    fields = {name: np.full(len(text), np.nan) for name in [*_FIELDS, "digits"]}
    pending = np.arange(len(text))
    first = text[0].as_py() if len(text) else ""
    # The pattern of the first date is likely that of all.
    for pattern in sorted(_WRITTEN + _NUMERIC, key=lambda pattern: not re.fullmatch(pattern, first)):
        if not len(pending):
            break
        found = pc.extract_regex(text.take(pending), "^" + re.sub(r"\((?!\?)", "(?:", pattern) + "$")
        fit = found.is_valid().to_numpy(zero_copy_only=False)
        found, rows, pending = found.filter(fit), pending[fit], pending[~fit]
        for name in (field.name for field in found.type):
            cells = pc.if_else(pc.equal(found.field(name), ""), None, found.field(name))
            if name in _CODES:
                cells = pc.add(pc.index_in(cells, pa.array(_CODES[name])), 1)
            elif name == "fraction":
                fields["digits"][rows] = pc.binary_length(cells).to_numpy(zero_copy_only=False)
                cells = pc.binary_join_element_wise("0", cells, ".")
            into = {"name": "month", "roman": "quarter"}.get(name, name)
            fields[into][rows] = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return pd.DataFrame(fields)


def _resolve_periods(fields: pd.DataFrame, frequency: str | None) -> None:
    """Decide what follows the year in 1970:1, 1970.1, 1970.25 and 1970-71."""
    if fields["fraction"].notna().any():
        bare = fields[["part", "month", "quarter", "first"]].isna().all(axis=1)
        fraction = fields["fraction"][bare].fillna(0)
        # The start of a month, which rounding may have left in the year before, or its middle.
        for months in (12 * fraction, 12 * fraction - 0.5):
            if (months - months.round()).abs().max() < 0.07:
                fields.loc[bare, "year"] += months.round() // 12
                fields.loc[bare, "month"] = months.round() % 12 + 1
                break
        else:
            # A spreadsheet drops the last zero of 1970.10.
            fields.loc[bare, "part"] = (fraction * 10 ** min(fields["digits"].max(), 2)).round(6)
    parts = fields[fields["part"].notna()]
    if parts.empty:
        return
    years, ends = parts["year"], parts["part"]
    if ((ends == years + 1) | (ends == (years + 1) % 100)).all() and (years.nunique() > 1 or ends.max() > 12):
        return  # Fiscal years, which go by the year in which they start.
    unclear = ends.max() < 4 or (ends.max() == 4 and years.nunique() == 1)
    if unclear and frequency not in ("Q", "M"):
        raise ValueError(
            f"The dates from line {parts['line'].iloc[0]} on are ambiguous: they may count quarters or "
            "months. Pass frequency='Q' or frequency='M'."
        )
    fields.loc[parts.index, "quarter" if ends.max() <= 4 and frequency != "M" else "month"] = ends


def _resolve_centuries(fields: pd.DataFrame) -> None:
    """Keep two-digit years in sequence, with the latest of them between 1950 and 2049."""
    if (short := fields["year"] < 100).any():
        years = np.unwrap(fields["year"][short], period=100)
        if np.abs(np.diff(years)).max(initial=0) > 25:
            # The rows jump, as from one series to the next: the span starts after the longest unused run.
            used = np.unique(years % 100)
            start = used[np.diff(used, prepend=used[-1] - 100).argmax()]
            years = start + (years - start) % 100
        fields.loc[short, "year"] = years + 1950 + (years.max() - 50) % 100 - years.max()


def _timestamps(fields: pd.DataFrame, dayfirst: bool) -> pd.DatetimeIndex:
    month = (
        fields["month"].fillna(fields["second" if dayfirst else "first"]).fillna(3 * fields["quarter"] - 2)
    )
    month, day = month.fillna(1), fields["day"].fillna(fields["first" if dayfirst else "second"]).fillna(1)
    hour = fields["hour"].where(fields["noon"].isna(), fields["hour"] % 12 + 12 * (fields["noon"] - 1))
    seconds = (3600 * hour + 60 * fields["minute"] + fields["seconds"].fillna(0)).fillna(0)
    months = (12 * (fields["year"] - 1970) + month - 1).to_numpy(int).astype("datetime64[M]")
    days = months + (day - 1).to_numpy(int).astype("timedelta64[D]")
    exists = month.isin(range(1, 13)) & (days.astype("datetime64[M]") == months) & (seconds < 86400)
    stamps = days + (1e6 * seconds).round().to_numpy(int).astype("timedelta64[us]")
    return pd.DatetimeIndex(stamps).where(exists & ~(fields["minute"] > 59))


def _resolve_day_order(fields: pd.DataFrame, dayfirst: bool | None) -> pd.DatetimeIndex:
    """Take the only reading of 3/1/1959 under which all dates exist and, if need be, are evenly spaced."""
    orders = (False, True) if dayfirst is None and fields["first"].notna().any() else (bool(dayfirst),)
    readings = [_timestamps(fields, order) for order in orders]
    best = min(readings, key=lambda dates: dates.isna().sum())
    for row in fields[best.isna()].head(1).itertuples():
        raise ValueError(f"Line {row.line} has {row.text!r}, which is no date when read like the others.")
    if readings[0].equals(readings[-1]) or any(dates.hasnans for dates in readings):
        return best
    even = [dates for dates in readings if _is_even(dates)]
    if len(even) == 1:
        return even[0]
    row = next(fields[readings[0] != readings[1]].itertuples())
    raise ValueError(
        f"The date {row.text!r} on line {row.line} is ambiguous: the day or the month may come first. "
        "Pass dayfirst=True or dayfirst=False."
    )


def _is_even(dates: pd.DatetimeIndex) -> bool:
    return is_regular(dates.unique()) or is_regular(dates.unique()[::-1])


def _refuse_year_first(fields: pd.DataFrame) -> None:
    """19-01-01, 19-02-01 and so on exist as days of 2001, but are evenly spaced only as months of 2019."""
    if fields["first"].isna().any():
        return
    turned = fields.assign(year=fields["first"], first=fields["year"] % 100)
    _resolve_centuries(turned)
    if _is_even(_timestamps(turned, dayfirst=True)):
        row = next(fields.itertuples())
        raise ValueError(
            f"The date {row.text!r} on line {row.line} seems to start with its year. Write years with four "
            "digits or, if the year does come last, pass dayfirst=True or dayfirst=False."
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


def _index(
    dates: pd.DatetimeIndex, fields: pd.DataFrame, asked: str | None, found: str
) -> pd.DatetimeIndex | pd.PeriodIndex:
    """Index the dates by the frequency asked for, or else by that which their spacing or spelling shows."""
    frequency = asked or found
    distinct = dates.unique().sort_values()
    if frequency == "D":
        if not asked and (position := crowded_month(distinct)) is not None:
            lines = fields["line"][dates.isin(distinct[position : position + 2])]
            raise ValueError(
                f"The data are monthly, but {distinct[position]:%Y-%m} has two rows, on lines "
                f"{lines.iloc[0]} and {lines.iloc[1]}. Delete the one for part of the month, or keep the "
                "days with frequency='D'."
            )
        offsets = (2 * fields["sign"] - 3) * (60 * fields["zone_hour"] + fields["zone_minute"])
        if offsets.nunique() > 1 and dates.normalize().nunique() < len(distinct):
            # Local hours repeat or go missing when the clocks change.
            dates = (dates - offsets.fillna(0).to_numpy(int).astype("timedelta64[m]")).tz_localize("UTC")
        return dates.rename("time")
    if (periods := distinct.to_period(frequency)).has_duplicates:
        raise ValueError(
            f"frequency={asked!r}, but {periods[periods.duplicated()][0]} has several dates. Read the file "
            "without it, and then select rows or resample."
        )
    return dates.to_period(frequency).rename("time")
