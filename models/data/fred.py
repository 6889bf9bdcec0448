"""FRED-QD and FRED-MD (McCracken and Ng), and their transformation codes."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .cells import Grid, read_cells
from .dates import parse_dates
from .inputs import as_time
from .numerals import Cell, Column, as_text, parse_numbers
from .table import column_of, naming, select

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
        Whether to cut the dates at either end on which a series is missing, so that the result can go
        straight into a VAR. Default: only when ``series`` is given.

    Returns
    -------
    pandas.DataFrame
        One column a series, on a ``PeriodIndex``.

    Examples
    --------
    >>> data = models.datasets.read_fred("fred-qd.csv", series="medium").loc[:"2017Q4"]  # doctest: +SKIP
    """
    with naming(path):
        codes, columns, body = _read(path, series)
        data = pd.DataFrame(parse_numbers(columns), index=parse_dates(column_of(body, 0)))
        if isinstance(transform, Mapping):
            if unknown := [name for name in transform if name not in codes]:
                raise ValueError(f"transform names {unknown}, which are not among the series read.")
            data = _transform_all(data, {**codes, **transform})
        elif transform:
            data = _transform_all(data, codes)
        return _trim(data) if trim or (trim is None and series is not None) else data


def fred_codes(path: str | PathLike[str], *, series: str | Sequence[str] | None = None) -> pd.Series:
    """Read the transformation code of each series of FRED-QD or FRED-MD.

    Parameters
    ----------
    path, series
        As in `read_fred`.

    Examples
    --------
    >>> models.datasets.fred_codes("fred-qd.csv", series="small").to_dict()  # doctest: +SKIP
    {'GDPC1': 5, 'GDPCTPI': 6, 'FEDFUNDS': 2}
    """
    with naming(path):
        codes = _read(path, series)[0]
        return pd.Series({name: _code(name, code) for name, code in codes.items()}, name="code")


def transform(data: pd.DataFrame, codes: int | Mapping[str, int] | pd.Series) -> pd.DataFrame:
    """Transform series by the codes of McCracken and Ng.

    Parameters
    ----------
    data
        Levels, one row a period, oldest first.
    codes
        One code for all columns, or one for each. 1: level; 2: difference; 3: second difference; 4: log;
        5: difference of the log; 6: second difference of the log; 7: difference of the growth rate.

    Returns
    -------
    pandas.DataFrame
        The same rows and columns. The first one or two rows of a differenced series are missing.

    Examples
    --------
    >>> levels = models.datasets.us_macro(transform=False)
    >>> data = models.datasets.transform(levels, {"realgdp": 5, "cpi": 6, "tbilrate": 2}).dropna()
    """
    by_name = dict(codes.items()) if hasattr(codes, "items") else dict.fromkeys(data.columns, codes)
    if absent := [name for name in data.columns if name not in by_name]:
        raise ValueError(f"codes has no code for {absent}. Use 1 to leave a series as it is.")
    return _transform_all(data, by_name)


def _read(
    path: str | PathLike[str], series: str | Sequence[str] | None
) -> tuple[dict[str, Cell], dict[str, Column], Grid]:
    grid = read_cells(path)
    labels = {line: as_text(row[0]).lower().rstrip(": ") for line, row in grid.items()}
    extra = [line for line, label in labels.items() if label in ("factors", "transform")]
    code_lines = [line for line in extra if labels[line] == "transform"]
    above = [line for line in grid if extra and line < extra[0]]
    if len(code_lines) != 1 or not above:
        raise ValueError(
            "FRED-QD and FRED-MD have a line of names and, under it, one line that starts with 'transform'; "
            "this file does not. Read other files with read_table."
        )
    names = {j: as_text(name) for j, name in enumerate(grid[above[-1]]) if j > 0}
    if isinstance(series, str) and series in _SETS:
        series = _SETS[series].split(",")
    body = {line: row for line, row in grid.items() if line > extra[-1]}
    if not body:
        raise ValueError("There are no data under the transformation codes.")
    columns = select(names, body, series)
    codes = {name: grid[code_lines[0]][j] for j, name in names.items()}
    return {name: codes[name] for name in columns}, columns, body


def _code(name: str, code: Any) -> int:
    with suppress(ValueError):
        if (number := float(str(code).replace(",", "."))) in range(1, 8):
            return int(number)
    raise ValueError(
        f"Series {name!r} has the unknown transformation code {code!r}; the codes are 1 to 7. Give it "
        "another code, or leave it out."
    )


def _transform_all(data: pd.DataFrame, codes: Mapping[Any, Any]) -> pd.DataFrame:
    # A difference across a skipped or misplaced period would be silently wrong.
    if isinstance(data.index, pd.PeriodIndex | pd.DatetimeIndex):
        as_time(data.index, "The data")
    return pd.DataFrame(
        {name: _transform(data[name].astype(float), _code(name, codes[name])) for name in data}
    )


def _transform(levels: pd.Series, code: int) -> pd.Series:
    undefined = (levels <= 0) if code in (4, 5, 6) else (levels.iloc[:-1] == 0) & (code == 7)
    if undefined.any():
        date = undefined.idxmax()
        raise ValueError(
            f"Series {levels.name!r} is {levels[date]:g} at {date}, but its code {code} "
            f"{'divides by it' if code == 7 else 'takes the log'}. Give it another code, or leave it out."
        )
    if code == 7:
        return (levels / levels.shift() - 1).diff()
    values: Any = np.log(levels) if code > 3 else levels
    for _ in range((code - 1) % 3):
        values = values.diff()
    return values


def _trim(data: pd.DataFrame) -> pd.DataFrame:
    complete = np.flatnonzero(data.notna().all(axis=1))
    if not len(complete):
        raise ValueError(f"No date has all the series; {data.count().idxmin()!r} has the fewest values.")
    return data.iloc[complete[0] : complete[-1] + 1]
