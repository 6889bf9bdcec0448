"""FRED-QD and FRED-MD (McCracken and Ng), and their transformation codes."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike

import numpy as np
import pandas as pd

from ..data.inputs import as_dates, as_floats, as_frame, check_unique
from ..kinds import Integers, Label, Table
from ..notices import DataWarning, warn
from ..readers.columns import select
from ..readers.dates import parse_dates
from ..readers.files import naming, read_grid
from ..readers.frames import index_of_text
from ..readers.grid import Grid
from ..readers.layout import DATE_NAME, TableLayout, without_margin
from ..readers.numerals import Markers, parse_numbers
from ..spacing import Dated, stamps

# Huber, Koop and Onorante, Table 4.
_SETS = {
    "small": "GDPC1,GDPCTPI,FEDFUNDS",
    "medium": "GDPC1,PCECC96,FPIx,CE16OV,CES0600000007,GDPCTPI,CES0600000008,FEDFUNDS",
    "large": "GDPC1,PCECC96,FPIx,GCEC1,INDPRO,CE16OV,UNRATE,CES0600000007,HOUST,PERMIT,PCECTPI,GDPCTPI,"
    "CPIAUCSL,CES0600000008,FEDFUNDS,GS1,GS10,TOTRESNS,NONBORRES,S&P 500",
}


def read_fred(
    path: str | PathLike[str],
    *,
    series: str | Sequence[str] | None = None,
    transform: bool | Mapping[str, int] = True,
    trim: bool | None = None,
    frequency: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: Markers = (),
) -> pd.DataFrame:
    """Read FRED-QD or FRED-MD as downloaded from the St. Louis Fed.

    Parameters
    ----------
    path
        The file.
    series
        Names, in the order wanted, or ``"small"``, ``"medium"`` or ``"large"`` for the 3, 8 or 20 FRED-QD
        series of Huber, Koop and Onorante. Default: all.
    transform
        Whether to apply the file's transformation codes (see `transform`). A mapping replaces the codes of
        the series that it names.
    trim
        Whether to cut the dates at either end on which a series is missing. Default: only when ``series`` is
        given. `var` and `tvp_var` take a ragged end, so pass False to keep the latest figures.
    frequency, sheet, encoding, decimal, dayfirst, missing
        As in `read_table`, for a file that a spreadsheet has saved again.

    Returns
    -------
    pandas.DataFrame
        One column a series, on a ``PeriodIndex``.

    Examples
    --------
    >>> data = models.datasets.read_fred("fred-qd.csv", series="medium").loc[:"2017Q4"]  # doctest: +SKIP

    To join FRED-QD to FRED-MD, date each quarter at its last month:

    >>> monthly = models.datasets.read_fred("fred-md.csv", series=["PAYEMS", "INDPRO"], trim=False)
    >>> gdp = models.datasets.read_fred("fred-qd.csv", series=["GDPC1"])
    >>> data = monthly.join(gdp.set_axis(gdp.index.asfreq("M")))
    >>> model = models.var(data, lags=3, aggregate={"GDPC1": "growth"})
    """
    with naming(path):
        codes, dates, values = _split(read_grid(path, sheet, encoding, decimal)[0], series)
        time, kept = parse_dates(dates.cells(), dates.lines, dayfirst, frequency)
        data = pd.DataFrame(
            parse_numbers(values.rows(kept), list(codes), decimal, missing), time, list(codes)
        )
        if isinstance(transform, Mapping):
            if unknown := [name for name in transform if name not in codes]:
                raise ValueError(f"transform names {unknown}, which are not among the series read.")
            data = _transform_all(data, {**codes, **transform})
        elif transform:
            data = _transform_all(data, codes)
        return _trim(data) if trim or (trim is None and series is not None) else data


def fred_codes(
    path: str | PathLike[str],
    *,
    series: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read the transformation code of each series of FRED-QD or FRED-MD.

    Parameters
    ----------
    path, series, sheet, encoding
        As in `read_fred`.

    Examples
    --------
    >>> models.datasets.fred_codes("fred-qd.csv", series="small").to_dict()  # doctest: +SKIP
    {'GDPC1': 5, 'GDPCTPI': 6, 'FEDFUNDS': 2}
    """
    with naming(path):
        codes = _split(read_grid(path, sheet, encoding, None)[0], series)[0]
        return pd.Series({name: _code(name, code) for name, code in codes.items()}, name="code")


