"""The sampler for errors N(0, D_t R D_t), with a constant correlation matrix R (Follett and Yu 2017).

R is held as the partial correlations of a C-vine, which under the LKJ prior are independent scaled
Betas (Lewandowski, Kurowicka and Joe 2009). Any values give a valid R, so nothing can fail to factor.
"""

import numpy as np

from . import lanes
from .draws import logit_beta_density, slice_sampler
from .jit import Floats, Rng, entry, kernel
from .lanes import WIDTH, load, store
from .linalg import fill, rotate_in
from .particles import Series, update_series
from .record import Draws, Units, record_equation, record_norms
from .regression import add_term
from .state import Data, Priors, Regression, State, Work, volatility_prior
from .sweep import observe, regression_on, update_regression


@kernel
def _set_row(factor: Floats, partial: Floats, i: int) -> None:
    """Row i of the Cholesky factor L of R."""
    left = 1.0
    for j in range(i):
        factor[i, j] = left * np.tanh(0.5 * partial[i, j])
        left /= np.cosh(0.5 * partial[i, j])
    factor[i, i] = left


@kernel
def _divide(factor: Floats, rows: Floats, start: int, out: Floats) -> float:
    """Write rows `start` onward of L^-1 rows, and return their sum of squares."""
    squares = lanes.splat(0.0)
    for i in range(start, len(factor)):
        for c in range(0, i + 1, WIDTH):
            value = load(rows[i], c)
            for k in range(c, i):
                value -= factor[i, k] * load(out[k], c)
            value /= factor[i, i]
            store(out[i], c, value)
            squares += value * value
    return lanes.total(squares)


@kernel
def _partial_density(shift: float, context: tuple[Floats, Floats, int, int, float, int, float]) -> float:
    partial, matrices, i, j, start, n_dates, shape = context
    factor, root, solved = matrices[0], matrices[1], matrices[2]
    partial[i, j] = start + shift
    _set_row(factor, partial, i)
    likelihood = -n_dates * np.log(factor[i, i]) - 0.5 * _divide(factor, root, i, solved)
    return likelihood + logit_beta_density(start + shift, shape, shape)


_slice_partial = slice_sampler(_partial_density)


@kernel
def _update_correlation(
    rng: Rng, data: Data, partial: Floats, standard: Floats, matrices: Floats, work: Work
) -> None:
    size, upper, row = len(partial), work.table, work.slots[0]
    fill(upper, 0.0, size * size)
    for t in range(data.n_dates):  # The likelihood needs only a triangular root of the sum of squares.
        for i in range(size):
            row[i] = standard[i, t]
        rotate_in(upper, size, size, row)
    for i in range(size):
        for j in range(i + 1):
            matrices[1, i, j] = upper[j * size + i]
    _divide(matrices[0], matrices[1], 0, matrices[2])
    for i in range(1, size):
        for j in range(i):
            shape = data.concentration + 0.5 * (size - 2 - j)
            width = 12.0 / np.sqrt(data.n_dates)
            _slice_partial(rng, width, (partial, matrices, i, j, partial[i, j], data.n_dates, shape))


@kernel
def _invert(partial: Floats, matrices: Floats) -> None:
    """Put L into the first matrix and L^-1 into the third."""
    for i in range(len(partial)):
        _set_row(matrices[0], partial, i)
        fill(matrices[1, i], 0.0, matrices.shape[2])
        matrices[1, i, i] = 1.0
    _divide(matrices[0], matrices[1], 0, matrices[2])


@kernel
def _standardise(
    data: Data, priors: Priors, state: State, work: Work, i: int, standard: Floats
) -> Regression:
    model = regression_on(data, priors, state, work, i, 0, data.n_common)
    observe(model, data, state, data.y[i])
    for t in range(0, len(model.weight), WIDTH):
        store(standard[i], t, load(model.residual, t) * lanes.sqrt(load(model.weight, t)))
    return model


@kernel
def _couple(model: Regression, inverse: Floats, standard: Floats, data: Data, others: Floats) -> float:
    """Condition the equation on the rest. Returns (R^-1)_ii; `others` gets sum (R^-1)_ik e_k / sd_k."""
    i, own = model.equation, 0.0
    fill(others, 0.0, len(others))
    for k in range(len(inverse)):
        element = 0.0
        for row in range(max(i, k), len(inverse)):
            element += inverse[row, i] * inverse[row, k]
        if k == i:
            own = element
        else:
            add_term(others, standard[k], others, element, 0.0)
    for t in range(data.n_dates):
        model.residual[t] += others[t] / (own * np.sqrt(model.weight[t]))
        model.weight[t] *= own
    return own


@entry
def run_correlation(
    rng: Rng,
    data: Data,
    priors: Priors,
    state: State,
    work: Work,
    units: Units,
    out: Draws,
    scratch: tuple[Floats, Floats],
    sweep: int,
    thin: int,
) -> None:
    """Advance all equations by `thin` sweeps for each draw. Scratch: (M + 1, T), (3, M, padded M)."""
    size, (standard, matrices) = len(data.y), scratch
    others = standard[size]
    for draw in range(len(out.value)):
        for number in range(sweep + draw * thin, sweep + (draw + 1) * thin + 1):
            last = number == sweep + (draw + 1) * thin  # One more pass, which only records.
            _invert(state.partial, matrices)
            for i in range(size):
                _standardise(data, priors, state, work, i, standard)
            for i in range(size):
                model = _standardise(data, priors, state, work, i, standard)
                own = _couple(model, matrices[2], standard, data, others)
                if last:
                    record_norms(model, out.norm[draw])
                    record_equation(data, priors, state, work, units, i, out, draw)
                    continue
                update_regression(rng, data, model, priors, state, work, number, False)
                observe(model, data, state, data.y[i])
                noise = (data.observed[i], data.rounding[i], volatility_prior(data, i))
                current = (state.volatility[i], state.log_variance[i])
                update_series(rng, Series(data.n_dates, model.residual, others, own, *noise, *current), work)
                _standardise(data, priors, state, work, i, standard)
            if not last:
                _update_correlation(rng, data, state.partial, standard, matrices, work)
