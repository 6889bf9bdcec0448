"""Candidates for a slot's local parameters: the current ones in lane 0, and seven draws of the prior.

Picking one by likelihood jumps between spike and slab. The draws lie in a pool, in which the winner swaps
places with the current value: this keeps the pool a sample of the prior, so that it can serve several slots.
"""

from typing import NamedTuple

import numpy as np

from ..kinds import Floats, Integers, Rng
from . import lanes
from .callbacks import call_draw, call_link
from .draws import pick_by_weight
from .jit import kernel, step
from .lanes import WIDTH, Lanes, load, splat, store
from .linalg import fill
from .scratch import Work, named_rows
from .state import Priors, State

_STRIDE = 2  # New entries for each slot.


class _Entries(NamedTuple):
    log_variance: Floats
    variance: Floats
    feature: Floats
    position: Floats  # By the order in which the slots were given: where their candidates begin.


class Pool(NamedTuple):
    draws: Floats  # (entries, local parameters)
    log_variance: Floats
    variance: Floats
    position: Floats
    local: Floats  # This and the rest are the state's.
    log_prior_variance: Floats
    z: Floats


@step
def make_pool(state: State, work: Work) -> Pool:
    rows = named_rows(_Entries, work.entries)
    return Pool(
        work.pool,
        rows.log_variance,
        rows.variance,
        rows.position,
        state.local,
        state.log_prior_variance,
        state.z,
    )


@kernel
def refill(
    rng: Rng, priors: Priors, hyper: Floats, pool: Floats, entries: Floats, slots: Integers, offset: int
) -> None:
    """Number the slots from `offset`. Neighbours of one group and feature share a stretch of the pool."""
    rows, first, start = named_rows(_Entries, entries), 0, WIDTH * offset
    while first < len(slots):
        g, feature, last = priors.group_of[slots[first]], priors.feature[slots[first]], first
        while (
            last < len(slots) and priors.group_of[slots[last]] == g and priors.feature[slots[last]] == feature
        ):
            rows.position[offset + last] = start + _STRIDE * (last - first)
            last += 1
        stop = start + _STRIDE * (last - first - 1) + WIDTH
        group, constants, draws = priors.groups[g], priors.constants[g], pool[start:stop]
        call_draw(group.draw, (rng, constants, hyper[g], draws))
        fill(rows.feature, feature, stop - start)
        features, out = rows.feature[: stop - start], rows.log_variance[start:stop]
        call_link(group.link, (constants, hyper[g], draws, features, out))
        for at in range(start, stop, WIDTH):
            store(rows.variance, at, lanes.exp(load(rows.log_variance, at)))
        first, start = last, stop


@step
def candidates(pool: Pool, number: int, slot: int) -> Lanes:
    """Their prior variances."""
    others = load(pool.variance, int(pool.position[number]))
    return lanes.with_lane(others, 0, np.exp(pool.log_prior_variance[slot]))


@step
def adopt(pool: Pool, number: int, slot: int, variances: Lanes, k: int) -> None:
    if k:
        at = int(pool.position[number]) + k
        for p in range(pool.local.shape[1]):
            pool.local[slot, p], pool.draws[at, p] = pool.draws[at, p], pool.local[slot, p]
        old = pool.log_prior_variance[slot]
        pool.log_prior_variance[slot] = pool.log_variance[at]
        pool.log_variance[at], pool.variance[at] = old, lanes.lane(variances, 0)


@kernel
def total_evidence(variances: Lanes, precision: Lanes, score: Lanes) -> Lanes:
    """In every lane, log of the integral of exp(score b - precision b^2 / 2) over b under the candidates."""
    variances = lanes.where_less(variances, 1e200, variances, 1e200)  # Beyond it the weight is nil anyway.
    half_square, widest, mass = 0.5 * score * score, lanes.largest(variances), splat(0.0)
    top = half_square * (widest / (1.0 + widest * precision))
    for k in range(WIDTH):
        shrink = 1.0 / (1.0 + lanes.lane(variances, k) * precision)
        mass += lanes.exp(half_square * (lanes.lane(variances, k) * shrink) - top) * lanes.sqrt(shrink)
    return top + lanes.log(mass)


@kernel
def draw_linear(
    rng: Rng, pool: Pool, number: int, slot: int, variances: Lanes, precision: float, score: float
) -> float:
    """Draw a slot's local parameters with its value integrated out, then the value."""
    noise, level = rng.standard_normal(), rng.random()
    root = 1.0 / lanes.sqrt(1.0 + variances * precision)
    sd = lanes.sqrt(variances)
    standard = sd * root * score  # The posterior mean, in its standard deviations.
    fit = lanes.maximum(0.5 * standard * standard, 0.0)
    k = pick_by_weight(level, root * lanes.exp(fit - lanes.largest(fit)))
    adopt(pool, number, slot, variances, k)
    z = pool.z[slot] = lanes.lane(root * (standard + noise), k)
    return lanes.lane(sd, k) * z
