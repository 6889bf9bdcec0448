"""Tables in which keys tell the series apart: long ones (a value a row) and wide ones (dates across)."""

import re
from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..kinds import Flags, Integers
from ..notices import DataWarning, warn
from .columns import STAMP_NAME, choose, is_dated
from .dates import NUMERIC, WRITTEN, matches
from .grid import MISSING, Grid, Kind, Name, Names, check_cells
from .layout import DATE_NAME, TableLayout

_VALUE_NAME = re.compile(r"(obs.?)?value|wert|valeur|valor", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"flag|status|note|comment", re.IGNORECASE)


def find_roles(
    layout: TableLayout, time: pd.Index, skip: set[int], asked: list[Name], keys: Names
) -> tuple[list[int], set[int]]:
    """The keys, if the table is a long one with several series, and the columns that hold no values."""
    names, body = layout
    sample = body.sample()
    kinds, text = sample.kinds(), sample.strings()
    free = [j for j in range(len(names)) if j not in skip]
    no_numbers = {j for j in free if not (kinds[:, j] == Kind.NUMBER).any()}
    # By distinct entries, since an unknown marker of gaps may fill most of a series.
    words = {
        j
        for j in free
        if len(set(text[kinds[:, j] == Kind.WORD, j])) > len(set(text[kinds[:, j] == Kind.NUMBER, j]))
    }
    values = [j for j in free if _VALUE_NAME.fullmatch(str(names[j]))]
    last = values[0] if values else len(names)
    sdmx = bool(values) and names[last].lower() == "obs_value"
    if keys is not None:
        found = [names.index(name) for name in choose(names, keys)]
    elif sdmx or time.has_duplicates:
        codes = {j for j in free if values and j < last and (sdmx or all(map(str.isdigit, text[:, j])))}
        candidates = sorted(j for j in words | codes if names[j] not in asked)
        found = _find_keys(layout, candidates, time, last, set() if sdmx else codes)
    else:
        found = []
    others = {j for j in no_numbers if re.fullmatch(".*[_ ]flags?", str(names[j]).lower())}
    if sdmx:
        others |= set(free) - {last}
    elif found or (values and all(_is_constant(body, j) for j in words)):
        others |= {*found, *words}
        if values and words:
            others |= no_numbers - set(values)
        if found or words:
            others |= _attributes(body, found, [j for j in free if j not in others], values)
    return found, others


def _attributes(body: Grid, keys: list[int], columns: list[int], values: list[int]) -> set[int]:
    """The columns that describe a series, such as its base year: they have one entry at all its dates."""
    series = pd.factorize(labels(body, keys))[0] if keys else np.zeros(len(body), dtype=int)
    found = set()
    for j in set(columns) - set(values):
        entries = body.columns([j]).cells().dictionary_encode()
        codes = entries.indices.to_numpy()
        given = ~matches(entries.dictionary, MISSING)[codes]
        counts = np.bincount(series[given])
        # Unless a column is named as that of the values, a few equal values may be chance.
        if counts.max(initial=0) > (0 if values else 2):
            one_each = _refine(series[given], codes[given]).max() + 1 == np.count_nonzero(counts)
            found |= {j} if one_each else set()
    return found if len(found) < len(columns) else set()


def _is_constant(body: Grid, position: int) -> bool:
    return len(body.columns([position]).cells().unique()) == 1


def _find_keys(
    layout: TableLayout, candidates: list[int], time: pd.Index, last: int, numeric: set[int]
) -> list[int]:
    """The columns that tell series apart, without labels that say the same as a code before them.

    Flags, numbers and whatever follows column ``last`` may change within a series. They count only if needed.
    """
    names, body = layout
    dates = pd.factorize(time)[0]
    doubtful = numeric | {j for j in candidates if j > last or _ATTRIBUTE.search(str(names[j]))}
    keys: list[int] = []
    groups = np.zeros(len(body), dtype=int)
    for j in sorted(candidates, key=doubtful.__contains__):
        own = body.columns([j]).cells().dictionary_encode().indices.to_numpy()
        finer = _refine(groups, own)
        if j in doubtful:
            needed = body.at[:, j].all() and _refine(finer, dates).max() > _refine(groups, dates).max()
        else:
            # A weekday or a season follows from the date.
            needed = finer.max() > groups.max() and (
                time.is_unique or _refine(dates, own).max() > dates.max()
            )
        if needed:
            keys, groups = [*keys, j], finer
    return keys


def _refine(groups: Integers, codes: Integers) -> Integers:
    return pd.factorize(groups * (int(codes.max()) + 1) + codes)[0]


def labels(body: Grid, keys: list[int]) -> NDArray[np.object_]:
    """The name of each row's series: its keys, joined by points."""
    joined = pc.binary_join_element_wise(*(body.columns([j]).cells() for j in keys), ".").dictionary_encode()
    return joined.dictionary.to_numpy(zero_copy_only=False)[joined.indices.to_numpy()]


def pivot(frame: pd.DataFrame, names: NDArray[np.object_], lines: Integers) -> pd.DataFrame:
    """One column for each name and value, oldest date first."""
    rows = pd.MultiIndex.from_arrays([frame.index, names])
    distinct = rows.unique(level=1)
    for row in np.flatnonzero(rows.duplicated())[:1]:
        raise ValueError(
            f"Line {lines[row]} repeats {frame.index[row]} for {names[row]!r}. Delete it, or name all the "
            "columns that tell the series apart with keys=."
        )
    spellings: dict[str, str] = {}
    for name in distinct:
        if (other := spellings.setdefault(normalize("NFKC", name).casefold().rstrip("."), name)) != name:
            warn(
                DataWarning,
                f"The keys {other!r} and {name!r} were read as two series. If one, spell them alike.",
            )
            break
    check_cells(frame.index.nunique(), len(distinct) * frame.shape[1])
    table = frame.set_axis(rows).unstack().reindex(columns=distinct, level=1)
    columns = [f"{value}.{name}" if frame.shape[1] > 1 else name for value, name in table]
    return table.set_axis(columns, axis=1)


