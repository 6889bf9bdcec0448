"""Turn whatever container the user has into a checked table of floats."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..calendars import calendar_of, with_calendar
from ..kinds import Label, Table
from ..periods import check_order, describe, without_zone
from ..readers.frames import from_foreign
from ..spacing import stamps
from .matching import matching_rows


class CheckedTable(NamedTuple):
    """One argument of a builder."""

    argument: str
    values: NDArray[np.float64]
    names: tuple[str, ...]
    time: pd.Index
    indexed: bool
    """False for a bare array, whose rows take the dates of the other arguments."""
    calendar: str = ""

    @property
    def dates(self) -> pd.Index:
        """`time` as the user gave it, to read and print labels by."""
        return with_calendar(self.time, self.calendar)


def as_table(data: Table, argument: str, prefix: str, *, end: Label = None) -> CheckedTable:
    """Convert a frame, series, array or xarray object; unnamed columns become ``prefix0``, ``prefix1``...

    ``end`` is the last date of a fitted sample that the rows must line up with, across a change of clocks.
    """
    frame, indexed = as_frame(data, argument)
    names = _names(frame.columns, argument, prefix)
    dates = as_dates(frame.index, argument, end)
    values = np.empty(frame.shape)
    for j, name in enumerate(names):
        values[:, j] = as_floats(frame.iloc[:, j], f"Column {name!r} of {argument}", dates)
    return CheckedTable(argument, values, names, _plain(dates), indexed, calendar_of(dates))


def with_columns(table: CheckedTable, names: Sequence[str], prefix: str) -> CheckedTable:
    """Those columns, in that order. A table without names has them in that order."""
    if all(name in table.names for name in names):
        columns = [table.names.index(name) for name in names]
    elif table.names == tuple(f"{prefix}{j}" for j in range(len(names))):
        columns = list(range(len(names)))
    else:
        absent = [name for name in names if name not in table.names]
        raise ValueError(f"{table.argument} lacks the columns {absent}; it has {list(table.names)}.")
    return table._replace(values=table.values[:, columns], names=tuple(names))


def align(first: CheckedTable, second: CheckedTable) -> tuple[CheckedTable, CheckedTable]:
    """Give both tables one index, or say where theirs differ."""
    both = f"{first.argument} and {second.argument}"
    if first.indexed and second.indexed and not first.time.equals(second.time):
        rows = matching_rows(second.dates, first.dates, second.argument)
        in_second, in_first = rows >= 0, np.isin(np.arange(len(second.time)), rows)
        for one, other, shared in ((first, second, in_second), (second, first, in_first)):
            if not shared.all():
                raise ValueError(
                    f"{both} have different indexes: {describe(one.dates, int(shared.argmin()))} is in "
                    f"{one.argument} but not in {other.argument}. Select the same rows of both, for example "
                    f"with {first.argument}.align({second.argument}, join='inner', axis=0)."
                )
    if len(first.time) != len(second.time):
        raise ValueError(f"{both} must have as many rows, but have {len(first.time)} and {len(second.time)}.")
    dated = first if first.indexed else second
    time, calendar = dated.time, dated.calendar
    return first._replace(time=time, calendar=calendar), second._replace(time=time, calendar=calendar)


def check_finite(table: CheckedTable, *, allow_missing: bool = False) -> None:
    """Refuse infinities and, unless allowed, missing values."""
    problems = [(np.isinf(table.values), "is infinite", "Look for a division by zero or the log of zero.")]
    if not allow_missing:
        advice = (
            "Fill the gap or shorten the sample. Only a regression's response, and the series of models.var "
            "and models.tvp_var, may be missing."
        )
        problems.append((np.isnan(table.values), "is missing", advice))
    for found, what, advice in problems:
        if found.any():
            row, column = np.argwhere(found)[0]
            more = f" ({found.sum()} values in all)" if found.sum() > 1 else ""
            raise ValueError(
                f"Column {table.names[column]!r} of {table.argument} {what} at "
                f"{describe(table.dates, row)}{more}. {advice}"
            )


def constant_columns(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which columns vary by no more than rounding error."""
    spread = np.nanmax(values, axis=0) - np.nanmin(values, axis=0)
    return spread <= 64 * np.finfo(float).eps * np.nanmax(np.abs(values), axis=0)


def check_varies(table: CheckedTable, *, allow_one: bool = False, advice: str = "Drop it.") -> None:
    """Refuse constant columns; ``allow_one`` admits the user's own intercept."""
    for j in np.flatnonzero(constant_columns(table.values)):
        if allow_one and table.values[0, j] != 0:
            allow_one = False
            continue
        raise ValueError(
            f"Column {table.names[j]!r} of {table.argument} is constant from {describe(table.dates, 0)} "
            f"to {describe(table.dates, -1)}. {advice}"
        )


