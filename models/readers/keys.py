"""Tables in which keys tell the series apart: long ones (a value a row) and wide ones (dates across)."""

import re
from dataclasses import replace
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..notices import warn
from .columns import STAMP_NAME, choose, is_dated
from .dates import NUMERIC
from .grid import Grid, Kind, check_cells
from .layout import Layout

_VALUE_NAME = re.compile(r"(obs.?)?value|wert|valeur|valor", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"flag|status|note|comment", re.IGNORECASE)


def find_roles(
    layout: Layout, time: pd.Index, skip: set[int], asked: list[Any], keys: Any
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
            # A constant before the values is a code, such as the base year.
            others |= (no_numbers - set(values)) | {j for j in free if j < last and _is_constant(body, j)}
    return found, others


def _is_constant(body: Grid, position: int) -> bool:
    return len(body.columns([position]).cells().unique()) == 1


def _find_keys(
    layout: Layout, candidates: list[int], time: pd.Index, last: int, numeric: set[int]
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


def _refine(groups: Any, codes: Any) -> NDArray[np.intp]:
    return pd.factorize(groups * (int(codes.max()) + 1) + codes)[0]


def labels(body: Grid, keys: list[int]) -> NDArray[Any]:
    """The name of each row's series: its keys, joined by points."""
    joined = pc.binary_join_element_wise(*(body.columns([j]).cells() for j in keys), ".").dictionary_encode()
    return joined.dictionary.to_numpy(zero_copy_only=False)[joined.indices.to_numpy()]


def pivot(frame: pd.DataFrame, names: NDArray[Any], lines: Any) -> pd.DataFrame:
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
            warn(f"The keys {other!r} and {name!r} were read as two series. If one, spell them alike.")
            break
    check_cells(frame.index.nunique(), len(distinct) * frame.shape[1])
    table = frame.set_axis(rows).unstack().reindex(columns=distinct, level=1)
    columns = [f"{value}.{name}" if frame.shape[1] > 1 else name for value, name in table]
    return table.set_axis(columns, axis=1)


def find_dates_across(grid: Grid, top: int | None) -> tuple[Layout, int] | None:
    """If a line of dates heads the table, the table and the position of its first date."""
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
            return _wide(Layout(names, below), dated, first)
    return None


def _are_years(dates: Any) -> bool:
    text = dates.to_pylist()
    return is_dated(dates) or all(re.fullmatch(r"(19|20)\d\d", year) for year in text)


def _wide(layout: Layout, dated: Any, first: int) -> tuple[Layout, int]:
    """Leave out the notes below, and the flags beside and inside the values."""
    names, body = layout
    if first and "\\time" in names[first - 1].lower():
        # Eurostat writes a provisional 1.5 as "1.5 p".
        body = replace(body, text=pc.replace_substring_regex(body.text, r"^([-\d.,]+|:) [a-z@C]+$", r"\1"))
    numbers = (body.sample().kinds() == Kind.NUMBER).any(axis=0)
    values = (dated | numbers) & (np.arange(len(names)) >= first)
    keys = np.arange(first) if first else np.flatnonzero(~values)
    columns = [*keys, *np.flatnonzero(values)]
    end = len(body)
    while end > 1 and (line := body.rows([end - 1]).columns(dated)).kinds().max() < Kind.NUMBER:
        if (line.kinds()[line.at > 0] == Kind.MISSING).any() or (
            first > 1 and body.at[end - 1, :first].all()
        ):
            break
        end -= 1
    return Layout([names[j] for j in columns], body.rows(slice(end)).columns(columns)), len(keys)


def name_rows(layout: Layout, first: int, keys: Any) -> list[Any]:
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
