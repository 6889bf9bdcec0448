"""The moves of the reduced form."""

from ..kinds import Floats, Rng
from .callbacks import call_move
from .jit import move
from .loop import Arrays
from .record import record_norms
from .shocks import Shocks, couple, pass_on, refresh
from .sweep import observe, paths_are_due, regression_on, update_regression, write_squares
from .trades import call_trade


@move
def update_equations(shocks: Shocks, rng: Rng, arrays: Arrays, sweep: int) -> None:
    data, priors, state, work = arrays[:4]
    for i in range(len(data.y)):  # Each equation's moves rest on the errors of the later ones.
        refresh(data, priors, state, work, i, shocks)
    for i in range(len(data.y)):
        if i + 1 < len(data.y):
            if data.moves.trade and paths_are_due(data, data.n_common, sweep):
                call_trade(data.moves.trade, (rng, data, priors, state, work, i, shocks))
            model = couple(data, priors, state, work, i, shocks)
            update_regression(rng, data, model, priors, state, work, sweep, True)
            model = pass_on(data, priors, state, work, i, shocks)
        else:  # No later equation takes its residual, so all its terms can move together.
            model = regression_on(data, priors, state, work, i, 0, data.n_common + i)
            observe(model, data, state, data.y[i])
        if len(model.x):
            update_regression(rng, data, model, priors, state, work, sweep, True)
        call_move(data.moves.volatility, (rng, data, model, priors, state, work, 0.0))


@move
def measure_errors(shocks: Shocks, rng: Rng, arrays: Arrays, sweep: int) -> None:
    data, priors, state, work = arrays[:4]
    for i in range(len(data.y)):
        write_squares(refresh(data, priors, state, work, i, shocks), data, arrays.squares[i])


@move
def record(own: tuple[Shocks, Floats], rng: Rng, arrays: Arrays, draw: int) -> None:
    (data, priors, state, work), (shocks, norms) = arrays[:4], own
    for i in range(len(data.y)):
        record_norms(refresh(data, priors, state, work, i, shocks), norms[draw])
    for i in range(len(data.y)):
        record_norms(couple(data, priors, state, work, i, shocks), norms[draw])
