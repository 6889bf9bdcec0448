"""Read a table of series from a spreadsheet."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike

import pandas as pd

from .cells import Grid, is_value, read_cells
from .dates import looks_like_date, parse_dates
from .inputs import check_unique
from .numerals import Cell, Column, as_text, is_missing, looks_like_number, parse_numbers

_DATE_NAME = re.compile(
    r"(sas|observation.?)?dates?|datum|fecha|time(.?period)?|period[eo]?|obs|year|jahr|quarter|month|day|yyyy\w*"
)


def read_table(
    path: str | PathLike[str],
    *,
    series: str | Sequence[str] | None = None,
    date_column: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Read a CSV or Excel file that has one row a date and one column a series.

    The encoding, delimiter, decimal mark, header line and date format are found from the file. Where it
    can be read in two ways, the error names the line and the option below that settles it.

    Parameters
    ----------
    path
        The file.
    series
        The columns to return, in this order. Others may hold anything. Default: all.
    date_column
        The name of the column of dates.
    header
        The number of the line that holds the names, counting from 1 as a spreadsheet does.
    sheet
        The name or position (from 0) of the sheet of a workbook.
    encoding
        The encoding of a text file, such as ``"cp1251"``.
    decimal
        The decimal mark, ``"."`` or ``","``.
    dayfirst
        Whether 3/1/1959 is the third of January.
    missing
        Markers of a missing value besides the usual ones (an empty cell, ``NA``, ``#N/A``, ``.``, ``:``).

    Returns
    -------
    pandas.DataFrame
        Floats, in the file's order of rows. Annual, quarterly and monthly data have a ``PeriodIndex``,
        other dated data a ``DatetimeIndex``, and data without dates a ``RangeIndex``.

    Examples
    --------
    >>> data = models.datasets.read_table("euro-area.csv", series=["YER", "HICP", "STN"])  # doctest: +SKIP
    """
    with naming(path):
        names, body = _locate(read_cells(path, encoding=encoding, sheet=sheet), header)
        dates, used = _find_dates(names, body, date_column)
        columns = select({j: name for j, name in enumerate(names) if j not in used}, body, series)
        markers = [missing] if isinstance(missing, str) else [as_text(marker) for marker in missing]
        index = None if dates is None else parse_dates(dates, dayfirst=dayfirst)
        return pd.DataFrame(parse_numbers(columns, decimal=decimal, missing=markers), index=index)


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Put the file's name before any complaint about its content."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def column_of(body: Grid, position: int) -> Column:
    """One column of a grid."""
    return {line: row[position] for line, row in body.items()}


def select(names: dict[int, str], body: Grid, series: str | Sequence[str] | None) -> dict[str, Column]:
    """The columns asked for, by name."""
    for j in [j for j, name in names.items() if not name and series is None]:
        if filled := [line for line, cell in column_of(body, j).items() if cell != ""]:
            raise ValueError(
                f"Line {filled[0]} has {body[filled[0]][j]!r} in a column with no name. Name the column, or "
                "look for a delimiter inside a value."
            )
    available = [name for name in names.values() if name]
    wanted = choose(available, series)
    check_unique(tuple(name for name in available if name in wanted), "the header")
    position = {name: j for j, name in names.items()}
    return {name: column_of(body, position[name]) for name in wanted}


def choose(available: Sequence[str], series: str | Sequence[str] | None) -> list[str]:
    """Check the user's choice of series against those on offer."""
    wanted = list(available) if series is None else [series] if isinstance(series, str) else list(series)
    if not wanted:
        raise ValueError("There are no series to read.")
    if series is not None:
        check_unique(tuple(wanted), "series")
    if absent := [name for name in wanted if name not in available]:
        by_case = {name.lower(): name for name in available}
        close = [by_case[name] for name in get_close_matches(str(absent[0]).lower(), by_case)]
        hint = f"Did you mean one of {close}?" if close else f"The series start with {list(available)[:12]}."
        raise ValueError(f"There is no series {', '.join(map(repr, absent))}. {hint}")
    return wanted


