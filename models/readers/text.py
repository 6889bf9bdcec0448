"""Delimited text, however it was encoded and delimited."""

import csv
import io
import re
from dataclasses import replace
from functools import partial
from itertools import islice
from statistics import mode

import chardet
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..notices import DataWarning, warn
from .grid import MAX_BYTES, NUMBER, Grid, Kind, check_cells
from .layout import DATE_NAME

# A few names among many numbers are too little text to tell one code page from another, so only one is tried.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"
_QUOTED_LINE = re.compile(rb'(?m)^"((?:[^"\n]|"")*+)"$')
_MAX_COLUMNS = 100_000
_BLOCK = 2**24


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file, in the given encoding or else in the detected one."""
    if not encoding:
        found = chardet.detect(content, max_bytes=MAX_BYTES, include_encodings=_ENCODINGS, compat_names=False)
        encoding = found["encoding"]
        if encoding is None:
            raise ValueError("The file does not seem to be text. If it is, pass its encoding as encoding=.")
        if encoding == "cp1252":
            warn(
                DataWarning,
                "The file is not UTF-8 and was read as Western European (encoding='cp1252'). If the names "
                "look wrong, pass its code page, such as encoding='cp1250', 'cp1251' or 'mac-roman'.",
            )
    try:
        return content.decode(encoding)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not an encoding that Python knows.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line} is not valid {encoding}. Pass the file's own encoding as encoding=."
        ) from None


def read_text(text: str, decimal: str | None) -> Grid:
    """Find the delimiter, and split the text into cells."""
    for character in _INVISIBLE:
        text = text.replace(character, "")
    content = text.encode()
    del text  # It may take as much memory as the file.
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    declared = re.match(rb'"?sep=([\t -!#-~])"?[ \t,;]*(?=\n)', content)
    content = content[declared.end() :] if declared else content
    sample = _sample(content)
    delimiter = declared[1].decode() if declared else _delimiter(sample, decimal)
    width = max(mode([len(row) for row in _rows(sample, delimiter)] or [1]), 1)
    if width > _MAX_COLUMNS:
        raise ValueError(f"The table has {width:,} columns, and the size limit is {_MAX_COLUMNS:,}.")
    if b'""' in content:
        content = _QUOTED_LINE.sub(partial(_unquoted, delimiter=delimiter, width=width), content)
    check_cells(count := content.count(b"\n"), width)
    if delimiter == " ":
        content = b"\n".join(b" ".join(line.split()) for line in content.split(b"\n"))
    elif b'"' in content and b' "' in content:
        content = re.sub(f'(?m)(^|{re.escape(delimiter)}) +"'.encode(), rb'\1"', content)
    return replace(_split(content, delimiter, width, count), delimiter=delimiter)


def split_cells(grid: Grid, decimal: str | None) -> Grid:
    """A spreadsheet that expects another delimiter puts each line into one cell, and saves it so."""
    if grid.at.shape[1] != 1:
        return grid
    # 1970,15 is one number unless its name shows that it holds a date.
    joined = grid.rows([0]).matching(f"({DATE_NAME.pattern}),[^ ].*").all()
    if not joined and (grid.sample().kinds() == Kind.WORD).mean() <= 0.5:
        return grid
    lines = np.full(grid.lines[-1], "", dtype=object)
    lines[grid.lines - 1] = grid.cells().to_pylist()
    split = read_text("\n".join(lines), decimal)
    return split if split.at.shape[1] > 1 else grid


def _unquoted(line: re.Match[bytes], delimiter: str, width: int) -> bytes:
    """Such a spreadsheet may quote only the lines that hold quotes."""
    inner = line[1].replace(b'""', b'"')
    is_row = (
        b'"' in inner and width > 1 and len(_rows([inner.decode(errors="ignore")], delimiter)[0]) == width
    )
    return inner if is_row else line[0]


def _sample(content: bytes) -> list[str]:
    """The first lines that are not blank: 200, or as few as 30 if they are long."""
    lines = islice(filter(bytes.strip, io.BytesIO(content)), 200)
    text = [line[:5_000_000].decode(errors="ignore").removesuffix("\n") for line in lines]
    return text[: max(30, int((np.cumsum([len(line) for line in text]) < 200_000).sum()))]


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
    others = whole.strings()[~whole.matching(number)]
    # Spaces come last, because they also cut up names and dates.
    for delimiters in (";\t|,", " "):
        illegible = {}
        for delimiter in delimiters:
            grid = Grid.of_rows(_rows(sample, delimiter))
            cut, values = grid.at[:, 1:].any(axis=1), grid.kinds() >= Kind.NUMBER
            # Titles, headings and notes may outnumber the few long lines of a wide table.
            most = max(cut.sum(), values[:, 1:].sum() // 2) > (~cut).sum()
            if most and any(delimiter.replace("\t", " ") in line for line in others):
                illegible[delimiter] = sum(map(len, grid.strings()[~values]))
        if illegible:
            return min(illegible, key=illegible.__getitem__)
    # One column, or a table that is mostly gaps.
    return next((mark for mark in ",\t|" if any(line.rstrip(" ").endswith(mark) for line in sample)), ";")


def _split(content: bytes, delimiter: str, width: int, count: int) -> Grid:
    """Split ``count`` lines, most of which have ``width`` cells."""
    quoted = b'"' in content
    # An empty line at the end stays a row of its own unless a quote is left open.
    table, ragged = _even_lines(
        content + b"\n\n" if quoted or not count else content, delimiter, width, quoted
    )
    check_cells(len(ragged), max((line.count(delimiter) for line in ragged.values()), default=0))
    rows = [next(iter(_rows([line], delimiter))) for line in ragged.values()]
    height, widest = len(table) + len(rows), max([width, *map(len, rows)])
    check_cells(height, widest)
    chunks = [chunk for column in table.columns for chunk in column.chunks]
    chunks.append(pa.array([cell for row in rows for cell in row], pa.string()))
    lengths, size = np.zeros(height, dtype=int), width * len(table)
    lengths[list(ragged)] = [len(row) for row in rows]
    at = np.zeros((height, widest), dtype=np.int32)
    at[lengths == 0, :width] = np.arange(1, size + 1, dtype=np.int32).reshape(width, -1).T
    at[np.arange(widest) < lengths[:, None]] = size + 1 + np.arange(lengths.sum())
    lines = np.arange(height) + 1
    if quoted and height < count + 2:
        # Quoted cells span lines. A row goes by its last.
        breaks = pc.count_substring(pa.chunked_array(chunks), "\n").to_numpy()
        lines += np.append(0, breaks)[at].sum(axis=1).cumsum()
    grid = Grid.of(chunks, at, lines)
    if quoted and at[-1].any():
        raise ValueError(f"Line {np.append(0, lines)[-2] + 1} has an unclosed quote. Delete or close it.")
    return grid


def _even_lines(content: bytes, delimiter: str, width: int, quoted: bool) -> tuple[pa.Table, dict[int, str]]:
    """Let Arrow split the lines that have ``width`` cells. It hands back the others, by their row."""
    ragged: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = list(map(str, range(width)))
    table = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=quoted,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return table, ragged
