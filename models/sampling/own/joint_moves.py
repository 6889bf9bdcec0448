"""Arrange the components and effects that share observations as one regression."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...gibbs.loop import Call, blank_arrays
from ...gibbs.state import aligned
from ...kinds import Flags, Floats, Integers
from .coefficient_moves import CoefficientMoves, new_equation
from .effect_moves import AllEffects
from .kernels import Joint, Member, move_jointly
from .probes import Slopes, regressors, rows_by_date

_MOST_ELEMENTS = 32  # Of effects, since the cost grows with the square of the number of columns.
_NO_DATES = np.zeros(0, np.int64)


def joint_calls(components: Sequence[CoefficientMoves], effects: AllEffects) -> list[Call]:
    """A regression for each set of components that overlap, and for each calendar of their paths."""
    if len(components) < 2 and not (effects.blocks and any(moves.drifting for moves in components)):
        return []
    used = np.array([moves.slopes.x.any(axis=1) for moves in components])
    count, labels = connected_components(used @ used.T)
    calls = []
    for label in range(count):
        members = [moves for moves, own in zip(components, labels, strict=True) if own == label]
        calendars = _calendars([moves for moves in members if moves.drifting])
        if len(members) == 1 and not calendars:  # Its own moves integrate the effects out.
            continue
        elements, columns = _effect_columns(effects, used[labels == label].any(axis=0))
        if len(members) > 1 or len(elements):
            for paths in calendars or [[]]:
                calls.append(Call(move_jointly, _joint(members, paths, effects.value, elements, columns)))
    return calls


def _calendars(components: list[CoefficientMoves]) -> list[list[CoefficientMoves]]:
    """Paths can go through one filter if every observation reads them at the same date."""

    def agree(one: CoefficientMoves, other: CoefficientMoves) -> bool:
        both = one.slopes.x.any(axis=1) & other.slopes.x.any(axis=1)
        return one.n_dates == other.n_dates and np.array_equal(one.slopes.date[both], other.slopes.date[both])

    calendars: list[list[CoefficientMoves]] = []
    for moves in components:
        for calendar in calendars:
            if all(agree(moves, other) for other in calendar):
                calendar.append(moves)
                break
        else:
            calendars.append([moves])
    return calendars


def _effect_columns(effects: AllEffects, used: Flags) -> tuple[Integers, Floats]:
    """The elements of the smallest effects and their regressors, or none if they miss the `used` rows."""
    elements, columns = [_NO_DATES], [np.zeros((len(used), 0))]
    for block, start in sorted(
        zip(effects.blocks, effects.starts, strict=True), key=lambda p: p[0].value().size
    ):
        if sum(map(len, elements)) + (size := block.value().size) <= _MOST_ELEMENTS:
            elements.append(start + np.arange(size))
            columns.append(block.slopes.matrix(size).toarray())
    x = np.hstack(columns)
    kept = x.any(axis=0) & x[used].any()
    return np.concatenate(elements)[kept], x[:, kept]


def _joint(
    components: list[CoefficientMoves],
    paths: list[CoefficientMoves],
    value: Floats,
    elements: Integers,
    columns: Floats,
) -> Joint:
    """Of the `paths`, and of the other components' constant parts."""
    x = np.hstack([*(moves.slopes.x for moves in components), columns])
    date, size, n_dates = np.zeros(len(x), np.int64), x.shape[1], paths[0].n_dates if paths else 1
    for moves in paths:
        date = np.where(moves.slopes.x.any(axis=1), moves.slopes.date, date)
    slopes, levels = Slopes(x, date), np.arange(size)
    rows = rows_by_date(slopes, levels, n_dates, 0.0)
    arrays = blank_arrays(1)
    state = arrays.state._replace(z=aligned(2 * size), log_prior_variance=aligned(2 * size))
    state.log_prior_variance[:] = -np.inf  # So a column has no drift unless its component brings one.
    equation = new_equation(
        arrays._replace(state=state),
        rows,
        regressors(slopes, levels, rows),
        (levels, size + levels if paths else None),
        lambda unit: aligned(size, 1, len(unit)),
        ["jointly", "paths"] if paths else ["jointly"],
    )
    members, first = [], 0
    for moves in components:
        (own,) = moves.equations
        by_date = own.by_date if moves in paths else _NO_DATES
        members.append(Member(first, own.arguments.model, moves.state, own.rows.date, by_date))
        first += moves.slots.n
    period = 1 + size // 24 + 3 * bool(paths)  # So that it costs about as much as the other moves.
    by_date = rows.date.searchsorted(np.arange(n_dates))
    return Joint(equation, rows.date, by_date, tuple(members), value, elements, period)