def transform(data: Table, codes: int | Sequence[int] | Mapping[str, int] | pd.Series) -> Table:
    """Transform series by the codes of McCracken and Ng.

    Parameters
    ----------
    data
        Levels, one row a period, oldest first, in any container that the builders take. A series of a lower
        frequency, such as quarterly values on monthly rows, is differenced between its own periods.
    codes
        One code for all columns, or one for each, by name or in order. 1: level; 2: difference; 3: second
        difference; 4: log; 5: difference of the log; 6: second difference of the log; 7: difference of the
        growth rate.

    Returns
    -------
    pandas.DataFrame, pandas.Series or numpy.ndarray
        The same rows and columns: a frame for a table, a series for a series, and an array for an array.
        The first one or two rows of a differenced series are missing.

    Examples
    --------
    >>> levels = models.datasets.us_macro(transform=False)
    >>> data = models.datasets.transform(levels, {"realgdp": 5, "cpi": 6, "tbilrate": 2}).dropna()
    """
    frame = as_frame(data, "data")[0]
    check_unique(tuple(frame.columns), "data")
    if hasattr(codes, "items"):
        by_name = dict(codes.items())
    elif np.ndim(codes) == 0 or np.shape(codes) == frame.shape[1:]:
        by_name = dict(zip(frame.columns, np.broadcast_to(codes, frame.shape[1:]).tolist(), strict=True))
    else:
        raise ValueError(f"codes has {np.size(codes)} codes, but data has {frame.shape[1]} columns.")
    if absent := [name for name in frame.columns if name not in by_name]:
        raise ValueError(f"codes has no code for {absent}. Use 1 to leave a series as it is.")
    result = _transform_all(frame, by_name)
    if isinstance(data, np.ndarray | list | tuple):
        return result.to_numpy(copy=True).reshape(np.shape(data))
    if isinstance(data, pd.DataFrame | dict) or hasattr(data, "columns") or result.shape[1] > 1:
        return result
    return result.iloc[:, 0].rename(getattr(data, "name", result.columns[0] or None))


def _split(grid: Grid, series: str | Sequence[str] | None) -> tuple[dict[str, str], Grid, Grid]:
    """The codes by name, the column of dates, and the columns of the series."""
    head = grid.rows(slice(30))
    found = np.argwhere(head.matching("transform[: ]*"))
    if len(found) == 1:
        row, column = found[0]
        extra = np.flatnonzero(head.columns([column]).matching("(factors|transform)[: ]*"))
    if len(found) != 1 or extra[0] == 0:
        raise ValueError(
            "FRED-QD and FRED-MD have a line of names and, under it, one line that starts with 'transform'; "
            "this file does not. Read other files with read_table."
        )
    # A line of units may lie between the names and the codes.
    named = np.flatnonzero(head.matching(DATE_NAME.pattern)[: extra[0], column])
    names, codes = grid.rows([named[-1] if len(named) else extra[0] - 1, row]).strings().tolist()
    # pandas saves its row numbers before the dates.
    numbering = {j for j in range(column) if names[j] == "" or names[j].startswith("Unnamed: ")}
    names, body = without_margin(
        TableLayout(names, grid.rows(slice(extra[-1] + 1, None))), quiet=series is not None
    )
    body = body.rows(np.delete(body.at, list(numbering), axis=1).any(axis=1))
    if not len(body):
        raise ValueError("There are no data under the transformation codes.")
    if isinstance(series, str) and series in _SETS:
        series = _SETS[series].split(",")
    positions = select(TableLayout(names, body), series, {column, *numbering})
    return {names[j]: codes[j] for j in positions}, body.columns([column]), body.columns(positions)


def _code(name: str, code: object) -> int:
    with suppress(ValueError):
        if (number := float(str(code).replace(",", "."))) in range(1, 8):
            return int(number)
    raise ValueError(
        f"Series {name!r} has the unknown transformation code {code!r}; the codes are 1 to 7. Give it "
        "another code, or leave it out."
    )


