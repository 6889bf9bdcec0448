"""Tell the format of a file from its content, and read its cells."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pyarrow as pa

from .grid import Grid, Kind, TooLarge, check_bytes, check_cells
from .text import decode, read_text, split_cells

_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")
_PACKED = (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")


def read_grid(
    path: str | PathLike[str], sheet: str | int | None, encoding: str | None, decimal: str | None
) -> tuple[Grid, bool]:
    """The cells of a file, and whether its format stores the names, which then come first."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}.")
    with Path(path).expanduser().open("rb") as file:
        check_bytes(Path(path).expanduser().stat().st_size, "The file has")
        content = file.read()
    named = content.startswith(b"PAR1\x15") or bool(_STATA.match(content))
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        grid = _choose_sheet(_sheets(content), sheet)
    elif sheet is not None:
        raise ValueError("sheet= was given, but this is not an Excel file.")
    elif content.startswith(_PACKED):
        raise ValueError("The file is compressed. Unpack it first.")
    elif named:
        grid = _from_frame(_read_frame(content))
    else:
        grid = read_text(decode(content, encoding), decimal)
    if not len(grid):
        raise ValueError("The file is empty.")
    return grid if named else split_cells(grid, decimal), named


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Put the file's name before any complaint about its content."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


@contextmanager
def _library(what: str) -> Iterator[None]:
    """The libraries raise errors of every type on a damaged file."""
    try:
        yield
    except ImportError as error:
        raise ValueError(
            f"This format needs another package. Install it, or save as .xlsx. {error}"
        ) from None
    except (MemoryError, TooLarge):
        raise
    except Exception as error:
        raise ValueError(f"The file is damaged, or is {what} ({error}).") from None


def _read_frame(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    with _library("not the Stata or Parquet file that it starts like"):
        if _STATA.match(content):
            return pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        check_cells(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), "Unpacked, the file has")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
        if frame.index.name is None and isinstance(frame.index, pd.RangeIndex):
            return frame
        return frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)


def _from_frame(frame: pd.DataFrame) -> Grid:
    check_cells(*frame.shape)
    chunks, typed = [], []
    for name, column in frame.items():
        typed.append(column.dtype.kind in "biuf")
        cells = column.astype(float) if typed[-1] else column.astype(str).where(column.notna()).astype(object)
        chunks += [pa.array([str(name)]), pa.array(cells, from_pandas=True).cast(pa.string()).fill_null("")]
    height = len(frame) + 1
    at = np.arange(height * len(typed), dtype=np.int32).reshape(-1, height).T + 1
    return Grid.of(chunks, at, np.arange(height) + 1, np.repeat(np.array(typed, dtype=bool), height))


def _sheets(content: bytes) -> dict[str, Callable[[], Grid]]:
    """A reader for each sheet, so that a sheet not asked for costs nothing."""
    from openpyxl import load_workbook
    from openpyxl.cell.cell import ERROR_CODES

    def cell(value: object) -> object:
        if isinstance(value, int | float):
            return None if value != value else float(value)
        return None if value in ERROR_CODES else value

    def read(rows: Iterable[Sequence[object]]) -> Grid:
        with _library("not a workbook"):
            return Grid.of_rows([cell(value) for value in _without_tail(row)] for row in rows)

    with _library("an archive to unpack first and not a workbook"):
        parts = ZipFile(io.BytesIO(content)).infolist() if content.startswith(b"PK") else []
        check_bytes(sum(part.file_size for part in parts), "Unpacked, the workbook has")
        if not any(part.filename == "xl/workbook.xml" for part in parts):
            frames = pd.read_excel(io.BytesIO(content), None, header=None, dtype=object, na_filter=False)
            return {name: partial(read, frame.to_numpy().tolist()) for name, frame in frames.items()}
        # pandas would pad every row out to the farthest cell before the size could be checked.
        sheets = load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()
        return {sheet.title: partial(read, sheet.values) for sheet in sheets}


def _without_tail(row: Sequence[object]) -> Sequence[object]:
    """Formatting leaves empty cells far to the right."""
    return row[: next((j for j in range(len(row), 0, -1) if row[j - 1] is not None), 0)]


def _choose_sheet(sheets: dict[str, Callable[[], Grid]], sheet: str | int | None) -> Grid:
    name = list(sheets)[sheet] if isinstance(sheet, int) and 0 <= sheet < len(sheets) else sheet
    if name in sheets:
        return sheets[name]()
    if name is not None or not sheets:
        raise ValueError(f"There is no sheet {sheet!r}; the sheets are {list(sheets)}.")
    grids = {name: read() for name, read in sheets.items()}
    tables = [name for name, grid in grids.items() if (grid.sample().kinds() >= Kind.NUMBER).any(1).sum() > 2]
    if len(tables) > 1:
        raise ValueError(f"Several sheets hold data: {tables}. Choose one with sheet=.")
    return grids[tables[0]] if tables else max(grids.values(), key=lambda grid: np.count_nonzero(grid.at))
