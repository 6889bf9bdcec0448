"""Read a table of series from a file."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from os import PathLike

import numpy as np
import pandas as pd
import pyarrow as pa

from ..kinds import Floats
from ..notices import DataWarning, warn
from .columns import as_list, choose, find_dates, repeated_dates, select
from .dates import ParsedDates, parse_dates
from .files import naming, read_grid
from .grid import Name, Names
from .keys import find_dates_across, find_roles, keys_and_values, labels, name_rows, pivot
from .layout import TableLayout, locate, row_of, without_margin
from .numerals import Markers, parse_numbers

_Dates = Callable[..., ParsedDates]
_Numbers = Callable[..., Floats]


def read_table(
    path: str | PathLike[str],
    *,
    series: str | int | Sequence[str | int] | None = None,
    date_column: str | int | None = None,
    keys: str | Sequence[str] | None = None,
    frequency: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: Markers = (),
) -> pd.DataFrame:
    """Read the series of a CSV, Excel, Stata or Parquet file.

    The file may have one column a series, one row a series (wide), or one row a value (long). The layout,
    encoding, delimiter, decimal mark and date format are found from the file. Where it can be read in two
    ways, the error names the line and the option below that settles it. The size limit is 500 MB, also
    once unpacked, and 50 million cells.

    Parameters
    ----------
    path
        The file.
    series
        The series to return, in this order. Others may hold anything. Default: all. For a long table, either
        its columns of values or names that its keys give. Series without names count from 0.
    date_column
        The name of the column of dates, or its position from 0 among the columns that are not empty.
    keys
        The columns that tell the series of a long or wide table apart. Their entries, joined by points,
        name the series. Default: the columns of text that are needed for that.
    frequency
        ``"Y"``, ``"Q"`` or ``"M"``: which rows to read from a file that holds several frequencies, or what
        the dates stand for. ``"D"`` keeps dates as days.
    header
        The number of the line that holds the names, counting from 1 as a spreadsheet does. False if there
        are no names.
    sheet
        The name or position (from 0) of the sheet of a workbook.
    encoding
        The encoding of a text file, such as ``"cp1251"``.
    decimal
        The decimal mark, ``"."`` or ``","``.
    dayfirst
        Whether 3/1/1959 is the third of January.
    missing
        Markers of a missing value besides the usual ones (an empty cell, ``NA``, ``#N/A``, ``.``, ``:``),
        such as ``"-"`` or ``-99.99``.

    Returns
    -------
    pandas.DataFrame
        Floats, in the file's order of dates; a long table with several series is sorted. Annual, quarterly
        and monthly data have a ``PeriodIndex``, other dated data a ``DatetimeIndex``, and data without dates
        a ``RangeIndex``.

    Examples
    --------
    >>> data = models.datasets.read_table("euro-area.csv", series=["YER", "HICP", "STN"])  # doctest: +SKIP
    >>> data = models.datasets.read_table("eurostat.csv", keys="geo", frequency="Q")  # doctest: +SKIP
    """
    dates = partial(parse_dates, dayfirst=dayfirst, frequency=frequency)
    numbers = partial(parse_numbers, decimal=decimal, missing=missing)
    series = None if series is None else as_list(series)
    quiet = series is not None  # The user has chosen, so needs no word of what else the file holds.
    with naming(path):
        grid, named = read_grid(path, sheet, encoding, decimal)
        if grid.rows(slice(1, 4)).columns(slice(2)).matching("transform:?").any():
            raise ValueError("This is a FRED-QD or FRED-MD file. Read it with read_fred.")
        header = 1 if named else header
        if date_column is None and header is not False:
            wide = find_dates_across(grid, None if header is None else row_of(grid, header))
            if wide and not (series and set(series) <= set(wide.names)):
                wide, first = keys_and_values(without_margin(wide, quiet=quiet), quiet=quiet)
                return _read_across(wide, first, series, keys, dates, numbers)
        layout = locate(grid, header)
        if date_column is None:
            layout = without_margin(layout, quiet=quiet)
        cells, skip = find_dates(layout, date_column)
        if cells is None:
            if keys is not None or frequency is not None:
                raise ValueError("No column of dates was found. Name it with date_column=.")
            return _frame(layout, select(layout, series, skip), None, numbers)
        layout, time, skip = _dated(layout, cells, skip, dates)
        return _read_down(layout, time, skip, series, keys, numbers)


def _dated(
    layout: TableLayout, cells: pa.Array, skip: set[int], dates: _Dates
) -> tuple[TableLayout, pd.Index, set[int]]:
    """The rows of the frequency asked for, their dates, and all columns that only date or number them."""
    time, kept = dates(cells, layout.body.lines, advice="If another column holds them, pass date_column=.")
    layout = layout._replace(body=layout.body.rows(kept))
    skip = skip | repeated_dates(layout, time)
    if layout.names[0] == 0:
        # Series without names count from 0, wherever the dates stand.
        number = count()
        layout = layout._replace(names=["" if j in skip else next(number) for j in layout.names])
    return layout, time, skip


def _frame(
    layout: TableLayout, positions: list[int], time: pd.Index | None, numbers: _Numbers
) -> pd.DataFrame:
    names = [layout.names[j] for j in positions]
    return pd.DataFrame(numbers(layout.body.columns(positions), names), time, names)


def _read_across(
    layout: TableLayout, first: int, series: list[Name] | None, keys: Names, dates: _Dates, numbers: _Numbers
) -> pd.DataFrame:
    """One row a series."""
    rows, heads = name_rows(layout, first, keys), np.array(layout.names[first:], dtype=object)
    position = {name: row for row, name in enumerate(rows)}
    wanted = choose(rows, series)
    time, kept = dates(pa.array(heads), layout.body.lines[0] - 1)
    body = layout.body.rows([position[name] for name in wanted]).columns(slice(first, None)).columns(kept)
    return pd.DataFrame(numbers(body, heads[kept]).T, time, wanted)


def _read_down(
    layout: TableLayout,
    time: pd.Index,
    skip: set[int],
    series: list[Name] | None,
    keys: Names,
    numbers: _Numbers,
) -> pd.DataFrame:
    """One column a series or, where keys tell the rows of a date apart, one row a value."""
    names, body = layout
    by_column = series is not None and set(series) <= set(names)
    found, others = find_roles(layout, time, skip, as_list(series) if by_column else [], keys)
    skip = skip | others
    if not found:
        for row in np.flatnonzero(time.duplicated())[:1]:
            warn(
                DataWarning,
                f"Line {body.lines[row]} repeats the date {time[row]}. If a column tells several series "
                "apart, name it with keys=.",
            )
        return _frame(layout, select(layout, series, skip), time, numbers)
    frame = _frame(layout, select(layout, series if by_column else None, skip), time, numbers)
    table = pivot(frame, labels(body, found), body.lines)
    return table if by_column else table[choose(list(table), series)]
