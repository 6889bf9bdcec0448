"""Each constant coefficient alone, in O(T): its local parameters with it integrated out, then its value."""

from ..kinds import Rng
from . import lanes
from .jit import move
from .lanes import WIDTH, load, splat, store, total
from .pool import candidates, draw_linear, make_pool, refill
from .regression import add_term
from .scratch import Work
from .state import Data, Priors, Regression, State


@move
def update_constants(
    rng: Rng, data: Data, model: Regression, priors: Priors, state: State, work: Work, _: float
) -> None:
    """The pass over the dates that reads a column also takes the last one's change out of the residual."""
    pool, residual, last, change = make_pool(state, work), model.residual, model.weight, 0.0
    refill(rng, priors, state.hyper, work.pool, work.entries, model.level_slot, 0)
    for j in range(len(model.x)):
        x, slot = model.x[j], model.level_slot[j]
        variances = candidates(pool, j, slot)
        old = pool.z[slot] * lanes.square_root(lanes.lane(variances, 0))
        precision = score = splat(0.0)
        for t in range(0, len(x), WIDTH):
            left, weighted = load(residual, t) - change * load(last, t), load(x, t) * load(model.weight, t)
            store(residual, t, left)
            precision += weighted * load(x, t)
            score += weighted * left
        information = model.information[j] = total(precision)
        new = draw_linear(rng, pool, j, slot, variances, information, total(score + precision * old))
        last, change = x, new - old
    add_term(residual, last, last, -change, 0.0)
