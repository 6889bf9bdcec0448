"""The cells of a file as text, whatever its format, and what each of them holds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..kinds import Flags, Integers, Rows
from .dates import WRITTEN, matches, tidy

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000

# The markers of R, Excel, Stata, FRED and the statistical offices. A dash is absent: it can also mean zero.
MISSING = r"(|na|n/a|n\.a\.|#n/a( n/a)?|<na>|nan|nd|null|none|\.{1,3}|…|:)"
GROUPING = {".": ", '\u2019", ",": ". '\u2019"}
NUMBER = {
    mark: rf"[+\-\x{{2212}}]?((\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"(e[+\-\x{2212}]?\d+)?|true|false|-?inf"
    for mark, grouping in GROUPING.items()
}
_SAMPLED_CELLS = 50_000


Choice: TypeAlias = Rows | Flags | np.bool_ | list[Any]
"""Some rows or columns. NumPy's stubs allow that ``any(axis=...)`` gives one flag."""

Name: TypeAlias = Any
"""Of a series: its text or, in a file without names, its number."""

Names: TypeAlias = str | int | Sequence[str | int] | None
"""A user's choice of columns or series: one, several, or None for the default."""


class Kind(IntEnum):
    """What a cell holds. The kinds from `NUMBER` on are values."""

    MISSING = 0
    WORD = 1
    NUMBER = 2
    DATE = 3


@dataclass(frozen=True)
class Grid:
    """Rows and columns of cells. A selection shares the text of the whole."""

    text: pa.Array
    at: NDArray[np.int32]
    """For each row and column, its position in ``text``. Position 0 is the empty cell."""
    lines: Integers
    """For each row, its line in the file."""
    places: Integers
    """For each column, its position in the file, where empty columns count too."""
    typed: Flags | None = None
    """Which of ``text`` were stored as numbers, and so have a decimal point."""
    delimiter: str | None = None

    @classmethod
    def of(
        cls, chunks: list[pa.Array], at: NDArray[np.int32], lines: Integers, typed: Flags | None = None
    ) -> "Grid":
        """Trim the cells and drop empty rows and columns. ``at`` counts them from 1; 0 pads a short row."""
        text = pc.utf8_trim_whitespace(pa.concat_arrays([pa.array([""]), *chunks]))
        if (empty := pc.binary_length(text).to_numpy() == 0)[1:].any():
            at[empty[at]] = 0
        typed = None if typed is None else np.append(False, typed)
        grid = cls(text, at, np.asarray(lines), np.arange(at.shape[1]), typed)
        used = at.any(axis=0)
        return (grid if used.all() else grid.columns(used)).rows(at.any(axis=1))

    @classmethod
    def of_rows(cls, rows: Iterable[Sequence[object]]) -> "Grid":
        """From rows of text, numbers, dates and None."""
        cells: list[object] = []
        lengths, width = [], 1
        for row in rows:
            lengths.append(len(row))
            check_cells(len(lengths), width := max(width, len(row)))
            cells.extend(row)
        typed = np.array([isinstance(cell, float) for cell in cells], dtype=bool)
        text = pa.array([_as_text(cell) for cell in cells], pa.string())
        at = np.zeros((len(lengths), width), dtype=np.int32)
        at[np.arange(width) < np.array(lengths)[:, None]] = np.arange(len(cells)) + 1
        return cls.of([text], at, np.arange(len(lengths)) + 1, typed)

    def __len__(self) -> int:
        return len(self.at)

    def rows(self, which: Choice) -> "Grid":
        """Some rows, by a slice, a mask or positions."""
        return replace(self, at=self.at[which], lines=self.lines[which])

    def columns(self, which: Choice) -> "Grid":
        """Some columns, by a slice, a mask or positions."""
        chosen = np.arange(self.at.shape[1])[which]
        return replace(self, at=self.at.take(chosen, axis=1), places=self.places[chosen])

    def beyond_gap(self, width: int) -> Flags:
        """Which columns have an empty column of the file between them and the first ``width`` columns."""
        gaps = np.diff(self.places, prepend=self.places[:1]) > 1
        gaps[:width] = False
        return np.logical_or.accumulate(gaps)

    def sample(self) -> "Grid":
        """Rows spread evenly, enough to tell what each column holds."""
        count = min(len(self), max(30, _SAMPLED_CELLS // max(self.at.shape[1], 1)))
        return self.rows(np.linspace(0, len(self) - 1, count).round().astype(int))

    def cells(self) -> pa.Array:
        """The text, row after row."""
        return self.text.take(self.at.ravel())

    def strings(self) -> NDArray[np.object_]:
        """The text as an array of rows and columns."""
        distinct = self.cells().dictionary_encode()
        words = tidy(distinct.dictionary).to_numpy(zero_copy_only=False)
        return words[distinct.indices.to_numpy()].reshape(self.at.shape)

    def matching(self, pattern: str) -> Flags:
        """Which cells match a pattern as a whole."""
        return matches(tidy(self.cells()), pattern).reshape(self.at.shape)

    def kinds(self) -> NDArray[np.int8]:
        """The `Kind` of each cell."""
        distinct = self.cells().dictionary_encode()
        text = tidy(distinct.dictionary)
        found = [matches(text, pattern) for pattern in (MISSING, "|".join(NUMBER.values()), WRITTEN)]
        kinds = np.select(found, [Kind.MISSING, Kind.NUMBER, Kind.DATE], Kind.WORD).astype(np.int8)
        return kinds[distinct.indices.to_numpy()].reshape(self.at.shape)


class TooLarge(ValueError):
    """The file is past a size limit."""


def check_bytes(size: int, subject: str) -> None:
    """Refuse content past the limit."""
    if size > MAX_BYTES:
        raise TooLarge(
            f"{subject} {size / 1e6:,.0f} MB, and the size limit is {MAX_BYTES / 1e6:,.0f} MB. Download "
            "fewer series, or read it with pandas or polars and pass the table."
        )


def check_cells(rows: int, columns: int) -> None:
    """Refuse a table past the limit, which even a small file can describe."""
    if rows * columns > MAX_CELLS:
        raise TooLarge(
            f"The table spans at least {rows:,} rows by {columns:,} columns, and the size limit is "
            f"{MAX_CELLS:,} cells. Delete stray cells far from the data, or download fewer series."
        )


def _as_text(cell: object) -> str:
    """A cell as it would be typed, so that the year 1970 of a workbook is not 1970.0."""
    return "" if cell is None else str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
