"""Which line of a file holds the names, and which lines hold data."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..kinds import Flags, Integers
from ..notices import DataWarning, warn
from .dates import NUMERIC, WRITTEN, matches
from .grid import Grid, Kind, Name

DATE_NAME = re.compile(
    r"((sas|observation|ref).?)?dates?|datum|fecha|time(.?period)?|period[eo]?|obs|year|yr|jahr|quarter|month"
    r"|day|yyyy\w*",
    re.IGNORECASE,
)
_LABEL_OF_NAMES = re.compile(r"(title|name|(series|variable)( name)?):?", re.IGNORECASE)


class TableLayout(NamedTuple):
    """A table without its titles and notes. Columns without names are numbered."""

    names: list[Name]
    body: Grid


def locate(grid: Grid, header: int | None) -> TableLayout:
    """Split a grid into its names and its data, leaving out titles, descriptions and notes."""
    of_values = _columns_of_values(grid)
    if not of_values.any():
        raise ValueError("No column holds numbers or dates. Is this a table with one column a series?")
    data, full, note = _sorts_of_rows(grid, of_values)
    if header is None:
        top = _header(grid, data, full, note)
    elif header is False:
        top = int(data.argmax()) - 1
    else:
        top = row_of(grid, header)
    end = _end_of_block(grid, data, full, note, top)
    rows = _without_descriptions(grid, np.arange(top + 1, end), data, note, int(of_values.argmax()))
    if not len(rows):
        raise ValueError(f"There are no data under the names on line {grid.lines[top]}.")
    body = grid.rows(rows)
    if grid.delimiter == " ":
        body = _without_padding(body)
    if header is False or (header is None and (top < 0 or not full[top])):
        return TableLayout(list(range(body.at.shape[1])), body)
    names = grid.rows([top]).strings()[0].tolist()
    return TableLayout(_line_up(names, body, grid.lines[top]) if grid.delimiter == " " else names, body)


def without_margin(layout: TableLayout, *, quiet: bool) -> TableLayout:
    """Leave out the notes and scratch cells that an empty column parts from the table's right edge."""
    names, body = layout
    if names[0] == 0 or not body.beyond_gap(0).any():
        return layout
    filled = np.count_nonzero(body.at, axis=0)
    heads = pa.array(map(str, names))
    # A series may be named by a number, but so is a scratch cell that lies on the line of names.
    scratch = matches(heads, r"-?\d+[.,]\d+") & (2 * filled < len(body))
    named = ~matches(heads, "") & ~scratch & (filled > 0)
    in_table = np.flatnonzero(named | (body.sample().kinds() == Kind.DATE).all(axis=0))
    if not len(in_table) or not (beyond := body.beyond_gap(in_table[-1] + 1)).any():
        return layout
    margin = body.columns(beyond)
    margin = margin.rows(margin.at.any(axis=1))
    if not quiet and (numbers := (margin.kinds() == Kind.NUMBER).any(axis=1)).any():
        warn(
            DataWarning,
            f"Line {margin.lines[numbers.argmax()]} has numbers beside the table, in a column with no name. "
            "They were not read. If they are a series, name the column.",
        )
    body = body.columns(~beyond)
    return TableLayout(names[: body.at.shape[1]], body.rows(body.at.any(axis=1)))


def row_of(grid: Grid, header: int) -> int:
    """The row that the user's ``header`` names."""
    if header not in grid.lines:
        raise ValueError(
            f"header={header}, but that line is empty. Lines count from 1, and header=False means no names."
        )
    return int(np.argmax(grid.lines == header))


def _sorts_of_rows(grid: Grid, of_values: Flags) -> tuple[Flags, Flags, Flags]:
    """The rows of data, those of text that span the table, and the titles or notes that fill one cell."""
    data = _starts_with_value(grid.columns(of_values))
    filled = np.count_nonzero(grid.at, axis=1)
    note = (filled == 1) & (grid.at[:, 0] > 0) & ~data & (len(of_values) > 1)
    # The column of dates often has no name.
    width = np.count_nonzero(of_values & ~_stray_columns(grid, data))
    full = ~data & ~note & (filled >= max(width - 1, 1))
    others = np.flatnonzero(~data)
    full[others] &= (grid.rows(others).kinds() != Kind.MISSING).any(axis=1) | (others == 0)
    return data, full, note


