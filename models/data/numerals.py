"""Numbers as spreadsheets write them."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Cell: TypeAlias = str | float
Column: TypeAlias = Mapping[int, Cell]
"""The cells of one column, by line number."""

# The markers of R, Excel, Stata, FRED, the OECD and Eurostat. A dash is absent: it can also mean zero.
_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#n/a n/a",
    "<na>",
    "nan",
    "nd",
    "null",
    "none",
    ".",
    "..",
    "...",
    ":",
}
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "-inf": -np.inf}
_GROUPING = {".": ", '\u2019", ",": ". '\u2019"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, grouping in _GROUPING.items()
}
_TO_PLAIN = {
    mark: {**dict.fromkeys(map(ord, grouping)), ord(mark): "."} for mark, grouping in _GROUPING.items()
}


def as_text(cell: Cell) -> str:
    """A cell as it would be typed, so that the year 1970 of a workbook is not 1970.0."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty or holds a usual marker of a missing value."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def looks_like_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _read(cell, ".") is not None or _read(cell, ",") is not None


def parse_numbers(
    columns: Mapping[str, Column], *, decimal: str | None = None, missing: Collection[str] = ()
) -> dict[str, NDArray[np.float64]]:
    """Read columns under one decimal mark, which the cells themselves reveal unless it is given."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}.")
    mark = decimal or _decimal_mark(columns)

    def number(name: str, line: int, cell: Cell) -> float:
        if is_missing(cell) or as_text(cell) in missing:
            return np.nan
        if (value := _read(cell, mark)) is None:
            raise ValueError(
                f"Column {name!r} holds {cell!r} on line {line}, which is not a number with the decimal mark "
                f"{mark!r}. Correct it (units such as % belong in the header), list it in missing=, or leave "
                "the column out of series=."
            )
        return value

    return {
        name: np.array([number(name, line, cell) for line, cell in column.items()], dtype=float)
        for name, column in columns.items()
    }


def _read(cell: Cell, mark: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\u2212", "-")
    if _NUMBER[mark].fullmatch(text):
        return float(text.translate(_TO_PLAIN[mark]))
    return _WORDS.get(text.lower())


def _marked_cells(columns: Mapping[str, Column]) -> Iterator[tuple[str, str]]:
    """Each number with a point or a comma, as the decimal marks that it allows and where it is."""
    for name, column in columns.items():
        for line, cell in column.items():
            if isinstance(cell, str) and ("." in cell or "," in cell):
                marks = "".join(mark for mark in ".," if _read(cell, mark) is not None)
                yield marks, f"{cell!r} (column {name!r}, line {line})"


def _decimal_mark(columns: Mapping[str, Column]) -> str:
    first: dict[str, str] = {}
    for marks, where in _marked_cells(columns):
        first.setdefault(marks, where)
    if "." in first and "," in first:
        raise ValueError(f"The file mixes decimal marks: {first['.']} and {first[',']}. Use one throughout.")
    if ".," in first and "." not in first and "," not in first:
        raise ValueError(
            f"{first['.,']} is ambiguous: the mark may be decimal or may group thousands. "
            "Pass decimal='.' or decimal=','."
        )
    return "," if "," in first else "."
