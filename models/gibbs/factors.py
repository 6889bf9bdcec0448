"""The moves for errors Lambda f_t + e_t, with independent f and e (Kastner and Huber 2020).

The graph has the factors integrated out, so each sweep draws them afresh. Given them, the equations are
independent.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .callbacks import call_move
from .draws import slice_sampler
from .factor_free import is_due, update_without_factors
from .factor_roots import Factors, common_part, draw_factors, read_loadings, take_in_all
from .jit import kernel, move, step
from .lanes import WIDTH, copy, load, store
from .law import dynamics, read_parameters
from .loop import Arrays
from .record import record_norms
from .regression import add_term
from .scratch import Work, named_rows
from .state import Data, Priors, Regression, State, value_of
from .sweep import observe, regression_on, update_regression
from .volatility import set_weight

_JOINT_PERIOD = 3  # Given the factors. Constant lags are also drawn jointly whenever they move without them.


class _Dates(NamedTuple):
    square: Floats


@kernel
def _on_factors(model: Regression, factors: Factors, equation: int, i: int) -> Regression:
    """The regression with the same residual and weight on equation i's loadings, under another number."""
    slot, value = factors.slot[i], factors.value
    rows = (model.residual, model.weight, model.coupling, model.gap, model.lean, model.information)
    return Regression(equation, value, value, slot, slot, *rows, model.n_dates, False, model.steps)


@kernel
def _trade_density(shift: float, context: tuple[float, float, float, float]) -> float:
    linear, quadratic, growing, falling = context
    return shift * (linear - 0.5 * quadratic * shift) - growing * np.exp(shift) - falling * np.exp(-shift)


_slice_trade = slice_sampler(_trade_density)


@step
def _trade_scale(rng: Rng, data: Data, state: State, factors: Factors, k: int) -> None:
    """Multiply a factor's loadings and divide the factor, which leaves the fit as it is.

    The shift is in the loadings' log local variances. A changing log variance of the factor goes along, as in
    the deep interweaving of Kastner, Frühwirth-Schnatter and Lopes (2017).
    """
    size, value = len(factors.slot), factors.value[k]
    prior, h = data.volatility_priors[size + k], state.log_variance[size + k]
    linear, quadratic, growing, falling = factors.shape * size, 0.0, 0.0, 0.0
    for i in range(size):
        growing += factors.shape * np.exp(state.local[factors.slot[i, k], 0])
    parameters = read_parameters(state.volatility[size + k])
    phi, first = dynamics(prior, parameters.logit)
    for t in range(data.n_dates):
        if prior.changes:
            slope, innovation = (1.0 - phi, h[t] - phi * h[t - 1]) if t else (1.0, h[0])
            weight = np.exp(-2.0 * parameters.log_scale) / (1.0 if t else first)
            linear, quadratic = linear + weight * slope * innovation, quadratic + weight * slope * slope
        else:
            linear, falling = linear - 0.5, falling + 0.5 * data.precision[0, t] * value[t] ** 2
    width = 6.0 / np.sqrt(1.0 + quadratic + 0.5 * data.n_dates * (not prior.changes))
    shift = _slice_trade(rng, width, (linear, quadratic, growing, falling))
    for i in range(size):
        state.local[factors.slot[i, k], 0] += shift
        state.log_prior_variance[factors.slot[i, k]] += shift
    add_term(value, value, value, np.expm1(-0.5 * shift), 0.0)
    for t in range(data.n_dates if prior.changes else 0):
        h[t] -= shift


@kernel
def _refresh(data: Data, priors: Priors, state: State, work: Work, factors: Factors) -> None:
    for i in range(len(data.y)):
        model = regression_on(data, priors, state, work, i, 0, data.n_common)
        observe(model, data, state, data.y[i])
        copy(factors.error[i], model.residual)


@step
def _update_factors(rng: Rng, data: Data, priors: Priors, state: State, work: Work, factors: Factors) -> None:
    take_in_all(data, state, factors, named_rows(_Dates, work.dates).square)
    draw_factors(rng, data, factors)
    for k in range(len(factors.value)):
        _trade_scale(rng, data, state, factors, k)
        model = _on_factors(regression_on(data, priors, state, work, 0, 0, 0), factors, len(data.y) + k, 0)
        copy(model.residual, factors.value[k])
        if data.volatility_priors[model.equation].changes:
            call_move(data.moves.volatility, (rng, data, model, priors, state, work, 0.0))


@step
def _update_equation(
    rng: Rng, data: Data, priors: Priors, state: State, work: Work, factors: Factors, i: int, sweep: int
) -> None:
    model = regression_on(data, priors, state, work, i, 0, data.n_common)
    set_weight(model.weight, state.log_variance[i], data.precision[i], data.rounding[i])
    copy(model.residual, factors.error[i])
    for k in range(len(factors.value)):
        loading = value_of(state.z, state.log_prior_variance, factors.slot[i, k])
        add_term(model.residual, factors.value[k], model.residual, -loading, 0.0)
    loadings = _on_factors(model, factors, len(data.y) + i, i)
    for part in range(int(is_due(factors, i, sweep)), 2):  # The lags may have moved without the factors.
        own, joint_period = (loadings, 1) if part else (model, _JOINT_PERIOD)
        update_regression(rng, data, own, priors, state, work, sweep, not part, joint_period)
    call_move(data.moves.volatility, (rng, data, model, priors, state, work, 0.0))


@step
def _weigh_given_others(model: Regression, data: Data, state: State, factors: Factors) -> None:
    """The precision of the equation's whole error given the others', which sparsification needs."""
    i, size = model.equation, len(data.y)
    read_loadings(state, factors, i)
    for t in range(0, len(model.weight), WIDTH):
        whole = own = lanes.exp(load(state.log_variance[i], t)) + load(data.rounding[i], t)
        for k in range(len(factors.loading)):
            whole += factors.loading[k] ** 2 * lanes.exp(load(state.log_variance[size + k], t))
        left = own - common_part(factors.table[t // WIDTH], factors)[1]
        # It is below the inverse of the whole variance only by rounding.
        store(model.weight, t, load(data.precision[i], t) * lanes.maximum(left / (own * own), 1.0 / whole))


@move
def update_factors(factors: Factors, rng: Rng, arrays: Arrays, sweep: int) -> None:
    data, priors, state, work = arrays[:4]
    _refresh(data, priors, state, work, factors)
    update_without_factors(rng, data, priors, state, work, factors, sweep)
    _update_factors(rng, data, priors, state, work, factors)


@move
def update_equations(own: tuple[Factors, tuple[int, int]], rng: Rng, arrays: Arrays, sweep: int) -> None:
    """A range of them, given the factors. Threads can share these out."""
    (data, priors, state, work), (factors, equations) = arrays[:4], own
    for i in range(*equations):
        _update_equation(rng, data, priors, state, work, factors, i, sweep)


@move
def measure_errors(factors: Factors, rng: Rng, arrays: Arrays, sweep: int) -> None:
    """The first row of the squares gets the sum over a date's whitened errors."""
    data, priors, state, work = arrays[:4]
    _refresh(data, priors, state, work, factors)
    take_in_all(data, state, factors, arrays.squares[0])


@move
def record(own: tuple[Factors, Floats], rng: Rng, arrays: Arrays, draw: int) -> None:
    (data, priors, state, work), (factors, norms) = arrays[:4], own
    take_in_all(data, state, factors, named_rows(_Dates, work.dates).square)
    for i in range(len(data.y)):
        model = regression_on(data, priors, state, work, i, 0, data.n_common)
        _weigh_given_others(model, data, state, factors)
        record_norms(model, norms[draw])
