"""Read a CSV or Excel file into a grid of cells, however it was encoded and delimited."""

import codecs
import csv
import datetime
import io
import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias
from zipfile import BadZipFile

import pandas as pd

from .dates import looks_like_date
from .numerals import Cell, looks_like_number

Grid: TypeAlias = dict[int, list[Cell]]
"""The rows that are not empty, all of one length, by their line number in the file."""

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXCEL_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüßœÀÁÂÄÅÆÇÈÉÊÍÑÓÖØÚÜ€£°²©®§±µ·\xa0\u2013—\u2018\u2019“”…")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def read_cells(
    path: str | PathLike[str], *, encoding: str | None = None, sheet: str | int | None = None
) -> Grid:
    """Read a file, telling Excel from text by its content."""
    content = Path(path).expanduser().read_bytes()
    if content.startswith(_EXCEL_SIGNATURES):
        grid = _read_excel(content, sheet)
    elif sheet is not None:
        raise ValueError("sheet= was given, but this is not an Excel file.")
    else:
        grid = _split(_decode(content, encoding).translate(_INVISIBLE))
    if not grid:
        raise ValueError("The file is empty.")
    return grid


def is_value(cell: Cell) -> bool:
    """Whether a cell holds a number or a date, rather than words or nothing."""
    return looks_like_number(cell) or looks_like_date(cell)


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:1000]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
    if encoding:
        raise ValueError(f"Line {line} is not valid {encoding}. Pass the file's own encoding as encoding=.")
    # Code pages carry no mark. They agree on digits, so a wrong one can spoil only the names.
    text = content.decode("cp1252", errors="replace")
    advice = "pass its code page, such as encoding='cp1250', 'cp1251' or 'mac-roman', or save it as UTF-8."
    foreign = {letter for letter in text if not letter.isascii()} - _WESTERN
    if foreign or re.search(r"[À-ÿ]{3}", text):
        raise ValueError(f"Line {line} is not UTF-8, and the file does not say what it is: {advice}")
    warnings.warn(
        f"Line {line} is not UTF-8 and was read as Western European (encoding='cp1252'). If the names look "
        f"wrong, {advice}",
        stacklevel=5,
    )
    return text


def _split(text: str) -> Grid:
    if declared := re.match(r'"?sep=(.)"?[ \t,;]*(?=[\r\n])', text):
        return _split_on(text[declared.end() :], declared[1])
    sample = "\n".join([line for line in text.splitlines() if line.strip()][:200])
    # Spaces come last, because they also cut up names and dates.
    for delimiters in (";\t|,", " "):
        grids = {delimiter: _split_on(sample, delimiter) for delimiter in delimiters}
        if fitting := [delimiter for delimiter, grid in grids.items() if _has_columns(grid)]:
            return _split_on(text, min(fitting, key=lambda delimiter: _illegible(grids[delimiter])))
    # One column, or a table that is mostly gaps.
    return _split_on(text, "," if re.search(r",\s*$", sample, re.MULTILINE) else ";")


def _has_columns(grid: Grid) -> bool:
    """Whether most rows were cut, and not only numbers: a column of 1,5 and 2,5 is still one column."""
    cut = [row for row in grid.values() if any(cell != "" for cell in row[1:])]
    others = any(cell != "" and not looks_like_number(cell) for row in cut for cell in row)
    return others and 2 * len(cut) > len(grid)


def _illegible(grid: Grid) -> int:
    """Count the characters outside numbers and dates; the wrong delimiter leaves many."""
    return sum(len(str(cell)) for row in grid.values() for cell in row if not is_value(cell))


def _split_on(text: str, delimiter: str) -> Grid:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        return _tidy({reader.line_num: row for row in reader})  # noqa: B035
    except csv.Error as error:
        raise ValueError(
            f"Line {reader.line_num} is not CSV ({error}). Look for an unclosed quote."
        ) from None


def _read_excel(content: bytes, sheet: str | int | None) -> Grid:
    try:
        sheets = pd.read_excel(
            io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False
        )
    except (BadZipFile, KeyError, pd.errors.OptionError) as error:
        raise ValueError(f"The file is damaged, or is an archive and not a workbook ({error}).") from None
    grids = {
        name: _tidy(dict(enumerate(frame.to_numpy().tolist(), start=1))) for name, frame in sheets.items()
    }
    if isinstance(sheet, int) and 0 <= sheet < len(grids):
        sheet = list(grids)[sheet]
    if sheet is not None:
        if sheet not in grids:
            raise ValueError(f"There is no sheet {sheet!r}; the sheets are {list(grids)}.")
        return grids[sheet]
    tables = [
        name for name, grid in grids.items() if sum(any(map(is_value, row)) for row in grid.values()) > 2
    ]
    if len(tables) > 1:
        raise ValueError(f"Several sheets hold data: {tables}. Choose one with sheet=.")
    return grids[tables[0]] if tables else next(iter(grids.values()))


def _tidy(rows: dict[int, Any]) -> Grid:
    """Trim the cells, drop empty rows and columns, and pad short rows."""
    trimmed = {line: [_cell(value) for value in row] for line, row in rows.items()}
    used = sorted({j for row in trimmed.values() for j, cell in enumerate(row) if cell != ""})
    return {
        line: [row[j] if j < len(row) else "" for j in used]
        for line, row in trimmed.items()
        if any(cell != "" for cell in row)
    }


def _cell(value: Any) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, int | float):
        return "" if pd.isna(value) else float(value)
    return " ".join(str(value).split())