def _transform_all(data: pd.DataFrame, codes: Mapping[Label, object]) -> pd.DataFrame:
    checked = {name: _code(name, codes[name]) for name in data}
    if isinstance(data.index, pd.PeriodIndex | pd.DatetimeIndex) or set(checked.values()) - {1, 4}:
        _check_rows(data.index)
    return pd.DataFrame({name: _transform(_levels(data[name]), code) for name, code in checked.items()})


def _levels(column: pd.Series) -> pd.Series:
    with suppress(TypeError, ValueError):
        if column.dtype.kind != "M":
            return column.astype(float)
    values = as_floats(column, f"Column {column.name!r} of data", column.index)
    return pd.Series(values, column.index, name=column.name)


def _check_rows(index: pd.Index) -> None:
    """A difference across a skipped or misplaced period would be silently wrong."""
    known = ("period", "datetime64", "datetime", "date", "empty")
    if index.inferred_type not in known and not isinstance(index, pd.RangeIndex):
        # Text, 197001 and 1970.25 are dates too.
        with suppress(ValueError):
            index = index_of_text(index)
    if index.inferred_type in (*known, "integer"):
        as_dates(index, "The data")
    elif len(index) > 1 and index.is_monotonic_decreasing:
        raise ValueError(f"The data run backwards, from {index[0]!r} to {index[-1]!r}. Use sort_index().")
    elif index.inferred_type not in ("floating", "timedelta64") or not index.is_monotonic_increasing:
        warn(
            DataWarning,
            f"The index of the data, which starts with {index[0]!r}, could not be read as dates, so the rows "
            "are taken as consecutive and oldest first. Make it a PeriodIndex to have that checked.",
        )


def _transform(levels: pd.Series, code: int) -> pd.Series:
    undefined = (levels <= 0) if code in (4, 5, 6) else (levels.iloc[:-1] == 0) & (code == 7)
    if undefined.any():
        date = undefined.idxmax()
        raise ValueError(
            f"Series {levels.name!r} is {levels[date]:g} at {date}, but its code {code} "
            f"{'divides by it' if code == 7 else 'takes the log'}. Give it another code, or leave it out."
        )
    if code in (1, 4):
        return _apply(levels, code)
    rows = np.flatnonzero(levels.notna())
    periods = _own_periods(levels.index, rows)
    own = pd.Series(levels.to_numpy()[rows], periods).reindex(range(periods.max(initial=0) + 1))
    values = np.full(len(levels), np.nan)
    values[rows] = _apply(own, code).to_numpy()[periods]
    if np.isnan(values).all() and (np.diff(periods) > 1).any():
        warn(
            DataWarning,
            f"Series {levels.name!r} has too few values in consecutive periods for its code {code}, so all "
            "of it is NaN. Transform it at its own frequency, or give it another code.",
        )
    return pd.Series(values, levels.index)


def _own_periods(index: pd.Index, rows: Integers) -> Integers:
    """Number the periods of a series that has values in these rows, such as quarters among months."""
    if len(rows) < 3 or np.median(np.diff(rows)) == 1:
        return rows
    # Months are not evenly spaced among days or weeks, nor are weeks among trading days.
    clocks = [rows] if np.diff(rows).min() > 1 else []
    if isinstance(index, Dated):
        dates = stamps(index)[rows].tz_localize(None)
        clocks += [dates.to_period(unit).asi8 for unit in ("W", "M")]
    for ticks in clocks:
        gaps = np.diff(ticks)
        if (step := np.gcd.reduce(gaps)) and gaps.min() == step:
            return (ticks - ticks[0]) // step
    return rows


def _apply(levels: pd.Series, code: int) -> pd.Series:
    if code == 7:
        return (levels / levels.shift() - 1).diff()
    values = np.log(levels) if code > 3 else levels
    for _ in range((code - 1) % 3):
        values = values.diff()
    return values


def _trim(data: pd.DataFrame) -> pd.DataFrame:
    complete = np.flatnonzero(data.notna().all(axis=1))
    if not len(complete):
        raise ValueError(f"No date has all the series; {data.count().idxmin()!r} has the fewest values.")
    return data.iloc[complete[0] : complete[-1] + 1]
