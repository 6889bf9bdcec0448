"""Read the arguments by which a user says what coefficients are: their shape, columns and groups."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ..data.inputs import as_frame, as_table, check_finite
from ..kinds import Floats, Integers, Label, Table

SIGNED = "{}_signed"
"""The name of what a positive variable is the absolute value of."""


def lengths_of(dims: Sequence[str]) -> tuple[int, ...]:
    """The lengths of dims of the model in context."""
    model = pm.modelcontext(None)
    for dim in dims:
        if dim not in model.coords:
            raise ValueError(f"The model has no dim {dim!r}. Pass it in pm.Model(coords=...).")
    return tuple(
        int(model.dim_lengths[dim].eval()) if model.coords[dim] is None else len(model.coords[dim])
        for dim in dims
    )


def shape_of(name: str, dims: Sequence[str] | None, shape: int | Sequence[int] | None) -> tuple[int, ...]:
    if (dims is None) == (shape is None):
        raise TypeError(f"Give either dims or shape for {name!r}.")
    lengths = lengths_of(dims) if dims is not None else tuple(np.ravel(np.asarray(shape)).tolist())
    if not all(isinstance(length, int) for length in lengths):
        raise TypeError(f"The shape of {name!r} must hold whole numbers, got {shape!r}.")
    if min(lengths, default=0) < 1:
        raise ValueError(f"{name!r} needs at least one coefficient, got the shape {lengths}.")
    return lengths


def _axis(
    given: Collection[Label], subject: str, lengths: tuple[int, ...], labels: list[Sequence[Label] | None]
) -> int:
    """The axis that has the `given` labels, or else the first of their length."""
    for axis, own in enumerate(labels):
        if own is not None and len(own) == len(given) and set(own) == set(given):
            return axis
    if len(given) not in lengths:
        raise ValueError(f"{subject}, but the coefficients have the shape {lengths}.")
    return lengths.index(len(given))


def _along(values: Any, axis: int, lengths: tuple[int, ...]) -> Any:
    others = tuple(k for k in range(len(lengths)) if k != axis)
    return np.broadcast_to(np.expand_dims(values, others), lengths).copy()


def units_of(X: Table, name: str, lengths: tuple[int, ...], labels: list[Sequence[Label] | None]) -> Floats:
    """One over each column's standard deviation. A constant column has its own size in the place of that."""
    frame, _ = as_frame(X.eval() if hasattr(X, "owner") else X, "X")
    table = as_table(frame.reset_index(drop=True), "X", "x")
    check_finite(table)
    columns = list(frame.columns)
    axis = _axis(columns, f"The X of {name!r} has {len(columns)} columns", lengths, labels)
    if (own := labels[axis]) is not None and set(own) == set(columns) and list(own) != columns:
        raise ValueError(
            f"The X of {name!r} has the columns {columns}, but the dim has them in the order {list(own)}. A "
            "product such as X @ beta goes by position, so give both the same order."
        )
    values = table.values
    spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.abs(values[0]))
    return _along(1 / np.where(spread > 0, spread, 1.0), axis, lengths)


def group_numbers(
    groups: Any, name: str, lengths: tuple[int, ...], labels: list[Sequence[Label] | None]
) -> tuple[Integers, list[Label]]:
    """Each coefficient's, and the groups' labels in the order of their first members."""
    if isinstance(groups, Mapping) or (
        isinstance(groups, pd.Series) and not isinstance(groups.index, pd.RangeIndex)
    ):
        keys = list(groups.keys())
        axis = _axis(keys, f"The groups of {name!r} have {len(keys)} keys", lengths, labels)
        if absent := [label for label in labels[axis] or range(lengths[axis]) if label not in keys]:
            raise ValueError(f"The groups of {name!r} lack the coefficients {absent}.")
        given = np.array([groups[label] for label in labels[axis] or range(lengths[axis])], object)
    else:
        given = np.array(groups, object)
        if given.shape != lengths and given.ndim != 1:
            raise ValueError(f"The groups of {name!r} need a label for each coefficient, got {groups!r}.")
        axis = _axis(
            given, f"The groups of {name!r} have {len(given)} labels", lengths, [None] * len(lengths)
        )
    given = given if given.shape == lengths else _along(given, axis, lengths)
    number, names = pd.factorize(given.ravel())
    if (number < 0).any() or len(names) < 2:
        raise ValueError(
            f"The groups of {name!r} need at least two different labels, and none that is missing."
        )
    return number.reshape(lengths), list(names)
