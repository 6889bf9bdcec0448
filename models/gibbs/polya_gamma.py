"""Pólya-Gamma variables (Polson, Scott and Windle 2013), for any shape and at a cost that is free of it.

    PG(b, z) = sum over k >= 0 of Gamma(b) / (2 pi^2 (k + 1/2)^2 + z^2 / 2)

The first terms are drawn. One gamma with their mean and variance stands for all the later ones, which moves
the log of the Laplace transform by under 1e-6 b. The package polyagamma is not used: at version 2.0.2 its
draws are biased for fractional shapes, which the negative binomial has, and far off for tilts above 50.
"""

import numpy as np

from ..kinds import Rng
from .jit import entry, kernel

_FEWEST_TERMS, _MOST_TERMS = 8, 200
_SMALLEST_TILT = 1e-3  # Below it the variance's formula cancels, and the law changes by 1e-7 at most.


@kernel
def _weight(k: int, z: float) -> float:
    return 1.0 / (2.0 * np.pi**2 * (k + 0.5) ** 2 + 0.5 * z * z)


@entry
def truncation(z: float) -> tuple[int, float, float]:
    """How many terms are drawn, and the scale and the shape, for b = 1, of the gamma after them."""
    count, tanh = _FEWEST_TERMS + int(z / 2) if z < 2 * _MOST_TERMS else _MOST_TERMS, np.tanh(z / 2)
    mean, variance = tanh / (2 * z), (2 * tanh - z * (1 - tanh * tanh)) / (4 * z**3)
    for k in range(count):
        mean, variance = mean - _weight(k, z), variance - _weight(k, z) ** 2
    return count, variance / mean, mean * mean / variance


@entry
def polya_gamma(rng: Rng, shape: float, tilt: float) -> float:
    z = max(abs(tilt), _SMALLEST_TILT)
    count, scale, share = truncation(z)
    value = scale * rng.standard_gamma(share * shape)
    for k in range(count):
        value += _weight(k, z) * rng.standard_gamma(shape)
    return value
