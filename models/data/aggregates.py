"""Series that are published less often than the VAR's dates, such as quarterly GDP among monthly data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..periods import describe, per_year
from ..spacing import last_month
from .inputs import CheckedTable

_KINDS = ("growth", "mean", "sum", "last")


class Aggregate(NamedTuple):
    """One variable's figures, each a weighted sum of its values up to the figure's row."""

    variable: int
    kind: str
    period: int
    figures: NDArray[np.float64]

    @property
    def weights(self) -> NDArray[np.float64]:
        """Oldest first. Growth is that of the period's geometric mean (Mariano and Murasawa 2003)."""
        if self.kind == "last":
            return np.ones(1)
        ones = np.ones(self.period)
        if self.kind == "growth":
            return np.convolve(ones, ones) / self.period
        return ones / self.period if self.kind == "mean" else ones

    def is_due(self, rows: Any) -> Any:
        """Whether a period ends at each of these rows of `figures`, or beyond them."""
        return (rows - np.flatnonzero(~np.isnan(self.figures))[-1]) % self.period == 0


def moving_sums(series: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Along the last axis, each up to its own date. NaN where one would begin before the series."""
    sums = np.full(series.shape, np.nan)
    sums[..., len(weights) - 1 :] = sliding_window_view(series, len(weights), axis=-1) @ weights
    return sums


def find_aggregates(table: CheckedTable, given: Any) -> tuple[Aggregate, ...]:
    """From an argument ``aggregate``. The period is the spacing of a column's values."""
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise TypeError(f"aggregate must be a mapping such as {{'GDPC1': 'growth'}}, got {given!r}.")
    if unknown := [name for name in given if name not in table.names]:
        raise ValueError(f"aggregate names {unknown}, which data lacks. It has {list(table.names)}.")
    found = []
    for i, name in enumerate(table.names):
        if name not in given:
            continue
        if not isinstance(kind := given[name], str) or kind not in _KINDS:
            raise ValueError(f"aggregate[{name!r}] must be one of {_KINDS}, got {kind!r}.")
        rows = np.flatnonzero(~np.isnan(table.values[:, i]))
        if (period := spacing(table.values[:, i])) == 1:
            at = rows[np.diff(rows).argmin()]
            raise ValueError(
                f"{name!r} is in aggregate, so it must have one value a period, at the period's last date, "
                f"and NaN between. Its values from {describe(table.dates, at)} on are not spaced so."
            )
        _check_calendar(table, rows[0], period, name)
        found.append(Aggregate(i, kind, period, table.values[:, i]))
    return tuple(found)


def spacing(values: NDArray[np.float64]) -> int:
    """The longest period at whose ends alone the series has values."""
    return int(np.gcd.reduce(np.diff(np.flatnonzero(~np.isnan(values)))))


def _check_calendar(table: CheckedTable, row: int, period: int, name: str) -> None:
    """A figure that is dated at the start of its quarter would be taken for that of the months before."""
    time = table.time
    if not isinstance(time, pd.DatetimeIndex) or (count := per_year(time)) not in (2, 4, 12):
        return
    assert count
    step = int(12 // count)
    months = period * step
    if 12 % months == 0 and (time[row].month - 1 - last_month(table.dates)) % months < months - step:
        raise ValueError(
            f"{name!r} has a value at {describe(table.dates, row)}, which is not the last date of its "
            f"{months} months. Move its values there, for example with "
            "series.set_axis(series.index.asfreq('M')) on quarterly periods. For fiscal periods among "
            "months, number the rows with reset_index(drop=True)."
        )
