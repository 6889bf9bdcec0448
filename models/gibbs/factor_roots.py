"""What some equations' errors say of the factors, date by date, as the root U of a precision.

A table has a row for each eight dates, which holds U and its right-hand side as `rotate_lanes` has them. Any
scale that a date's errors share is left out.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Integers, Rng
from . import lanes
from .draws import normal_lanes
from .jit import kernel
from .lanes import WIDTH, Lanes, load, splat, store
from .linalg import fill, rotate_lanes
from .state import Data, State, value_of


class Factors(NamedTuple):
    """With R factors. The arrays of numbers are recomputed in every sweep."""

    shape: float  # Of the gamma prior on the loadings' local variances.
    period: int  # An equation moves with the factors integrated out once in so many sweeps.
    slot: Integers  # (M, R), of the loadings
    value: Floats  # (R, T)
    error: Floats  # (M, T), y less the fit of the lags
    table: Floats
    later: Floats  # For each equation, a table of the equations after it.
    loading: Floats  # (R,), of the equation at hand
    row: Floats  # Room for one row of a root.
    rows: Floats  # Rows of T, which outlive the moves on a regression.


@kernel
def read_loadings(state: State, factors: Factors, i: int) -> None:
    for k in range(len(factors.loading)):
        factors.loading[k] = value_of(state.z, state.log_prior_variance, factors.slot[i, k])


@kernel
def start_table(table: Floats, state: State, factors: Factors, share: float) -> None:
    """From a share of the prior's precision."""
    size, count = factors.slot.shape
    for block in range(len(table)):
        fill(table[block], 0.0, table.shape[1])
        for k in range(count):
            root = lanes.exp(-0.5 * load(state.log_variance[size + k], WIDTH * block))
            store(table[block], WIDTH * k * (count + 2), np.sqrt(share) * root)


@kernel
def take_in(table: Floats, data: Data, state: State, factors: Factors, i: int, square: Floats) -> None:
    """Add equation i, and add the squares of its standardised prediction errors to `square`."""
    count, row = len(factors.loading), factors.row
    read_loadings(state, factors, i)
    for t in range(0, len(square), WIDTH):
        root = 1.0 / lanes.sqrt(lanes.exp(load(state.log_variance[i], t)) + load(data.rounding[i], t))
        for k in range(count):
            store(row, WIDTH * k, root * factors.loading[k])
        store(row, WIDTH * count, root * load(factors.error[i], t))
        left = rotate_lanes(table[t // WIDTH], count, row)
        store(square, t, load(square, t) + left * left)


@kernel
def take_in_all(data: Data, state: State, factors: Factors, square: Floats) -> None:
    """Write `factors.table`, and e' Var(e)^-1 e by date."""
    start_table(factors.table, state, factors, 1.0)
    fill(square, 0.0, len(square))
    for i in range(len(data.y)):
        take_in(factors.table, data, state, factors, i, square)


@kernel
def merge(table: Floats, other: Floats, factors: Factors) -> None:
    """Add to a table what another says."""
    count = len(factors.loading)
    for block in range(len(table)):
        for k in range(count):
            for j in range(0, WIDTH * (count + 1), WIDTH):
                store(factors.row, j, load(other[block], WIDTH * k * (count + 1) + j))
            rotate_lanes(table[block], count, factors.row)


@kernel
def common_part(root: Floats, factors: Factors) -> tuple[Lanes, Lanes]:
    """The mean and the variance of `factors.loading` times the factors."""
    count, solved, mean, variance = len(factors.loading), factors.row, splat(0.0), splat(0.0)
    for k in range(count):
        value = splat(factors.loading[k])
        for j in range(k):
            value -= load(root, WIDTH * (j * (count + 1) + k)) * load(solved, WIDTH * j)
        value /= load(root, WIDTH * k * (count + 2))
        store(solved, WIDTH * k, value)
        mean, variance = (
            mean + value * load(root, WIDTH * (k * (count + 1) + count)),
            variance + value * value,
        )
    return mean, variance


@kernel
def draw_factors(rng: Rng, data: Data, factors: Factors) -> None:
    count, precision = len(factors.value), data.precision[0]
    for t in range(0, len(precision), WIDTH):
        root, scale = factors.table[t // WIDTH], 1.0 / lanes.sqrt(load(precision, t))
        for k in range(count - 1, -1, -1):
            at = WIDTH * k * (count + 1)
            value = load(root, at + WIDTH * count) + scale * normal_lanes(rng)
            for j in range(k + 1, count):
                value -= load(root, at + WIDTH * j) * load(factors.value[j], t)
            value /= load(root, at + WIDTH * k)
            store(factors.value[k], t, lanes.where_less(0.0, load(precision, t), value, 0.0))
