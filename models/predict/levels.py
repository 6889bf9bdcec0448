"""Undo differences and logarithms, path by path."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..data.design import Design, Floats
from ..data.inputs import as_table
from ..data.periods import describe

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
    """The levels up to the last fitted date."""

    def apply(self) -> Floats:
        """The transformed history."""
        return self.factor * np.diff(self._base(), self.differences)

    def undo(self, paths: Floats) -> Floats:
        """The levels that continue the history, given transformed paths (S, steps)."""
        values, base = paths / self.factor, self._base()
        for order in reversed(range(self.differences)):
            values = np.diff(base, order)[-1] + values.cumsum(axis=1)
        if self.base == "growth":
            return self.history[-1] * (1 + values).cumprod(axis=1)
        return np.exp(values) if self.base == "log" else values

    def _base(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.base == "growth":
                return self.history[1:] / self.history[:-1] - 1
            return np.log(self.history) if self.base == "log" else self.history


def find_transformations(
    design: Design, levels: Any, given: Mapping[str, Any] | None
) -> dict[int, Transformation]:
    """For each variable with a column in ``levels``, what turns that column into the fitted series."""
    table, given = as_table(levels, "levels", "y"), dict(given or {})
    names = design.variables if len(design.variables) == len(table.names) == 1 else table.names
    if not set(names) & set(design.variables):
        raise ValueError(f"levels has no column named like a variable of the model: {design.variables}.")
    for name in given.keys() - (set(names) & set(design.variables)):
        raise ValueError(f"transformations names {name!r}, which must be in both levels and the model.")
    end = table.time.get_indexer(design.time[-1:])[0] + 1 if table.indexed else len(table.time)
    if not end:
        raise ValueError(f"levels must hold the last fitted date, {describe(design.time, -1)}.")
    found = {}
    for i, name in enumerate(design.variables):
        if name in names:
            found[i] = _find(name, design.y[:, i], table.values[:end, names.index(name)], given.get(name))
            if not np.isfinite(found[i].undo(np.zeros((1, 1)))).all():
                raise ValueError(
                    f"Column {name!r} of levels is missing at or just before {describe(design.time, -1)}, "
                    "where the forecast starts. Fit up to the last date that has a value."
                )
    return found


def _find(name: str, fitted: Floats, history: Floats, given: Any) -> Transformation:
    if given is not None:
        code, factor = given if isinstance(given, tuple | list) else (given, 1.0)
        if code not in _CODES or not factor:
            raise ValueError(
                f"transformations[{name!r}] must be one of {list(_CODES)}, or such a code and a factor "
                f"as in (5, 400); got {given!r}."
            )
        transformation = Transformation(*_CODES[code], factor, history)
        ours, theirs = _overlap(transformation, fitted)
        if np.linalg.norm(ours - theirs) > _CONFIRMED * np.linalg.norm(theirs):
            raise ValueError(
                f"Column {name!r} of levels under the transformation {given!r} is not the series that was "
                "fitted. Check the code and the factor."
            )
        return transformation
    candidates = []
    for base, differences in _CODES.values():
        ours, theirs = _overlap(Transformation(base, differences, 1.0, history), fitted)
        if len(ours) >= 4 and ours.any() and theirs.any():
            factor = ours @ theirs / (ours @ ours)
            misfit = np.linalg.norm(factor * ours - theirs) / np.linalg.norm(theirs)
            candidates.append((misfit, Transformation(base, differences, factor, history)))
    misfit, best = min(candidates, key=lambda candidate: candidate[0], default=(np.inf, None))
    if best is None or misfit > _RECOGNISED:
        raise ValueError(
            f"No transformation turns column {name!r} of levels into the series that was fitted. If that "
            f"was rounded, give the code and the factor, as in transformations={{{name!r}: (5, 400)}}; "
            "otherwise leave the column out."
        )
    return best


def _overlap(transformation: Transformation, fitted: Floats) -> tuple[Floats, Floats]:
    """The transformed history and the fitted series, at the dates where both have values."""
    ours = transformation.apply()[::-1][: len(fitted)]
    theirs = fitted[::-1][: len(ours)]
    both = np.isfinite(ours) & np.isfinite(theirs)
    return ours[both], theirs[both]
