"""One equation as a regression, and the order of the moves on it."""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .callbacks import call_move
from .integrated import FREE, HELD, IF_ABSORBED
from .jit import kernel, needs_compiler, step
from .lanes import WIDTH, copy, load, store
from .linalg import fill
from .regression import add_fit
from .scratch import Work, named_rows
from .state import Data, Priors, Regression, State
from .volatility import set_weight


class _Rows(NamedTuple):
    residual: Floats
    weight: Floats
    coupling: Floats
    gap: Floats
    lean: Floats


@kernel
def regression_on(
    data: Data, priors: Priors, state: State, work: Work, i: int, start: int, stop: int
) -> Regression:
    """Columns `start` to `stop` of equation `i`, uncoupled. The caller fills in the residual and weight."""
    low, high, rows = data.first[i] + start, data.first[i] + stop, named_rows(_Rows, work.regression)
    fill(rows.coupling, 0.0, len(rows.coupling))
    fill(rows.gap, 0.0, len(rows.gap))
    fill(rows.lean, 0.0, len(rows.lean))
    return Regression(
        i,
        data.x[start:stop],
        state.paths[low:high],
        priors.level_slot[low:high],
        priors.drift_slot[low:high],
        rows.residual,
        rows.weight,
        rows.coupling,
        rows.gap,
        rows.lean,
        work.information,
        data.n_dates,
        data.drifting,
        state.steps[low:high] if state.steps.shape[1] > 1 else state.steps,
    )


@kernel
def observe(model: Regression, data: Data, state: State, y: Floats) -> None:
    """Set the residual and weight of a regression on `y` with the equation's own error variance."""
    i = model.equation
    set_weight(model.weight, state.log_variance[i], data.precision[i], data.rounding[i])
    copy(model.residual, y)
    add_fit(model.residual, model, state.z, state.log_prior_variance, -1.0)


@step
def paths_period(size: int) -> int:
    """Of the draws of all paths at once, for `size` regressors."""
    return 4 if size <= 32 else 8


@step
def paths_are_due(data: Data, size: int, sweep: int) -> bool:
    """In any state. Without a persistent series, the other turns pay only if drift has absorbed the noise."""
    return sweep % (paths_period(size) * (1 if data.persistent else 8)) == 0


@needs_compiler
@step
def update_regression(
    rng: Rng,
    data: Data,
    model: Regression,
    priors: Priors,
    state: State,
    work: Work,
    sweep: int,
    with_volatility: bool,
    joint_period: int = 1,
) -> None:
    """One sweep over the coefficients and their prior. The O(T K^2) moves take turns.

    `with_volatility` says that the volatility may be moved along with the paths. Constant coefficients are
    drawn jointly once in `joint_period` sweeps.
    """
    moves, drifting, size = data.moves, model.drifting, len(model.x)
    both, anyway = drifting or size <= 64, paths_are_due(data, size, sweep)
    volatility = (FREE if anyway else IF_ABSORBED) if with_volatility else HELD
    turn = sweep % paths_period(size) == 0 if with_volatility else anyway
    for address, setting, due in (  # In a loop, since each call of a move is slow to compile.
        (moves.paths, volatility, drifting and turn),
        (moves.each if drifting else moves.constants, float(sweep), True),
        (moves.jointly, 0.0, sweep % 8 == 1 if drifting else sweep % joint_period == 0),
        (moves.scales, 0.2, both or sweep % 2 == 0),
        (moves.scales, np.inf, both or sweep % 2 == 1),
    ):
        if due:
            call_move(address, (rng, data, model, priors, state, work, setting))


@kernel
def write_squares(model: Regression, data: Data, out: Floats) -> None:
    """A regression's row of `Arrays.squares`."""
    observed, precision = data.observed[model.equation], data.precision[model.equation]
    for t in range(0, len(out), WIDTH):
        weight = lanes.where_less(0.0, load(observed, t), load(model.weight, t) / load(precision, t), 0.0)
        store(out, t, weight * load(model.residual, t) * load(model.residual, t))
