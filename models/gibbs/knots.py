"""What `walks` does, for the walk's values at every sixteenth date alone.

A walk is the straight lines between those knots plus Brownian bridges, which are independent of them. The
data say next to nothing about the bridges of a small drift, so holding them costs little, and the recursions
are a sixteenth as long. Within a block, s_t = start + ramp_t rise + bridge_t.
"""

from typing import NamedTuple

from ..kinds import Floats, Rng
from . import lanes
from .draws import fill_normal
from .jit import step
from .lanes import WIDTH, Lanes, load, splat, store, total

BLOCK = 2 * WIDTH


class Knots(NamedTuple):
    ramp: Floats  # The share of its block's variance that has passed by each date.
    variance: Floats  # Of each block's rise.
    sums: Floats  # (blocks, 8): see `_Sums`.
    gains: Floats  # (blocks, 3, 8): what `integrate_knots` leaves for `draw_knots`.
    noise: Floats


class _Sums(NamedTuple):
    """Over a block, of the precision or the score times the factors named."""

    precision: float
    precision_ramp: float
    precision_ramp_ramp: float
    precision_bridge: float
    precision_bridge_ramp: float
    score: float
    score_ramp: float


@step
def lay_ramps(knots: Knots, step_variance: Floats) -> None:
    for start in range(0, len(step_variance), BLOCK):
        stop, passed = min(start + BLOCK, len(step_variance)), 0.0
        for t in range(start, stop):
            passed = knots.ramp[t] = passed + step_variance[t]
        knots.variance[start // BLOCK] = passed
        for t in range(start, stop, WIDTH):
            store(knots.ramp, t, load(knots.ramp, t) * (1.0 / passed if passed else 0.0))


@step
def keep_bridges(
    knots: Knots, n_dates: int, precision: Floats, score: Floats, path: Floats
) -> tuple[float, float]:
    """Overwrite the path with its bridges, and write the sums. Returns the bridges' precision and score."""
    own_precision = own_score = splat(0.0)
    before = 0.0
    for start in range(0, n_dates, BLOCK):
        end = path[min(start + BLOCK, n_dates) - 1]
        p = p_r = p_r_r = p_b = p_b_r = s = s_r = splat(0.0)
        for t in range(start, min(start + BLOCK, n_dates), WIDTH):
            ramp = load(knots.ramp, t)
            bridge = load(path, t) - before - ramp * (end - before)
            store(path, t, bridge)
            ramped, bridged = load(precision, t) * ramp, load(precision, t) * bridge
            p, p_r, p_r_r = p + load(precision, t), p_r + ramped, p_r_r + ramped * ramp
            p_b, p_b_r = p_b + bridged, p_b_r + bridged * ramp
            s, s_r = s + load(score, t), s_r + load(score, t) * ramp
            own_precision, own_score = own_precision + bridged * bridge, own_score + load(score, t) * bridge
        store(knots.sums, start // BLOCK * WIDTH, lanes.totals(p, p_r, p_r_r, p_b, p_b_r, s, s_r, s_r))
        before = end
    return total(own_precision), total(own_score)


@step
def integrate_knots(knots: Knots, n_dates: int, drift: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """As `integrate_walk`, but for the terms in the bridges alone. The drift's sign matters here."""
    precision = score = quadratic = log_determinant = splat(0.0)
    theta, determinant = drift * drift, splat(1.0)
    for block in range((n_dates - 1) // BLOCK, -1, -1):
        row, at = knots.sums[block * WIDTH :], 3 * WIDTH * block
        sums, variance = _Sums(row[0], row[1], row[2], row[3], row[4], row[5], row[6]), knots.variance[block]
        ratio = 1.0 + (theta * variance) * (precision + sums.precision_ramp_ramp)
        left, cross = variance / ratio, precision + sums.precision_ramp
        pull = score + (sums.score_ramp - drift * sums.precision_bridge_ramp)
        store(knots.gains, at, left)
        store(knots.gains, at + WIDTH, pull)
        store(knots.gains, at + 2 * WIDTH, cross)
        quadratic += theta * pull * pull * left
        precision += sums.precision - theta * cross * cross * left
        score += sums.score - drift * sums.precision_bridge - theta * cross * pull * left
        determinant *= ratio
        if block % 32 == 0:
            log_determinant, determinant = log_determinant + lanes.log(determinant), splat(1.0)
    return 0.5 * (quadratic - log_determinant), precision, score


@step
def draw_knots(
    rng: Rng, knots: Knots, n_dates: int, k: int, level: float, drift: float, sign: float, path: Floats
) -> None:
    """Add lines to the bridges, under the drift of lane `k`, and multiply the path by the sign."""
    fill_normal(rng, knots.noise, (n_dates - 1) // BLOCK + 1)
    before = 0.0
    for start in range(0, n_dates, BLOCK):
        gains = knots.gains[3 * WIDTH * (start // BLOCK) + k :]
        left, pull, cross = gains[0], gains[WIDTH], gains[2 * WIDTH]
        rise = drift * left * (pull - cross * level) + lanes.square_root(left) * knots.noise[start // BLOCK]
        rise -= drift * drift * left * cross * before
        for t in range(start, min(start + BLOCK, n_dates), WIDTH):
            store(path, t, sign * (load(path, t) + before + rise * load(knots.ramp, t)))
        before += rise
