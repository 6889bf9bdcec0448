"""Which column holds the dates, and which columns the user wants."""

import re
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..kinds import Flags, Integers
from ..notices import DataWarning, warn
from .dates import NUMERIC, WRITTEN, matches, parse_dates, tidy
from .grid import Kind, Name, Names
from .layout import DATE_NAME, TableLayout

STAMP_NAME = re.compile(r"update|release|publi|vintage|valid|realtime|revis", re.IGNORECASE)
_PARTS = {
    "year": ("year", "yr", "jahr"),
    "q": ("quarter", "qtr", "quartal"),
    "m": ("month", "mon", "mth", "monat"),
    "period": ("period",),
    "day": ("day",),
}


class DateColumn(NamedTuple):
    """Dates as text, and the columns that they come from."""

    cells: pa.Array
    positions: list[int]


def find_dates(layout: TableLayout, chosen: str | int | None) -> tuple[pa.Array | None, set[int]]:
    """The dates if there are any, and the positions of the columns that only date or number the rows."""
    names, body = layout
    used = {0} if _is_row_numbers(layout) else set()
    kinds = body.sample().kinds()
    written = np.flatnonzero(2 * (kinds == Kind.DATE).sum(axis=0) > (kinds > Kind.MISSING).sum(axis=0))
    free = next((j for j in range(len(names)) if j not in used), None)
    if isinstance(chosen, int) and 0 <= chosen < len(names):
        best = _column(layout, chosen)
    elif chosen is not None:
        best = _column(layout, names.index(choose(names, chosen)[0]))
    elif candidates := _candidates(layout, written, used):
        # A stamp of the last update is the same for many rows.
        best = max(candidates, key=lambda one: _rank(one, str(names[one.positions[0]])))
        _warn_of_doubtful_choice(layout, best, written, (kinds == Kind.NUMBER).any(axis=0))
    elif free is None:
        return None, used
    elif names[free] == "" or DATE_NAME.fullmatch(str(names[free])):
        best = _column(layout, free)
    else:
        if _may_be_coded_dates(_column(layout, free).cells):
            warn(
                DataWarning,
                f"Column {names[free]!r} was read as a series. If it holds dates, write them as 1970-01-31.",
            )
        return None, used
    return best.cells, used | {*best.positions, *map(int, written)}


def repeated_dates(layout: TableLayout, time: pd.DatetimeIndex | pd.PeriodIndex) -> set[int]:
    """The columns of numbers that say the date again: 1970, 197001, 1970.04, 25569, or a year and a month."""
    names, body = layout
    rows = np.unique(np.linspace(0, len(body) - 1, 30).astype(int))
    sample, years = body.rows(rows), np.array(time[rows].year.astype(str), dtype=str)
    agree = sample.matching(NUMERIC) & (sample.strings().astype("U4") == years[:, None])
    found = {int(j) for j in np.flatnonzero(agree.all(axis=0))}
    if len(set(years)) == 1:
        # A short series near 2020 may agree by chance.
        found = {
            j for j in found if DATE_NAME.fullmatch(str(names[j])) or is_dated(body.columns([j]).cells())
        }
    for j in np.flatnonzero(sample.matching(r"\d{5}").all(axis=0)):
        # A spreadsheet counts days from 1899-12-30.
        days = np.datetime64("1899-12-30") + sample.columns([j]).strings()[:, 0].astype(int)
        if DATE_NAME.fullmatch(str(names[j])) and (days.astype("datetime64[Y]").astype(str) == years).all():
            found.add(int(j))
    parts = _parts(names)
    for part, field in (("q", "quarter"), ("m", "month"), ("day", "day")):
        if part in parts and parts.get("year") in found:
            text = [cell.lstrip("0") for cell in sample.columns([parts[part]]).strings()[:, 0]]
            found |= {parts[part]} if text == list(map(str, getattr(time[rows], field))) else set()
    return found