def find_dates_across(grid: Grid, top: int | None) -> TableLayout | None:
    """The table, if a line of dates heads it."""
    filled = np.count_nonzero(grid.at[:50], axis=1)
    # Titles are shorter than the line of names.
    rows = (
        [top]
        if top is not None
        else np.flatnonzero(filled > np.maximum.accumulate(np.append(0, filled[:-1])))
    )
    for row in rows:
        line, below = grid.rows([row]), grid.rows(slice(row + 1, None))
        kinds = line.kinds()[0]
        written = kinds == Kind.DATE
        dated = written | line.matching(NUMERIC)[0]
        first, dates = int(dated.argmax()), line.columns(dated).cells()
        if len(dates.unique()) < 2 or 3 * dated.sum() <= 2 * np.count_nonzero(line.at[0, first:]):
            continue
        labelled = first > 0 or (kinds == Kind.WORD).any()
        if not len(below) or (written.sum() < 2 and not (labelled and _are_years(dates))):
            continue
        names, sample = line.strings()[0].tolist(), below.sample()
        down = (sample.kinds() == Kind.DATE).mean(axis=0) > 0.5
        for j in range(first):
            down[j] |= is_dated(sample.columns([j]).cells())
        if all(STAMP_NAME.search(names[j]) for j in np.flatnonzero(down)):
            return TableLayout(names, below)
    return None


def _are_years(dates: pa.Array) -> bool:
    text = dates.to_pylist()
    return is_dated(dates) or all(re.fullmatch(r"(19|20)\d\d", year) for year in text)


def keys_and_values(layout: TableLayout, *, quiet: bool) -> tuple[TableLayout, int]:
    """A wide table without its headings, notes and flags, and the position of its first date."""
    names, body = layout
    dated = matches(pa.array(names), f"{WRITTEN}|{NUMERIC}")
    first = int(dated.argmax())
    # Where the line of dates calls itself TIME, the line under it may name the keys.
    unnamed = all(name == "" or DATE_NAME.fullmatch(name) for name in names[:first])
    if unnamed and len(body) > 1 and body.at[0, :first].all() and not body.at[0, first:].any():
        names, body = [*body.rows([0]).strings()[0, :first], *names[first:]], body.rows(slice(1, None))
    if first and "\\time" in names[first - 1].lower():
        # Eurostat writes a provisional 1.5 as "1.5 p".
        body = replace(body, text=pc.replace_substring_regex(body.text, r"^([-\d.,]+|:) [a-z@C]+$", r"\1"))
    numbers = (body.sample().kinds() == Kind.NUMBER).any(axis=0)
    values = (dated | numbers) & (np.arange(len(names)) >= first)
    keys = np.arange(first) if first else np.flatnonzero(~values)
    columns = [*keys, *np.flatnonzero(values)]
    body = body.rows(_is_series(body, dated, first))
    if (stray := _is_stray(body, keys, dated)).any() and not quiet:
        warn(
            DataWarning,
            f"Line {body.lines[stray.argmax()]} has numbers, but has no name or stands apart from the table. "
            "It was not read. If it is a series, name it and move it into the table.",
        )
    body = body.rows(~stray)
    return TableLayout([names[j] for j in columns], body.columns(columns)), len(keys)


def _is_series(body: Grid, dated: Flags, first: int) -> Flags:
    """Which rows of a wide table are neither headings nor notes below it."""
    # A row with all of several keys is a series even if it is empty, as in the World Bank's files.
    keyed = (np.count_nonzero(body.at[:, :first], axis=1) == first) & (first > 1)
    kept = (np.count_nonzero(body.at[:, dated], axis=1) > 0) | keyed
    for row in range(len(body) - 1, 0, -1):
        line = body.rows([row]).columns(dated)
        kinds = line.kinds()[line.at > 0]
        if (kinds != Kind.WORD).any():
            break
        kept[row] = keyed[row]
        if body.lines[row] > body.lines[row - 1] + 1:
            kept[row:] = False
    return kept if kept.any() else ~kept


def _is_stray(body: Grid, keys: Integers, dated: Flags) -> Flags:
    """Rows without a key among rows that have one, and single numbers below the table and an empty line."""
    named = body.at[:, keys].any(axis=1)
    single = (np.count_nonzero(body.at[:, dated], axis=1) == 1) & (dated.sum() > 3)
    at_end = np.logical_and.accumulate(single[::-1])[::-1]
    apart = np.diff(body.lines, prepend=body.lines[0]) > 1
    return (~named & named.any()) | np.logical_or.accumulate(at_end & apart)


def name_rows(layout: TableLayout, first: int, keys: Names) -> list[Name]:
    """The names of the series of a wide table, from the columns before its dates."""
    names, body = layout
    if not first:
        return list(range(len(body)))
    if keys is not None:
        return labels(body, [names.index(name) for name in choose(names[:first], keys)]).tolist()
    # Words name a series better than a line number does.
    words = (body.sample().columns(slice(first)).kinds() == Kind.WORD).any(axis=0)
    order = np.argsort(~words, kind="stable").tolist()
    return labels(
        body, _find_keys(layout, order, pd.Index([0] * len(body)), first, set()) or order[:1]
    ).tolist()
