"""Numbers as spreadsheets write them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..kinds import Floats
from ..notices import DataWarning, warn
from .columns import as_list
from .dates import matches, tidy
from .grid import GROUPING, MISSING, NUMBER, Grid, Name

Markers: TypeAlias = str | float | Sequence[str | float]

_SENTINELS = (-99.99, -999.99, -999.9, -999, -9999, -99999)
_COMMON_GAPS = ["", "NA", ".", "..", ":", "#N/A", "ND"]
# One odd cell sends its whole batch the slow way.
_BATCH = 20_000


class _Reading(NamedTuple):
    """The numbers under one decimal mark, column after column, up to the first cell that is none."""

    values: Floats
    complete: bool
    commas: bool


def parse_numbers(grid: Grid, names: Sequence[Name], decimal: str | None, missing: Markers) -> Floats:
    """Read the cells under one decimal mark, which they themselves reveal unless it is given."""
    markers = as_list(missing)
    words = [marker for marker in markers if isinstance(marker, str)]
    values = _under_one_mark(grid, names, decimal, words)
    for number in {*markers} - {*words}:
        values[values == number] = np.nan
    table = values.reshape(-1, len(grid)).T
    lowest = np.fmin.reduce(table, axis=0)
    for j in np.flatnonzero(np.isin(lowest, _SENTINELS))[:1]:
        warn(
            DataWarning,
            f"Column {names[j]!r} holds {lowest[j]:g} on line {grid.lines[np.nanargmin(table[:, j])]}, which "
            f"was read as a number but often marks a missing value. If it does, pass missing={lowest[j]:g}.",
        )
    return table


def _under_one_mark(grid: Grid, names: Sequence[Name], decimal: str | None, words: list[str]) -> Floats:
    """The numbers, column after column. Refuse a cell that fits no decimal mark, or is ambiguous."""
    at = grid.at.ravel("F")

    def where(position: int | np.integer) -> tuple[str, Name, int]:
        column, row = divmod(int(position), len(grid))
        return grid.text[at[position]].as_py()[:80], names[column], grid.lines[row]

    readings = {mark: _read(grid, at, mark, words) for mark in decimal or "."}
    # Bare commas between the fields imply decimal points.
    if not decimal and (grid.delimiter != "," or readings["."].commas):
        readings[","] = _read(grid, at, ",", words)
    complete = [reading.values for reading in readings.values() if reading.complete]
    if not complete:
        stops = {mark: len(reading.values) for mark, reading in readings.items()}
        mark = max(stops, key=stops.__getitem__)
        cell, name, line = where(stops[mark])
        if not decimal and matches(tidy(pa.array([cell])), "|".join(NUMBER.values()))[0]:
            other = "{!r} (column {!r}, line {})".format(*where(min(stops.values())))
            raise ValueError(
                f"The file mixes decimal marks: {other} and {cell!r} (column {name!r}, line {line}). "
                "Use one throughout."
            )
        raise ValueError(
            f"Column {name!r} holds {cell!r} on line {line}, which is not a number with the decimal mark "
            f"{mark!r}. Correct it (units such as % belong in the header), list it in missing=, or leave "
            "the column out of series=."
        )
    values = complete[0]
    if len(complete) > 1 and (differ := (values != complete[1]) & ~np.isnan(values)).any():
        raise ValueError(
            "{!r} (column {!r}, line {}) is ambiguous: the mark may be decimal or may group thousands. "
            "Pass decimal='.' or decimal=','.".format(*where(differ.argmax()))
        )
    return values


def _read(grid: Grid, at: NDArray[np.int32], mark: str, markers: list[str]) -> _Reading:
    values, gaps, commas = np.empty(len(at)), pa.array(_COMMON_GAPS + markers), False
    for start in range(0, len(at), _BATCH):
        batch = slice(start, start + _BATCH)
        cells = grid.text.take(at[batch])
        cells = pc.if_else(pc.is_in(cells, gaps), None, cells)
        if mark == "," and grid.typed is not None:
            cells = pc.if_else(grid.typed[at[batch]], pc.replace_substring(cells, ".", ","), cells)
        with suppress(pa.ArrowInvalid):
            # Beside decimal commas a point groups thousands, which the cast must not accept.
            plain = cells if mark == "." else _replace(cells, {".": "_", ",": "."})
            values[batch] = plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
            continue
        cells = pc.utf8_lower(tidy(cells.fill_null("")))
        valid, commas = matches(cells, NUMBER[mark]), commas or bool(matches(cells, ".*,.*").any())
        spelling = dict.fromkeys(GROUPING[mark], "") | {mark: ".", "\u2212": "-", "true": "1", "false": "0"}
        plain = _replace(pc.if_else(valid, cells, None), spelling)
        values[batch] = plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
        if not (legible := valid | matches(cells, MISSING)).all():
            return _Reading(values[: start + legible.argmin()], False, commas)
    return _Reading(values, True, commas)


def _replace(cells: pa.Array, changes: dict[str, str]) -> pa.Array:
    for old, new in changes.items():
        cells = pc.replace_substring(cells, old, new)
    return cells
