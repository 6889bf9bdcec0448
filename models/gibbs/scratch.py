"""Room for the moves to work in, since kernels do not allocate.

The moves share it, which keeps it in the processor's cache. Each names the rows that it uses.
"""

import operator
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..kinds import Floats
from .jit import INTERPRETED
from .lanes import WIDTH
from .numba_internals import Context, Signature, Typed
from .state import aligned, round_up

ROWS = 8
"""The most that one named tuple may take. A move that another calls takes the rows after these."""


class Work(NamedTuple):
    """Nothing in it outlives a move, apart from `regression` and `information`."""

    regression: Floats  # Rows of T, for the `Regression` that is being updated.
    information: Floats  # Likewise.
    dates: Floats  # Rows of T.
    slots: Floats  # Rows of an equation's slots.
    both: Floats  # Rows of T + K + 8.
    table: Floats  # Flat, room for (4, T + 1, K) and for (4, T, 16).
    matrix: Floats  # Flat, room for (2 K, 2 K).
    pool: Floats  # (any, local parameters)
    entries: Floats  # Rows as long as the pool.
    trial: Floats  # (any, local parameters)


def make_work(n_dates: int, n_regressors: int, n_local: int = 1, n_hyper: int = 1) -> Work:
    dates, width = round_up(n_dates), round_up(n_regressors)
    return Work(
        regression=aligned(ROWS, dates),
        information=aligned(2 * width),
        dates=aligned(2 * ROWS, dates),
        slots=aligned(2 * ROWS, round_up(max(2 * width + WIDTH, n_hyper))),
        both=aligned(ROWS, dates + width + WIDTH),
        table=aligned(4 * (dates + 1) * max(width, 2 * WIDTH)),
        matrix=aligned((2 * width + WIDTH) ** 2),
        pool=aligned((2 * width + 1) * WIDTH, n_local),
        entries=aligned(4, (2 * width + 1) * WIDTH),
        trial=aligned(2 * width + WIDTH, n_local),
    )


def _compiled_rows(_: Context, names: types.Type, rows: types.Type) -> Typed:
    """`_plain_rows`, which Numba cannot compile as it is written."""
    count, row = len(names.instance_class._fields), rows.copy(ndim=1)
    assert count <= ROWS, "Kernels check no bounds."

    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        get = context.get_function(operator.getitem, row(rows, types.intp))
        views = [get(builder, (values[1], context.get_constant(types.intp, k))) for k in range(count)]
        return context.make_tuple(builder, signature.return_type, views)

    return types.NamedUniTuple(row, count, names.instance_class)(names, rows), generate


def _plain_rows(names: Any, rows: Floats) -> Any:
    return names(*rows[: len(names._fields)])


named_rows = _plain_rows if INTERPRETED else intrinsic(_compiled_rows)
"""``named_rows(names, rows)`` gives the first rows of a matrix as the named tuple `names`."""
