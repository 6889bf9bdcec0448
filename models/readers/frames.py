"""polars, Arrow and other tables without an index, through narwhals."""

import narwhals.stable.v2 as nw
import pandas as pd
import pyarrow as pa

from ..kinds import Table
from ..notices import DataWarning, warn
from .columns import is_dated
from .dates import WRITTEN, matches, parse_dates
from .layout import DATE_NAME


def from_foreign(data: Table, argument: str) -> tuple[pd.DataFrame, bool] | None:
    """A pandas frame with the column of dates as its index, and whether there is one. None for non-tables."""
    data = pa.table(data) if isinstance(data, pa.RecordBatch) else data
    table = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, nw.Series):
        return table.to_arrow().to_pandas().rename(table.name or None).to_frame(), False
    table = table.collect() if isinstance(table, nw.LazyFrame) else table
    if not isinstance(table, nw.DataFrame):
        return None
    frame = table.to_arrow().to_pandas(date_as_object=False)
    # Arrow remembers the index of a pandas frame.
    if frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame))):
        return frame, True
    dated = [name for name, column in frame.items() if _holds_dates(column)]
    if len(dated) > 1:
        raise ValueError(f"{argument} has several columns of dates: {dated}. Keep one.")
    if not dated:
        for name in [name for name, column in frame.items() if _may_hold_dates(column)]:
            warn(
                DataWarning,
                f"Column {name!r} of {argument} looks like dates but holds numbers, so it is used as a "
                "series. If it dates the rows, make it a column of dates or drop it.",
            )
        return frame, False
    frame = frame.set_index(dated[0])
    if frame.index.inferred_type == "string":
        try:
            frame.index = index_of_text(frame.index)
        except ValueError:
            raise ValueError(
                f"Column {dated[0]!r} of {argument} holds dates as text that is ambiguous or faulty. Make it "
                "a column of dates, or read the file with models.datasets.read_table."
            ) from None
    return frame, True


def index_of_text(labels: pd.Index) -> pd.Index:
    """Read labels as a file's dates are read."""
    return parse_dates(_text(labels), 0).time


def _text(labels: pd.Index | pd.Series) -> pa.Array:
    return pa.array([str(label).strip().removesuffix(".0") for label in labels], pa.string())


def _holds_dates(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    is_text = pd.api.types.is_string_dtype(column) and len(column) > 0
    return bool(is_text and matches(_text(column), WRITTEN).all())


def _may_hold_dates(column: pd.Series) -> bool:
    possible = column.dtype.kind in "iu" or DATE_NAME.fullmatch(str(column.name))
    return bool(possible) and is_dated(_text(column))