def is_dated(cells: pa.Array) -> bool:
    """Whether numbers run as dates do: in one direction, and nearly always one period at a time."""
    cells = cells.unique()
    if len(cells) < 3 or not matches(cells, r"(1[6-9]|20)\d\d.*").all():
        return False
    for frequency in (None, "M", "D"):
        with suppress(ValueError):
            time = parse_dates(cells, 0, frequency=frequency).time
            steps = np.diff((time if isinstance(time, pd.PeriodIndex) else time.to_period("D")).asi8)
            one_way = len(steps) > 1 and abs(np.sign(steps).sum()) == len(steps)
            # Six numbers are not all of the form 197001 or 19700131 by chance, whatever their order.
            spelled_out = len(time) > 5 and matches(cells, r"\d{6}(\d\d)?([.,]0+)?").all()
            return bool(spelled_out or (one_way and (abs(steps) > 1).sum() <= len(steps) // 10))
    return False


def choose(available: Sequence[Name], series: Names) -> list[Name]:
    """Check the user's choice of series against those on offer."""
    wanted = list(available) if series is None else as_list(series)
    if not wanted:
        raise ValueError("There are no series to read.")
    known = set(available)
    if absent := [name for name in wanted if name not in known]:
        by_case = {str(name).lower(): name for name in available}
        close = [by_case[name] for name in get_close_matches(str(absent[0]).lower(), by_case)]
        hint = f"Did you mean one of {close}?" if close else f"The series start with {list(available)[:12]}."
        raise ValueError(f"There is no series {', '.join(map(repr, absent))}. {hint}")
    for names, place in ((wanted if series is not None else [], "series"), (available, "the header")):
        index = pd.Index(names, dtype=object)
        for name in index[index.duplicated() & index.isin(wanted)][:1]:
            raise ValueError(f"The name {name!r} is a duplicate in {place}. Rename or drop one column.")
    return wanted


def as_list(names: Any) -> list[Any]:
    """One name, or several, or none."""
    return [] if names is None else [names] if np.isscalar(names) else list(names)


def select(layout: TableLayout, series: Names, skip: set[int]) -> list[int]:
    """The positions of the columns asked for or, by default, of all that are not in ``skip``."""
    names, body = layout
    offered = [j for j in range(len(names)) if j not in skip or series is not None]
    for j in [j for j in offered if names[j] == "" and series is None and body.at[:, j].any()]:
        cell = body.rows([np.argmax(body.at[:, j] > 0)]).columns([j])
        raise ValueError(
            f"Line {cell.lines[0]} has {cell.strings()[0, 0]!r} in a column with no name. Name the column, "
            "choose the others with series=, or look for a delimiter inside a value."
        )
    if series is not None and names[-1] == "" and _may_be_shifted(layout, skip):
        warn(
            DataWarning,
            f"The dates stand under {names[0]!r}, and the last column has no name. If the names belong one "
            "column to the right, the wrong series were read: add a name for the dates.",
        )
    offered = [j for j in offered if names[j] != ""]
    position = {names[j]: j for j in offered}
    return [position[name] for name in choose([names[j] for j in offered], series)]


def _may_be_shifted(layout: TableLayout, skip: set[int]) -> bool:
    """R's write.table leaves out the name of the first column, and its delimiter too."""
    names, body = layout
    return 0 in skip and names[0] != "" and not DATE_NAME.fullmatch(names[0]) and bool(body.at[:, -1].all())


def _column(layout: TableLayout, position: int) -> DateColumn:
    return DateColumn(layout.body.columns([position]).cells(), [position])


def _is_row_numbers(layout: TableLayout) -> bool:
    if str(layout.names[0]).lower() not in ("", "obs", "time", "period", "index", "unnamed: 0"):
        return False
    first, count = _column(layout, 0).cells, len(layout.body)
    return any(first.equals(pa.array(np.arange(k, k + count)).cast(pa.string())) for k in (0, 1))


def _rank(dates: DateColumn, name: str) -> tuple[bool, int, bool]:
    return not STAMP_NAME.search(name), len(dates.cells.unique()), bool(DATE_NAME.fullmatch(name))


def _candidates(layout: TableLayout, written: Integers, used: set[int]) -> list[DateColumn]:
    names, body = layout
    found = [_column(layout, int(j)) for j in written]
    if (joined := _joined(layout)) and matches(tidy(joined.cells), WRITTEN).mean() > 0.5:
        found.append(joined)
    sample = body.rows(slice(30))
    numeric = [int(j) for j in np.flatnonzero(sample.matching(NUMERIC).mean(axis=0) > 0.5) if j not in used]
    found += [_column(layout, j) for j in numeric if DATE_NAME.fullmatch(str(names[j]))]
    if any(not STAMP_NAME.search(str(names[one.positions[0]])) for one in found):
        return found
    # Without a name to go by, the numbers themselves must show that they are dates.
    for j in numeric:
        first = sample.columns([j]).cells().unique()
        if len(first) > 5 and not _in_order(first):
            continue
        if is_dated((column := _column(layout, j)).cells):
            return [*found, column]
        if not found and names[j] != "" and len(first) > 2 and _looks_spaced(column.cells):
            warn(
                DataWarning,
                f"Column {names[j]!r} was read as a series. If it holds dates, pass "
                f"date_column={names[j]!r}.",
            )
    return found


def _warn_of_doubtful_choice(
    layout: TableLayout, best: DateColumn, written: Integers, numbers: Flags
) -> None:
    """The dates may be mere stamps, or date only one of several tables that stand side by side."""
    names, position = layout.names, best.positions[0]
    name = names[position]
    if STAMP_NAME.search(str(name)) and len(best.cells.unique()) < len(best.cells):
        warn(
            DataWarning,
            f"The rows were dated by {name!r}. If another column holds their dates, pass date_column=.",
        )
    before_numbers = np.flatnonzero(numbers[1:]).tolist()
    if position not in before_numbers:
        return
    for j in before_numbers:
        is_rival = (j in written or names[j] == name) and not STAMP_NAME.search(str(names[j]))
        if is_rival and not _column(layout, j).cells.equals(_column(layout, position).cells):
            warn(
                DataWarning,
                f"All series were dated by {name!r}, but other dates stand before {names[j + 1]!r}. If they "
                f"are its own, read it with date_column={j} and series=.",
            )
            return


def _may_be_coded_dates(cells: pa.Array) -> bool:
    """Whether numbers may be dates in a form that is not read: 197,001, 01.1970, or a count such as 43831."""
    cells = tidy(cells[:200])
    if (matches(cells, r"\d+([,. ]\d{3})+") & ~matches(cells, r"\d\.\d+")).all():
        return is_dated(pc.replace_substring_regex(cells, "[,. ]", ""))
    if len(cells) < 4:
        return False
    if matches(cells, r"(\d\d)?(0[1-9]|1[0-2])\.?(19|20)\d\d").all():
        return True
    # Years have a warning of their own.
    if not matches(cells, r"\d{4,13}").all() or _looks_spaced(cells):
        return False
    steps = np.diff(cells.cast(pa.int64()))
    steps *= np.sign(steps[0])
    # Months have 28 to 31 days.
    return bool(0 < np.median(steps) < 1.15 * steps.min())


def _in_order(cells: pa.Array) -> bool:
    text = cells.to_pylist()
    return text in (sorted(text), sorted(text, reverse=True)) or all(len(cell) in (6, 8) for cell in text)


def _looks_spaced(cells: pa.Array) -> bool:
    """Whether cells could be dates with gaps or in no order: most lie the same distance apart."""
    if matches(cells, r"(1[6-9]|20)\d\d.*").all():
        with suppress(ValueError):
            time = parse_dates(cells.unique(), 0).time
            steps = np.diff(np.sort(time.asi8))
            return len(steps) > 1 and bool(np.median(steps) == steps.min())
    return False


def _parts(names: list[Name]) -> dict[str, int]:
    return {
        part: j
        for part, spellings in _PARTS.items()
        for j, name in enumerate(names)
        if str(name).lower() in spellings
    }


def _joined(layout: TableLayout) -> DateColumn | None:
    """The dates of a column of years and one of quarters or months, perhaps with one of days."""
    parts = _parts(layout.names)
    within = next((part for part in ("m", "q", "period") if part in parts), None)
    if "year" not in parts or within is None:
        return None
    used = [parts[part] for part in ("year", within, "day") if part in parts]
    year, period, *day = (pc.replace_substring_regex(_column(layout, j).cells, r"[.,]0+$", "") for j in used)
    if within == "period" and len(year.unique()) == len(year):
        return None
    if not day and within != "period":
        period = pc.replace_substring_regex(period, r"^0?(\d+)$", rf"{within}\1")
    return DateColumn(pc.binary_join_element_wise(year, period, *day, "-"), list(parts.values()))
