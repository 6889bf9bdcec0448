"""Recognise how series were made from their levels, and undo that path by path."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..kinds import Floats, Table
from ..periods import describe
from .inputs import CheckedTable, as_table
from .matching import matching_rows

# The codes of McCracken and Ng as (what is differenced, how often).
_CODES = {
    1: ("level", 0),
    2: ("level", 1),
    3: ("level", 2),
    4: ("log", 0),
    5: ("log", 1),
    6: ("log", 2),
    7: ("growth", 1),
    "growth": ("growth", 0),
}
# Relative misfit up to which a transformation counts as recognised, and as confirmed when it is given.
_RECOGNISED, _CONFIRMED = 1e-6, 0.05


class Transformation(NamedTuple):
    """series = factor * differences of a base, which is the level, its logarithm or its growth rate."""

    base: str
    differences: int
    factor: float
    history: Floats
    """The levels up to the last fitted date, along the last axis."""

    @property
    def is_linear(self) -> bool:
        """Whether a known level restricts the series linearly."""
        return self.base != "growth"

    def base_over(self, dates: int) -> Floats:
        """The base at the last so many dates, and NaN before its first."""
        return np.r_[np.full(dates, np.nan), self._base()][-dates:]

    def completed(self, series: Floats) -> "Transformation":
        """With a history for each draw of the series (S, dates), in which missing levels follow from it."""
        first = max(len(self.history) - series.shape[1], int(np.isfinite(self.history).argmax()) + 2)
        holes = first + np.flatnonzero(np.isnan(self.history[first:]))
        if not len(holes):
            return self
        history = np.tile(self.history, (len(series), 1))
        for row in holes:
            before = self._replace(history=history[:, row - 2 : row])
            history[:, [row]] = before.undo(series[:, [row - len(self.history)]])
        return self._replace(history=history)

    def apply(self) -> Floats:
        """The transformed history."""
        return self.factor * np.diff(self._base(), self.differences)

    def undo(self, paths: Floats) -> Floats:
        """The levels that continue the history, given transformed paths (S, steps)."""
        values = self._continued(paths)
        if self.base == "growth":
            return self.history[..., -1:] * (1 + values).cumprod(axis=1)
        return np.exp(values) if self.base == "log" else values

    def linear(self, steps: int) -> tuple[Floats, Floats, Floats]:
        """The base's history, and the matrix and offsets (S or 1, steps) that turn a path into its future."""
        sums = np.linalg.matrix_power(np.tri(steps), self.differences)
        return self._base(), sums / self.factor, self._continued(np.zeros((1, steps)))

    def _continued(self, paths: Floats) -> Floats:
        values, base = paths / self.factor, self._base()
        for order in reversed(range(self.differences)):
            values = np.diff(base[..., -2:], order)[..., -1:] + values.cumsum(axis=1)
        return values

    def _base(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.base == "growth":
                return self.history[..., 1:] / self.history[..., :-1] - 1
            return np.log(self.history) if self.base == "log" else self.history


def find_transformations(
    data: CheckedTable, levels: Table, given: Mapping[str, Any] | None
) -> dict[int, Transformation]:
    """For each variable with a column in ``levels``, what turns that column into the fitted series."""
    if levels is None:
        if given is not None:
            raise ValueError("transformations needs levels, the untransformed series.")
        return {}
    table = as_table(levels, "levels", "y", end=data.time[-1])
    given = {} if given is None else dict(given)
    names = data.names if len(data.names) == len(table.names) == 1 else table.names
    for name in given.keys() - (set(names) & set(data.names)):
        raise ValueError(f"transformations names {name!r}, which must be in both levels and the model.")
    end = _rows_up_to(table, data.dates) if table.indexed else len(table.time)
    columns = dict(zip(names, table.values[:end].T, strict=True))
    others = [history for name, history in columns.items() if name not in data.names]
    found = {}
    for i, name in enumerate(data.names):
        if name in columns and np.isnan(data.values[:, i]).all():
            raise ValueError(
                f"{name!r} is an aggregate, and has no level at single dates. Leave it out of levels."
            )
        if name in given:
            transformation = _confirm(name, data.values[:, i], columns[name], given[name])
        else:
            transformation = _recognise(data.values[:, i], [columns[name]] if name in columns else others)
        if transformation is None and name in columns:
            raise ValueError(
                f"No transformation turns column {name!r} of levels into the series that was fitted. If "
                f"that was rounded, give the code and the factor, as in transformations={{{name!r}: "
                "(5, 400)}; otherwise leave the column out."
            )
        if transformation is not None:
            found[i] = transformation
    if not found:
        raise ValueError(f"No column of levels is the level of any of {list(data.names)}.")
    return found


def _rows_up_to(levels: CheckedTable, dates: pd.Index) -> int:
    """The number of rows up to the last fitted date. Counted back from there, they are the fitted dates."""
    rows = matching_rows(levels.dates, dates, "levels")
    if rows[-1] < 0:
        raise ValueError(f"levels must hold the last fitted date, {describe(dates, -1)}.")
    if len(absent := np.flatnonzero((rows < 0) & np.maximum.accumulate(rows >= 0))):
        raise ValueError(f"levels lacks the fitted date {describe(dates, absent[0])}. Add the row, with NaN.")
    return int(rows[-1]) + 1


def _confirm(name: str, fitted: Floats, history: Floats, given: Any) -> Transformation | None:
    code, factor = given if isinstance(given, tuple | list) else (given, 1.0)
    if code not in _CODES or not factor:
        raise ValueError(
            f"transformations[{name!r}] must be one of {list(_CODES)}, or such a code and a factor as in "
            f"(5, 400); got {given!r}."
        )
    transformation = Transformation(*_CODES[code], factor, history)
    ours, theirs = _overlap(transformation, fitted)
    if np.linalg.norm(ours - theirs) > _CONFIRMED * np.linalg.norm(theirs):
        raise ValueError(
            f"Column {name!r} of levels under the transformation {given!r} is not the series that was "
            "fitted. Check the code and the factor."
        )
    return transformation


def _recognise(fitted: Floats, histories: list[Floats]) -> Transformation | None:
    """The transformation of any of the histories that gives the fitted series, up to a factor."""
    least, best = _RECOGNISED, None
    for history, (base, differences) in product(histories, _CODES.values()):
        ours, theirs = _overlap(Transformation(base, differences, 1.0, history), fitted)
        if len(ours) >= 4 and ours.any() and theirs.any():
            factor = float(ours @ theirs / (ours @ ours))
            misfit = float(np.linalg.norm(factor * ours - theirs) / np.linalg.norm(theirs))
            if misfit < least:
                least, best = misfit, Transformation(base, differences, factor, history)
    return best


def _overlap(transformation: Transformation, fitted: Floats) -> tuple[Floats, Floats]:
    """The transformed history and the fitted series, at the dates where both have values."""
    ours = transformation.apply()[::-1][: len(fitted)]
    theirs = fitted[::-1][: len(ours)]
    both = np.isfinite(ours) & np.isfinite(theirs)
    return ours[both], theirs[both]
