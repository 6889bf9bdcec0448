"""The moves for errors N(0, D_t R D_t), with a constant correlation matrix R (Follett and Yu 2017).

R is held as the logits of the partial correlations of a C-vine, which under the LKJ prior are independent
scaled Betas (Lewandowski, Kurowicka and Joe 2009). Any values give a valid R, so nothing can fail to factor.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .draws import logit_beta_density, slice_sampler
from .jit import kernel, move, step
from .lanes import WIDTH, copy, load, store
from .linalg import fill, rotate_in
from .loop import Arrays
from .particles import Correlated, update_series
from .record import record_norms
from .regression import add_term
from .scratch import Work, named_rows
from .state import Data, Priors, Regression, State
from .sweep import observe, regression_on, update_regression
from .volatility import without_scales


class Errors(NamedTuple):
    """The LKJ prior, the state, and what each sweep recomputes. The last three are (M, padded M)."""

    concentration: float
    partial: Floats  # (M, M): below the diagonal, the logits of (partial correlation + 1) / 2
    standard: Floats  # (M, T), the errors over their standard deviations
    others: Floats  # (T,), the sum of (R^-1)_ik standard_k over the other equations k
    precision: Floats  # (T,), room for an equation's row of `Data.precision`
    factor: Floats  # L, the Cholesky factor of R
    root: Floats  # A lower triangular matrix.
    solved: Floats  # L^-1 root


class _Pair(NamedTuple):
    """One partial correlation that is being drawn."""

    partial: Floats
    errors: Errors
    i: int
    j: int
    start: float
    n_dates: int
    shape: float


class _Dates(NamedTuple):
    white: Floats


class _Slots(NamedTuple):
    row: Floats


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
def _partial_density(shift: float, pair: _Pair) -> float:
    i, factor, logit = pair.i, pair.errors.factor, pair.start + shift
    pair.partial[i, pair.j] = logit
    _set_row(factor, pair.partial, i)
    squares = _divide(factor, pair.errors.root, i, pair.errors.solved)
    likelihood = -pair.n_dates * np.log(factor[i, i]) - 0.5 * squares
    return likelihood + logit_beta_density(logit, pair.shape, pair.shape)


_slice_partial = slice_sampler(_partial_density)


@step
def _set_root(errors: Errors, n_dates: int, work: Work) -> None:
    """The likelihood of R needs only a triangular root of the sum of squares."""
    size, upper, row = len(errors.factor), work.table, named_rows(_Slots, work.slots).row
    fill(upper, 0.0, size * size)
    for t in range(n_dates):
        for i in range(size):
            row[i] = errors.standard[i, t]
        rotate_in(upper, size, size, row)
    for i in range(size):
        for j in range(i + 1):
            errors.root[i, j] = upper[j * size + i]
    _divide(errors.factor, errors.root, 0, errors.solved)


@kernel
def _update_correlation(rng: Rng, n_dates: int, partial: Floats, errors: Errors, work: Work) -> None:
    _set_root(errors, n_dates, work)
    size, width = len(partial), 12.0 / np.sqrt(n_dates)
    for i in range(1, size):
        for j in range(i):
            shape = errors.concentration + 0.5 * (size - 2 - j)
            _slice_partial(rng, width, _Pair(partial, errors, i, j, partial[i, j], n_dates, shape))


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
def _invert(partial: Floats, errors: Errors) -> None:
    """Recompute L, and L^-1 as `errors.solved`."""
    for i in range(len(partial)):
        _set_row(errors.factor, partial, i)
        fill(errors.root[i], 0.0, errors.root.shape[1])
        errors.root[i, i] = 1.0
    _divide(errors.factor, errors.root, 0, errors.solved)


@kernel
def _refresh(data: Data, priors: Priors, state: State, work: Work, errors: Errors) -> None:
    """That, and the standardised errors."""
    _invert(errors.partial, errors)
    for i in range(len(data.y)):
        _standardise(data, priors, state, work, i, errors.standard)


@kernel
def _couple(model: Regression, errors: Errors) -> float:
    """Condition the equation on the rest, and set `errors.others`. Returns (R^-1)_ii."""
    i, own, inverse, others = model.equation, 0.0, errors.solved, errors.others
    fill(others, 0.0, len(others))
    for k in range(len(inverse)):
        element = 0.0
        for row in range(max(i, k), len(inverse)):
            element += inverse[row, i] * inverse[row, k]
        if k == i:
            own = element
        else:
            add_term(others, errors.standard[k], others, element, 0.0)
    for t in range(model.n_dates):
        model.weight[t] *= own
        model.lean[t] = others[t] / np.sqrt(own)
        model.residual[t] += model.lean[t] / np.sqrt(model.weight[t])
    return own


@move
def update_equations(errors: Errors, rng: Rng, arrays: Arrays, sweep: int) -> None:
    data, priors, state, work = arrays[:4]
    _refresh(data, priors, state, work, errors)
    for i in range(len(data.y)):
        model = _standardise(data, priors, state, work, i, errors.standard)
        own = _couple(model, errors)
        copy(errors.precision, data.precision[i])  # For these moves, that given the other errors.
        add_term(data.precision[i], errors.precision, errors.precision, own - 1.0, 0.0)
        update_regression(rng, data, model, priors, state, work, sweep, True)
        copy(data.precision[i], errors.precision)
        observe(model, data, state, data.y[i])
        without_scales(model.residual, model.residual, data.precision[i])
        noise = (data.observed[i], data.rounding[i], data.volatility_priors[i])
        current = (state.volatility[i], state.log_variance[i])
        update_series(
            rng, Correlated(data.n_dates, model.residual, errors.others, own, *noise, *current), work
        )
        _standardise(data, priors, state, work, i, errors.standard)
    _update_correlation(rng, data.n_dates, errors.partial, errors, work)
    _invert(errors.partial, errors)  # The draw of any gaps reads the inverse.


@move
def measure_errors(errors: Errors, rng: Rng, arrays: Arrays, sweep: int) -> None:
    """The first row of the squares gets the sum over a date's whitened errors."""
    data, priors, state, work = arrays[:4]
    _refresh(data, priors, state, work, errors)
    square, white = arrays.squares[0], named_rows(_Dates, work.dates).white
    fill(square, 0.0, len(square))
    for i in range(len(data.y)):
        fill(white, 0.0, len(white))
        for k in range(i + 1):
            add_term(white, errors.standard[k], white, errors.solved[i, k], 0.0)
        for t in range(data.n_dates):
            square[t] += white[t] ** 2 / data.precision[0, t]


@move
def record(own: tuple[Errors, Floats], rng: Rng, arrays: Arrays, draw: int) -> None:
    (data, priors, state, work), (errors, norms) = arrays[:4], own
    _refresh(data, priors, state, work, errors)
    for i in range(len(data.y)):
        model = _standardise(data, priors, state, work, i, errors.standard)
        _couple(model, errors)
        record_norms(model, norms[draw])