def as_frame(data: Table, argument: str) -> tuple[pd.DataFrame, bool]:
    """Any container as an unchecked frame, and whether its index is its own."""
    if isinstance(data, xr.Dataset | xr.DataArray):
        return _from_xarray(data, argument)
    if isinstance(data, pd.Series):
        return data.to_frame(), True
    if isinstance(data, pd.DataFrame):
        return data, True
    if isinstance(data, dict):
        return pd.DataFrame(data), any(isinstance(column, pd.Series) for column in data.values())
    if foreign := from_foreign(data, argument):
        return foreign
    if not isinstance(data, list | tuple) and not hasattr(data, "__array__"):
        raise TypeError(
            f"{argument} must be a DataFrame, a Series, an array or an xarray object, got "
            f"{type(data).__name__}. To read a file, use models.datasets.read_table."
        )
    if np.ndim(data) not in (1, 2):
        raise ValueError(
            f"{argument} must have one row a date and one column a series: got {np.shape(data)}."
        )
    array = data if isinstance(data, np.ndarray) else np.asarray(data, dtype=object)
    return pd.DataFrame(array, columns=getattr(data, "columns", None)), False


def _from_xarray(data: xr.Dataset | xr.DataArray, argument: str) -> tuple[pd.DataFrame, bool]:
    dims = list(data.sizes)
    if isinstance(data, xr.Dataset):
        if len(dims) != 1:
            raise ValueError(f"The variables of {argument} must share one dimension, time; found {dims}.")
        return data.reset_coords(drop=True).to_pandas(), dims[0] in data.indexes  # type: ignore[return-value]
    if len(dims) not in (1, 2):
        raise ValueError(f"{argument} must have a time dimension and at most one other; found {dims}.")
    dated = [
        dim
        for dim in dims
        if dim in ("time", "date") or isinstance(data.indexes.get(dim), pd.DatetimeIndex | pd.PeriodIndex)
    ]
    time = (dated or dims)[0]
    return pd.DataFrame(data.transpose(time, ...).to_pandas()), time in data.indexes


def _names(columns: pd.Index, argument: str, prefix: str) -> tuple[str, ...]:
    if list(columns) == list(range(len(columns))):
        return tuple(f"{prefix}{j}" for j in range(len(columns)))
    names = tuple(" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in columns)
    check_unique(names, argument)
    return names


def check_unique(names: tuple[str, ...], argument: str) -> None:
    """Refuse a name that occurs twice."""
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"The name {name!r} is a duplicate in {argument}. Rename or drop one column.")


def as_dates(index: pd.Index, argument: str, end: Label = None) -> pd.Index:
    """Check an index, and return it as periods, integers, or naive timestamps with any frequency."""
    dates = with_calendar(_storable(index, argument, end), calendar_of(index))
    check_order(dates, argument)
    return dates


def _plain(dates: pd.Index) -> pd.Index:
    return pd.Index(stamps(dates).to_numpy(), name="time")


def _storable(index: pd.Index, argument: str, end: Label) -> pd.Index:
    """Naive timestamps or integers, which netCDF can store."""
    index = stamps(index)
    if index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    if isinstance(index, pd.DatetimeIndex):
        return pd.DatetimeIndex(without_zone(index, argument, end).to_numpy(), name="time")
    if index.inferred_type in ("integer", "empty") and not index.hasnans:
        return pd.Index(index.to_numpy(dtype=np.int64), name="time")
    raise ValueError(
        f"The index of {argument} must hold dates, periods or integers, but starts with {index[0]!r}. "
        "Convert it with pd.to_datetime, or number the rows with reset_index(drop=True)."
    )


def as_floats(column: pd.Series, subject: str, time: pd.Index) -> NDArray[np.float64]:
    """The values of a column, or an error that points at the first that is no number."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        raise ValueError(f"{subject} holds dates. Make it the index with set_index.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise ValueError(f"{subject} is categorical. Turn it into dummies with pd.get_dummies.")
    cells = column.astype(object).where(column.notna(), np.nan).to_numpy()
    wrong = [row for row, cell in enumerate(cells) if not isinstance(cell, Real | Decimal | np.bool_)]
    if wrong:
        # One stray word turns a whole CSV column into text: point at the word.
        words = pd.to_numeric(pd.Series(cells[wrong]).astype(str), errors="coerce").isna().to_numpy()
        row = wrong[int(np.argmax(words))]
        what = "text" if isinstance(cells[row], str) else f"a {type(cells[row]).__name__}"
        raise ValueError(
            f"{subject} holds {what}, {cells[row]!r} at {describe(time, row)}, where real numbers are "
            "needed. Convert it with pd.to_numeric, or drop it."
        )
    return cells.astype(float)
