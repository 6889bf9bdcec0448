"""The sampler for the reduced form."""

from ..kinds import Rng
from .callbacks import call_move
from .gaps import Gaps, update_gaps
from .jit import entry, kernel
from .lanes import copy
from .record import Draws, Units, record_equation, record_norms
from .scratch import Work
from .shocks import Shocks, couple, pass_on, refresh
from .state import Data, Priors, State
from .sweep import observe, paths_are_due, regression_on, update_regression
from .tails import update_tails
from .trades import call_trade


@kernel
def _begin(
    rng: Rng, data: Data, priors: Priors, state: State, work: Work, shocks: Shocks, learn: bool
) -> None:
    """All equations' scales come first, since each equation's moves rest on those of the later ones."""
    for i in range(len(data.y)):
        model = refresh(data, priors, state, work, i, shocks)
        update_tails(rng, data, state, work, model, learn)
        copy(shocks.weight[i], model.weight)


@entry
def run_reduced(
    rng: Rng,
    data: Data,
    priors: Priors,
    state: State,
    work: Work,
    units: Units,
    out: Draws,
    gaps: Gaps,
    shocks: Shocks,
    sweep: int,
    thin: int,
) -> None:
    """Advance all equations by `thin` sweeps for each draw in `out`."""
    for draw in range(len(out.value)):
        for number in range(sweep + draw * thin, sweep + (draw + 1) * thin):
            _begin(rng, data, priors, state, work, shocks, True)
            for i in range(len(data.y)):
                if i + 1 < len(data.y):
                    if data.moves.trade and paths_are_due(data, data.n_common, number):
                        call_trade(data.moves.trade, (rng, data, priors, state, work, i, shocks))
                    model = couple(data, priors, state, work, i, shocks)
                    update_regression(rng, data, model, priors, state, work, number, True)
                    model = pass_on(data, priors, state, work, i, shocks)
                else:  # No later equation takes its residual, so all its terms can move together.
                    model = regression_on(data, priors, state, work, i, 0, data.n_common + i)
                    observe(model, data, state, data.y[i])
                if len(model.x):
                    update_regression(rng, data, model, priors, state, work, number, True)
                call_move(data.moves.volatility, (rng, data, model, priors, state, work, 0.0))
            update_gaps(rng, data, priors, state, gaps, state.dependence[:0])
        if not thin:
            _begin(rng, data, priors, state, work, shocks, False)
        for i in range(len(data.y)):
            record_norms(refresh(data, priors, state, work, i, shocks), out.norm[draw])
        for i in range(len(data.y)):
            record_norms(couple(data, priors, state, work, i, shocks), out.norm[draw])
            record_equation(data, priors, state, work, units, i, out, draw)
        copy(out.missing[draw], gaps.z)
