"""The reduced form's errors: e_t = y_t - B_t x_t and e_it = sum_(j<i) b_ijt e_jt + u_it.

Equation i's residual enters every later u, so its conditional takes a term from each of them.
"""

from typing import NamedTuple

from ..kinds import Floats
from . import lanes
from .jit import kernel
from .lanes import WIDTH, copy, load, store
from .linalg import fill
from .regression import add_term
from .scratch import Work, named_rows
from .state import Data, Priors, Regression, State, value_of
from .sweep import observe, regression_on


class Shocks(NamedTuple):
    """Each (M, T). They are recomputed in every sweep."""

    e: Floats
    u: Floats
    weight: Floats  # The precision of u.


class _Dates(NamedTuple):
    loading: Floats
    before: Floats


@kernel
def refresh(data: Data, priors: Priors, state: State, work: Work, i: int, shocks: Shocks) -> Regression:
    """Recompute e_i, u_i and its weight. Returns u_i's regression."""
    common = data.n_common
    model = regression_on(data, priors, state, work, i, 0, common)
    observe(model, data, state, data.y[i])
    copy(shocks.e[i], model.residual)
    if i + 1 < len(data.y):
        copy(data.x[common + i], model.residual)
    model = regression_on(data, priors, state, work, i, common, common + i)
    observe(model, data, state, shocks.e[i])
    copy(shocks.u[i], model.residual)
    copy(shocks.weight[i], model.weight)
    return model


@kernel
def write_loading(data: Data, priors: Priors, state: State, k: int, i: int, out: Floats) -> None:
    """b_kit at every date."""
    j, z, log_variance = data.first[k] + data.n_common + i, state.z, state.log_prior_variance
    drift = value_of(z, log_variance, priors.drift_slot[j]) if data.drifting else 0.0
    fill(out, 0.0, len(out))
    add_term(out, data.observed[k], state.paths[j], value_of(z, log_variance, priors.level_slot[j]), drift)


@kernel
def couple(data: Data, priors: Priors, state: State, work: Work, i: int, shocks: Shocks) -> Regression:
    """The regression for row i of B, given everything else."""
    model = regression_on(data, priors, state, work, i, 0, data.n_common)
    loading = named_rows(_Dates, work.dates).loading
    for k in range(i + 1, len(data.y)):
        write_loading(data, priors, state, k, i, loading)
        for t in range(0, len(loading), WIDTH):
            weighted = load(loading, t) * load(shocks.weight[k], t)
            store(model.coupling, t, load(model.coupling, t) + weighted * load(loading, t))
            store(model.gap, t, load(model.gap, t) - weighted * load(shocks.u[k], t))
    for t in range(0, len(loading), WIDTH):
        own, weight, coupling = load(shocks.u[i], t), load(shocks.weight[i], t), load(model.coupling, t)
        gap = lanes.where_less(1e-200, coupling, load(model.gap, t) / coupling - own, 0.0)
        store(model.gap, t, gap)
        store(model.weight, t, weight + coupling)
        pulled = own + coupling / (weight + coupling) * gap
        store(model.residual, t, lanes.where_less(0.0, weight, pulled, 0.0))
    return model


@kernel
def pass_on(data: Data, priors: Priors, state: State, work: Work, i: int, shocks: Shocks) -> Regression:
    """After row i of B has changed, bring every u up to date."""
    loading, before = named_rows(_Dates, work.dates)
    copy(before, shocks.e[i])
    model = refresh(data, priors, state, work, i, shocks)
    for k in range(i + 1, len(data.y)):
        write_loading(data, priors, state, k, i, loading)
        for t in range(0, len(loading), WIDTH):
            change = load(shocks.e[i], t) - load(before, t)
            store(shocks.u[k], t, load(shocks.u[k], t) - load(loading, t) * change)
    return model
