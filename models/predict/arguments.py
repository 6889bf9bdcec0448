"""Checks of the arguments that the functions of a fitted model share."""

import math
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
import pandas as pd

from ..checks import check_count
from ..data.design import Design
from ..data.inputs import CheckedTable, as_table, check_finite, with_columns
from ..data.matching import rows_after
from ..kinds import Floats, Table
from ..periods import describe, extended
from ..sampling.memory import available_bytes


def whole_number(value: int, argument: str, least: int = 1) -> int:
    """Refuse anything but an integer of at least ``least``."""
    check_count(value, argument, least)
    return int(value)


def choose(names: object, known: Sequence[str], argument: str) -> list[int]:
    """Positions in ``known`` of one name, several, or all of them for None."""
    if names is None:
        return list(range(len(known)))
    chosen = [str(name) for name in ([names] if np.isscalar(names) else cast(Iterable[object], names))]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"{argument} must hold at least one name and none twice, got {chosen}.")
    for name in chosen:
        if name not in known:
            raise ValueError(f"{argument} names {name!r}, which is not among {list(known)}.")
    return [known.index(name) for name in chosen]


def check_memory(shape: Sequence[int], advice: str) -> None:
    """Refuse an array of floats that will not fit."""
    needed, free = 8 * math.prod(shape), available_bytes()
    if needed > free:
        raise MemoryError(f"The result needs {needed / 1e9:.1f} GB and {free / 1e9:.1f} GB is free. {advice}")


def future_rows(
    design: Design, data: Table, argument: str, names: Sequence[str], prefix: str, fitted: Floats
) -> CheckedTable:
    """The columns ``names`` of a table from the first date after the sample on.

    A dated table is matched by date, may begin earlier, and comes back dated as a forecast is. One without
    dates begins there, unless it holds ``fitted``, the sample's values of those columns. One without names
    has the model's order.
    """
    table = with_columns(as_table(data, argument, prefix, end=design.time[-1]), names, prefix)
    # Rows numbered from zero are as good as undated: the numbers need not be those of the fit.
    numbered = table.time.equals(pd.RangeIndex(len(table.time)))
    ends = _ends_of_sample(table.values, fitted) if numbered else []
    if len(ends) == 1 or not len(table.time):
        first = ends[0] if ends else 0
    elif numbered and not (table.indexed and _continues(table.time, design.time)):
        first = _agreed_start(table, ends)
    else:
        first, time = rows_after(table.dates, design.dates, argument)
        return table._replace(values=table.values[first:], time=time, calendar=design.calendar)
    return table._replace(values=table.values[first:], time=table.time[first:])


def _continues(numbers: pd.Index, time: pd.Index) -> bool:
    """Whether row numbers reach the end of a sample whose rows are numbered one by one too."""
    return not isinstance(time, pd.DatetimeIndex) and time[-1] - time[-2] == 1 and time[-1] in numbers


def _ends_of_sample(values: Floats, fitted: Floats) -> list[int]:
    """The row after each stretch of ``values`` that repeats the sample."""
    size, tolerance = len(fitted), 1e-6 * np.nanmax(np.abs(fitted), axis=0)
    return [
        end
        for end in range(size, len(values) + 1)
        if (np.isnan(fitted) | (np.abs(values[end - size : end] - fitted) <= tolerance)).all()
    ]


def _agreed_start(table: CheckedTable, ends: list[int]) -> int:
    """Seasonal dummies repeat the sample in several places, but go on alike after each."""
    for end in ends[1:]:
        if not np.array_equal(table.values[end:], table.values[ends[0] :][: len(table.time) - end], True):
            raise ValueError(
                f"{table.argument} has no dates and holds the fitted rows in more than one place, so it is "
                "unclear where the future starts. Pass the rows after the sample alone."
            )
    return ends[0] if ends else 0


def future_exog(design: Design, exog: Table, steps: int) -> Floats:
    """The intercept and the exogenous regressors (steps, .) at the dates after the sample."""
    ones = np.ones((steps, int(design.intercept)))
    if not design.exog_names:
        if exog is not None:
            raise ValueError("exog was given, but the model has no exogenous regressors. Leave it out.")
        return ones
    if exog is None:
        raise ValueError(
            f"The model has the regressors {list(design.exog_names)}: pass their values for the "
            f"{steps} periods from {describe(extended(design.dates, 1), -1)} as exog=."
        )
    fitted = design.X[:, design.intercept : design.intercept + len(design.exog_names)]
    table = future_rows(design, exog, "exog", design.exog_names, "x", fitted)
    if len(table.time) < steps:
        raise ValueError(
            f"exog has {len(table.time)} rows after the sample, which ends at {describe(design.dates, -1)}, "
            f"but {steps} are needed."
        )
    table = table._replace(values=table.values[:steps])
    check_finite(table)
    return np.hstack([ones, table.values])