def _without_padding(body: Grid) -> Grid:
    """Drop the columns that only the words of a title fill, in a file parted by spaces."""
    filled = np.count_nonzero(body.at, axis=1)
    if filled.min() < filled.max():
        warn(
            DataWarning,
            f"Line {body.lines[filled.argmin()]} has fewer cells than line {body.lines[filled.argmax()]}. "
            "Spaces cannot show which are empty, so they were taken to be the last. If not, write NA in "
            "them.",
        )
    return body.columns(body.at.any(axis=0))


def _line_up(names: list[str], body: Grid, line: int) -> list[str]:
    """One name a column, in a file parted by spaces. These cannot show that the first column has none."""
    names, width = [name for name in names if name], body.at.shape[1]
    if len(names) == width - 1 and body.at[:, -1].all() and not any(map(DATE_NAME.fullmatch, names)):
        return ["", *names]
    if len(names) > width:
        raise ValueError(
            f"Line {line} has {len(names)} words, but the data have {width} columns. If another line holds "
            "the names, give it as header=. Put names that contain spaces in quotes."
        )
    return names + [""] * (width - len(names))


def _columns_of_values(grid: Grid) -> Flags:
    kinds = grid.sample().kinds()
    # A long block of descriptions may outnumber the data.
    halves = (kinds, kinds[len(kinds) // 2 :])
    shares = [(k >= Kind.NUMBER).sum(axis=0) / np.maximum((k > Kind.MISSING).sum(axis=0), 1) for k in halves]
    return (shares[0] >= 0.5) | (shares[1] > 0.5)


def _stray_columns(grid: Grid, data: Flags) -> Flags:
    """Those to the right of all names and titles that are mostly empty, or lie beyond an empty column."""
    width = 1 + int(np.flatnonzero(grid.at[~data].any(axis=0)).max(initial=0))
    sparse = 2 * np.count_nonzero(grid.at, axis=0) < data.sum()
    return (sparse & (np.arange(len(sparse)) >= width)) | grid.beyond_gap(width)


def _starts_with_value(grid: Grid) -> Flags:
    """Whether the first cell of each row that is not missing is a number or a date."""
    first = grid.columns([0]).kinds()[:, 0]
    pending = np.flatnonzero(first == Kind.MISSING)
    kinds = grid.rows(pending).kinds()
    first[pending] = kinds[np.arange(len(kinds)), (kinds > Kind.MISSING).argmax(axis=1)]
    return first >= Kind.NUMBER


def _header(grid: Grid, data: Flags, full: Flags, note: Flags) -> int:
    """The row of names or, if there is none, the row before the data."""
    under = np.flatnonzero(data & (full.cumsum() > 0))
    if not len(under) or 2 * data[: under[0]].sum() > data.sum():
        start = int(data.argmax())
        _check_unnamed(grid, data, note[:start])
        return start - 1
    start = under[0]
    early = grid.rows(np.flatnonzero(data[:start]))
    for line in early.lines[(early.kinds() >= Kind.NUMBER).sum(axis=1) > 1][:1]:
        raise ValueError(f"Line {line} holds data but has no names above it. Give their line as header=.")
    above = np.flatnonzero(full[:start])
    return int(above[_best_names(grid.rows(above))])


def _check_unnamed(grid: Grid, data: Flags, titles: Flags) -> None:
    """Refuse to take for data a first line that may well hold names, such as the maturities 1, 5 and 10."""
    if len(titles) and not titles[-1]:
        line = grid.lines[len(titles) - 1]
        raise ValueError(
            f"Line {line} has fewer names than the data have columns. If it holds the names, pass "
            f"header={line} and choose among them with series=. If the file has no names, pass header=False."
        )
    rows = grid.rows(np.flatnonzero(data)[:30])
    whole, dated = rows.matching(r"\d+"), rows.kinds() == Kind.DATE
    fractional = rows.rows(slice(1, None)).matching(r".*[.,]\d.*").any(axis=0) & ~dated.any(axis=0)
    numbered = fractional.any() and whole[0, fractional].all()
    if not titles.all() or not len(rows) or numbered or (dated[1:].any(axis=0) & ~dated[0]).any():
        line = grid.lines[data.argmax()]
        raise ValueError(
            f"No line of names was found above the data. If line {line} holds names that are numbers, pass "
            f"header={line}. If the file has no names, pass header=False."
        )
    if len(rows) == 1:
        raise ValueError("The file has a single line of numbers, and series must run down the columns.")
    if grid.at.shape[1] == 1 and rows.matching(r"-?\d+,\d+").any():
        raise ValueError(
            "The file has no names, and its commas are ambiguous. Pass decimal='.' if they part the columns, "
            "or header=False if they are decimal."
        )


def _best_names(above: Grid) -> int:
    """Of the lines that span the table above its data, the one that names the series."""
    text, kinds, last = above.strings(), above.kinds(), len(above) - 1
    first = 0 if text.shape[1] == 1 else 1
    words = np.array([len(set(t[first:][k[first:] == Kind.WORD])) for t, k in zip(text, kinds, strict=True)])
    if last == 0 or (above.lines[-1] > above.lines[-2] + 1 and words[-1]):
        return last
    best = np.flatnonzero(words == words.max())
    dated = [row for row in np.flatnonzero(words) if any(map(DATE_NAME.fullmatch, text[row]))]
    if dated and dated[-1] >= best[-1]:
        return int(dated[-1])
    labelled = [row for row in best if first and _LABEL_OF_NAMES.fullmatch(text[row, 0])]
    if len(best) == 1 or labelled or best[-1] != last:
        return int([*labelled, *(row for row in best if row in dated), *best][0])
    one, other = above.lines[best[-2:]]
    raise ValueError(
        f"Lines {one} and {other} could both hold the names, or the second has text among its numbers. "
        f"Choose with {' or '.join(f'header={line}' for line in above.lines[best[-5:]])}."
    )


def _end_of_block(grid: Grid, data: Flags, full: Flags, note: Flags, top: int) -> int:
    """The row at which a second table begins: names after a blank line or a title, and data under them."""
    rows = np.arange(len(grid))
    apart = np.append(False, note[:-1] | (np.diff(grid.lines) > 1))
    between = (np.cumsum(data & (rows > top)) > 0) & np.append(data[1:], False)
    for row in np.flatnonzero(full & apart & between):
        names, title = grid.rows([row]), grid.rows([row - 1]).strings()[0, 0]
        if (names.kinds() == Kind.NUMBER).any() and names.at[0, 0]:
            continue  # Data with a faulty date.
        another = f"Another, {title!r}," if note[row - 1] else "Another"
        warn(
            DataWarning,
            f"Only the first table of the file was read. {another} has its names on line "
            f"{grid.lines[row]}: read it with header={grid.lines[row]}.",
        )
        return int(row)
    return len(grid)


def _without_descriptions(grid: Grid, rows: Integers, data: Flags, note: Flags, lead: int) -> Integers:
    """Drop the lines that describe the series, above the first data and below the last."""
    inner = rows[data[rows]]
    if not len(inner):
        return inner
    dated = grid.rows(inner[:1]).columns([lead]).matching(f"{WRITTEN}|{NUMERIC}").all()

    def is_description(row: int, *, below: bool) -> bool:
        line = grid.rows([row])
        kinds = line.kinds()[0]
        if not (kinds == Kind.WORD).any():
            return False
        if below:
            return bool(note[row] or (dated and not (kinds == Kind.NUMBER).any()))
        # "Decimals,2" describes; "197O,2" is data with a faulty date.
        labelled = dated and lead == 0 and line.matching(r"\PN+")[0, 0]
        return bool(labelled or not (kinds >= Kind.NUMBER).any())

    start, end = rows[0], rows[-1]
    while start < inner[0] and is_description(start, below=False):
        start += 1
    if start > rows[0] and (grid.rows([start - 1]).kinds()[0, 1:] == Kind.NUMBER).any():
        warn(
            DataWarning,
            f"Line {grid.lines[start - 1]} holds numbers but no date, and was taken to describe the series.",
        )
    while end > inner[-1] and is_description(end, below=True):
        end -= 1
    return np.arange(start, end + 1)
