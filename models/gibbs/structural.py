"""The moves of the structural form, whose equations are independent. Each takes a range of equations."""

from ..kinds import Floats, Rng
from .callbacks import call_move
from .jit import kernel, move
from .loop import Arrays
from .record import record_norms
from .scratch import Work
from .state import Data, Priors, Regression, State
from .sweep import observe, regression_on, update_regression, write_squares


@kernel
def _equation(data: Data, priors: Priors, state: State, work: Work, i: int) -> Regression:
    model = regression_on(data, priors, state, work, i, 0, data.first[i + 1] - data.first[i])
    observe(model, data, state, data.y[i])
    return model


@move
def update_equations(equations: tuple[int, int], rng: Rng, arrays: Arrays, sweep: int) -> None:
    data, priors, state, work = arrays[:4]
    for i in range(*equations):
        model = _equation(data, priors, state, work, i)
        update_regression(rng, data, model, priors, state, work, sweep, True)
        call_move(data.moves.volatility, (rng, data, model, priors, state, work, 0.0))


@move
def measure_errors(equations: tuple[int, int], rng: Rng, arrays: Arrays, sweep: int) -> None:
    data, priors, state, work = arrays[:4]
    for i in range(*equations):
        write_squares(_equation(data, priors, state, work, i), data, arrays.squares[i])


@move
def record(own: tuple[tuple[int, int], Floats], rng: Rng, arrays: Arrays, draw: int) -> None:
    (data, priors, state, work), (equations, norms) = arrays[:4], own
    for i in range(*equations):
        record_norms(_equation(data, priors, state, work, i), norms[draw])