def _locate(grid: Grid, header: int | None) -> tuple[list[str], Grid]:
    """Split a grid into its names and its data, leaving out titles above and notes below."""
    lines, width = list(grid), len(next(iter(grid.values())))
    if any(as_text(row[0]).lower().rstrip(":") == "transform" for row in list(grid.values())[:4]):
        raise ValueError("This is a FRED-QD or FRED-MD file. Read it with read_fred.")
    of_values = [j for j in range(width) if _mostly_values(column_of(grid, j))]
    if not of_values:
        raise ValueError("No column holds numbers or dates. Is this a table with one column a series?")

    def is_data(line: int) -> bool:
        cells = [grid[line][j] for j in of_values if not is_missing(grid[line][j])]
        return bool(cells) and is_value(cells[0])

    def is_note(line: int) -> bool:
        return width > 1 and not is_value(grid[line][0]) and all(cell == "" for cell in grid[line][1:])

    if header is None:
        # The column of dates often has no name.
        needed = max(len(of_values) - 1, 1)
        full = [
            line
            for line in lines
            if not is_data(line) and sum(cell != "" for cell in grid[line]) >= needed and not is_note(line)
        ]
        header = _header(full, [line for line in lines if is_data(line)], grid)
    elif header not in grid:
        raise ValueError(f"header={header}, but that line is empty. Lines count from 1.")
    lines = [line for line in lines if line > header]
    while lines and is_note(lines[-1]):
        lines.pop()
    # Lines of words alone straight under the names hold units or descriptions.
    while lines and not any(map(is_value, grid[lines[0]])) and not all(map(is_missing, grid[lines[0]])):
        lines.pop(0)
    if not lines:
        raise ValueError(f"There are no data under the names on line {header}.")
    return [as_text(cell) for cell in grid[header]], {line: grid[line] for line in lines}


def _mostly_values(column: Column) -> bool:
    filled = [cell for cell in column.values() if not is_missing(cell)]
    return 2 * sum(map(is_value, filled)) >= max(len(filled), 1)


def _header(full: list[int], data: list[int], grid: Grid) -> int:
    start = next((line for line in data if full and line > full[0]), None)
    if start is None or 2 * data.index(start) > len(data):
        raise ValueError(
            "No line of names was found above the data. Add one or, if the names are numbers, give its line "
            "as header=. Series must run down the columns."
        )
    above = [line for line in full if line < start]
    if early := [line for line in data if line < start and sum(map(is_value, grid[line])) > 1]:
        raise ValueError(f"Line {early[0]} holds data but has no names above it. Give their line as header=.")
    if above[-1] - 1 in above:
        raise ValueError(
            f"Lines {above[-1] - 1} and {above[-1]} could both hold the names, or the second has text "
            f"among its numbers. Choose with header={above[-1] - 1} or header={above[-1]}."
        )
    return above[-1]


def _find_dates(names: list[str], body: Grid, chosen: str | None) -> tuple[Column | None, set[int]]:
    """The dates if there are any, and the positions of the columns that are not series."""
    first = list(column_of(body, 0).values())
    numbered = any(
        [as_text(cell) for cell in first] == [str(k + i) for i in range(len(first))] for k in (0, 1)
    )
    used = {0} if numbered and names[0].lower() in ("", "obs", "time", "period") else set()
    lowered = [name.lower() for name in names]
    if chosen is not None:
        position = names.index(choose(names, chosen)[0])
        return column_of(body, position), used | {position}
    free = [j for j in range(len(names)) if j not in used]
    for j in free:
        if _mostly_dates(list(column_of(body, j).values())):
            return column_of(body, j), used | {j}
    for part in ("quarter", "month"):
        if "year" in lowered and part in lowered:
            positions = [lowered.index(name) for name in ("year", part, "day") if name in lowered]
            dates = {line: _join([row[j] for j in positions], part) for line, row in body.items()}
            return dates, used | set(positions)
    if free and (not names[free[0]] or _DATE_NAME.fullmatch(lowered[free[0]])):
        return column_of(body, free[0]), used | {free[0]}
    return None, used


def _mostly_dates(cells: list[Cell]) -> bool:
    return 2 * sum(map(looks_like_date, cells)) > len(cells)


def _join(cells: list[Cell], part: str) -> str:
    year, period, *day = (as_text(cell).removesuffix(".0") for cell in cells)
    if day:
        return f"{year}-{period}-{day[0]}"
    return f"{year} {part[0] if looks_like_number(period) else ''}{period}"
