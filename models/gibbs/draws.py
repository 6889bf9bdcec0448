"""Small random draws that several moves use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .jit import kernel
from .lanes import WIDTH, Lanes

# Paths take thousands of random numbers a sweep, so one number from NumPy's generator seeds a vector one.


@kernel
def random_key(rng: Rng) -> int:
    return int(rng.random() * 2.0**53)


@kernel
def _box_muller(key: int, counter: int) -> tuple[Lanes, Lanes]:
    radius = lanes.sqrt(-2.0 * lanes.log(lanes.hashed_uniform(key, counter)))
    sine = lanes.small_sine((lanes.hashed_uniform(key, counter + WIDTH) - 0.5) * (0.5 * np.pi))
    square = sine * sine
    cosine = 1.0 - 2.0 * square  # Doubling the angle twice covers the circle.
    return 4.0 * radius * sine * lanes.sqrt(1.0 - square) * cosine, radius * (2.0 * cosine * cosine - 1.0)


@kernel
def fill_normal(rng: Rng, out: Floats, size: int) -> None:
    """`size` is rounded up to a multiple of eight."""
    key = random_key(rng)
    for i in range(0, size, 2 * WIDTH):
        first, second = _box_muller(key, i)
        lanes.store(out, i, first)
        if i + WIDTH < size:
            lanes.store(out, i + WIDTH, second)


@kernel
def normal_lanes(rng: Rng) -> Lanes:
    return _box_muller(random_key(rng), 0)[0]


@kernel
def uniform_lanes(rng: Rng) -> Lanes:
    return lanes.hashed_uniform(random_key(rng), 0)


@kernel
def pick_by_weight(uniform: float, weight: Lanes) -> int:
    """A lane in proportion to its weight, or lane 0 if their sum is NaN."""
    running = lanes.running_total(weight)
    return lanes.count_less(running, uniform * lanes.lane(running, WIDTH - 1))


@kernel
def pick(rng: Rng, log_weight: Lanes) -> int:
    """Draw a lane in proportion to its weight. A candidate that overflowed to NaN has none."""
    log_weight = lanes.where_less(log_weight, np.inf, log_weight, -np.inf)
    return pick_by_weight(rng.random(), lanes.exp(log_weight - lanes.largest(log_weight)))


@kernel
def accept(rng: Rng, log_ratio: float) -> bool:
    uniform = rng.random()
    return log_ratio > uniform - 1.0 or log_ratio > np.log(uniform)  # The first spares most logarithms.


@kernel
def log_half_cauchy_lanes(rng: Rng) -> Lanes:
    """log tan of a uniform angle. Beyond pi / 4 it is minus that of the complement."""
    sine = lanes.small_sine((uniform_lanes(rng) - 0.5) * (0.5 * np.pi))
    log_tangent = 0.5 * lanes.log(sine * sine / (1.0 - sine * sine))
    return lanes.where_less(sine, 0.0, log_tangent, 0.0 - log_tangent)


@kernel
def store_column(matrix: Floats, row: int, column: int, value: Lanes) -> None:
    """From that row on, as far as the matrix goes."""
    if matrix.shape[1] == 1:
        lanes.store_within(matrix, row, value)
    else:
        for k in range(min(WIDTH, len(matrix) - row)):
            matrix[row + k, column] = lanes.lane(value, k)


@kernel
def log_gamma_draw(rng: Rng, shape: float) -> float:
    """The log of a Gamma(shape, 1) draw, which for small shapes would itself underflow.

    Marsaglia and Tsang (2000), with G(a) = G(a + 1) U^(1/a) below one.
    """
    boost = np.log(1.0 - rng.random()) / shape if shape < 1.0 else 0.0
    d = shape + (1.0 if shape < 1.0 else 0.0) - 1.0 / 3.0
    c = 1.0 / np.sqrt(9.0 * d)
    while np.isfinite(c):
        x, u = rng.standard_normal(), rng.random()
        v = (1.0 + c * x) ** 3
        if v > 0.0 and (u < 1.0 - 0.0331 * x**4 or np.log(u) < 0.5 * x * x + d * (1.0 - v + np.log(v))):
            return np.log(d * v) + boost
    return np.nan


@kernel
def log_gamma_lanes(rng: Rng, shape: Lanes) -> Lanes:
    """The same for eight finite shapes, each through G(a + 1)."""
    key, counter, d, log_v = random_key(rng), WIDTH, shape + 2.0 / 3.0, lanes.splat(np.inf)
    c = 1.0 / lanes.sqrt(9.0 * d)
    while lanes.any_less(1e300, log_v):
        x = _box_muller(key, counter)[0]
        v = (1.0 + c * x) * (1.0 + c * x) * (1.0 + c * x)
        trial = lanes.log(lanes.maximum(v, 1e-300))
        level = lanes.log(lanes.hashed_uniform(key, counter + 2 * WIDTH))
        trial = lanes.where_less(level, 0.5 * x * x + d * (1.0 - v + trial), trial, np.inf)
        log_v, counter = lanes.where_less(1e300, log_v, trial, log_v), counter + 3 * WIDTH
    return lanes.log(d) + log_v + lanes.log(lanes.hashed_uniform(key, 0)) / shape


@kernel
def softplus(x: float) -> float:
    return max(x, 0.0) + np.log(1.0 + np.exp(-abs(x)))


@kernel
def logit_beta_density(x: float, a: float, b: float) -> float:
    """Unnormalised log density of the logit of a Beta(a, b), which is the log of a BetaPrime(a, b)."""
    return a * x - (a + b) * softplus(x)


@kernel
def logit_beta_densities(x: Floats, a: float, b: float, constant: float) -> None:
    """Overwrite each element with its `logit_beta_density` plus the constant."""
    for i in range(0, len(x), WIDTH):
        value = lanes.load_within(x, i)
        positive = lanes.maximum(value, 0.0)
        softened = positive + lanes.log(1.0 + lanes.exp(value - 2.0 * positive))
        lanes.store_within(x, i, constant + a * value - (a + b) * softened)


def slice_sampler(log_density: Callable[[float, Any], float]) -> Callable[[Rng, float, Any], float]:
    """Make ``draw(rng, width, context)``: a draw of the shift from the current point.

    Slice sampling by shrinking a randomly placed window (Neal 2003). The density is last evaluated at
    the shift returned.
    """

    def draw(rng: Rng, width: float, context: Any) -> float:
        level = log_density(np.float64(0.0), context) + np.log(rng.random())
        low = -width * rng.random()
        high = low + width
        for attempt in range(200):
            shift = low + (high - low) * rng.random() if attempt < 199 else 0.0
            if log_density(shift, context) >= level:
                break
            if shift < 0.0:
                low = shift
            else:
                high = shift
        return shift

    draw.__qualname__ = f"slice{log_density.__name__}"  # Cached code is linked by name.
    return kernel(draw)
