"""Delimited text, however it was encoded and delimited."""

import codecs
import csv
import io
import re
from dataclasses import replace
from itertools import islice
from statistics import mode
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..notices import warn
from .grid import NUMBER, Grid, Kind, check_cells

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüßœÀÁÂÄÅÆÇÈÉÊÍÑÓÖØÚÜ€£°²©®§±µ·\xa0\u2013—\u2018\u2019“”…")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"
_MAX_COLUMNS = 100_000


def read_text(content: bytes, encoding: str | None, decimal: str | None) -> Grid:
    """Find the encoding and the delimiter, and split the text into cells."""
    text = _decode(content, encoding)
    for character in _INVISIBLE:
        text = text.replace(character, "")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    declared = re.match(r'"?sep=([\t -!#-~])"?[ \t,;]*(?=\n)', text)
    text = text[declared.end() :] if declared else text
    sample = _sample(text)
    delimiter = declared[1] if declared else _delimiter(sample, decimal)
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    elif '"' in text and ' "' in text:
        text = re.sub(f'(^|{re.escape(delimiter)}) +"', r'\1"', text, flags=re.MULTILINE)
    width = mode([len(row) for row in _rows(sample, delimiter)] or [1])
    return replace(_split(text, delimiter, max(width, 1)), delimiter=delimiter)


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:1000]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not an encoding that Python knows.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if encoding:
        raise ValueError(f"Line {line} is not valid {encoding}. Pass the file's own encoding as encoding=.")
    # Code pages carry no mark. They agree on digits, so a wrong one can spoil only the names.
    text = content.decode("cp1252", errors="replace")
    advice = "pass its code page, such as encoding='cp1250', 'cp1251' or 'mac-roman', or save it as UTF-8."
    if {letter for letter in set(text) if not letter.isascii()} - _WESTERN or re.search("[À-ÿ]{3}", text):
        raise ValueError(f"Line {line} is not UTF-8, and the file does not say what it is: {advice}")
    warn(
        f"Line {line} is not UTF-8 and was read as Western European (encoding='cp1252'). If the names look "
        f"wrong, {advice}"
    )
    return text


def _sample(text: str) -> list[str]:
    """The first lines that are not blank: 200, or as few as 30 if they are long."""
    lines = [found[0] for found in islice(re.finditer(r"\S[^\n]*|[ \t]+\S[^\n]*", text[:30_000_000]), 200)]
    return lines[: max(30, np.searchsorted(np.cumsum([len(line) for line in lines]), 200_000))]


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    """Split a few lines, which may differ in length."""
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"The file is not CSV ({error}). Look for an unclosed quote.") from None


def _delimiter(sample: list[str], decimal: str | None) -> str:
    """Of the delimiters that cut most lines, the one that leaves least outside numbers and dates."""
    sample = [line[:2000] for line in sample]
    number = NUMBER[decimal] if decimal else "|".join(NUMBER.values())
    # A column of 1,5 and 2,5 is still one column.
    whole = Grid.of_rows([line] for line in sample)
    others = [line for line in whole.strings()[~whole.matching(number)]]
    # Spaces come last, because they also cut up names and dates.
    for delimiters in (";\t|,", " "):
        illegible = {}
        for delimiter in delimiters:
            grid = Grid.of_rows(_rows(sample, delimiter))
            cut = grid.at[:, 1:].any(axis=1)
            if 2 * cut.sum() > len(grid) and any(delimiter.replace("\t", " ") in line for line in others):
                illegible[delimiter] = sum(map(len, grid.strings()[grid.kinds() < Kind.NUMBER]))
        if illegible:
            return min(illegible, key=illegible.__getitem__)
    # One column, or a table that is mostly gaps.
    return next((mark for mark in ",\t|" if any(line.rstrip(" ").endswith(mark) for line in sample)), ";")


def _split(text: str, delimiter: str, width: int) -> Grid:
    """Let Arrow split the lines that have ``width`` cells. It hands back the others: titles and notes."""
    if width > _MAX_COLUMNS:
        raise ValueError(f"The table has {width:,} columns, and the size limit is {_MAX_COLUMNS:,}.")
    check_cells(count := text.count("\n") + 1, width)
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    # The empty line at the end stays a row of its own unless a quote is left open.
    content, names = (text + "\n\n").encode(), list(map(str, range(width)))
    table = pyarrow.csv.read_csv(
        io.BytesIO(content),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    rows = [next(iter(_rows([line], delimiter))) for line in ragged.values()]
    height, widest = len(table) + len(rows), max([width, *map(len, rows)])
    check_cells(height, widest)
    chunks = [chunk for column in table.columns for chunk in column.chunks]
    cells = pa.concat_arrays([*chunks, pa.array([cell for row in rows for cell in row], pa.string())])
    at, aside = np.full((height, widest), -1, dtype=np.int32), np.isin(np.arange(height), list(ragged))
    at[~aside, :width] = np.arange(width * len(table), dtype=np.int32).reshape(width, -1).T
    lengths = np.zeros(height, dtype=int)
    lengths[aside] = [len(row) for row in rows]
    at[np.arange(widest) < lengths[:, None]] = np.arange(width * len(table), len(cells))
    lines = np.arange(height) + 1
    if height <= count:
        # Quoted cells span lines. A row goes by its last.
        lines += np.append(pc.count_substring(cells, "\n").to_numpy(), 0)[at].sum(axis=1).cumsum()
    if any(cells.take(at[-1][at[-1] >= 0]).to_pylist()):
        raise ValueError(
            f"Line {lines[-2] + 1 if height > 1 else 1} has an unclosed quote. Delete or close it."
        )
    return Grid.of(cells, at, lines)
