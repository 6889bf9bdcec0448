"""The auxiliary variables that make observations `start` to `stop` Gaussian, and the errors that follow."""

import math

import numpy as np

from ..kinds import Rng
from .jit import entry, kernel
from .observations import Observations
from .polya_gamma import polya_gamma


@entry
def as_they_are(rng: Rng, seen: Observations, start: int, stop: int) -> None:
    for n in range(start, stop):
        seen.response[n], seen.precision[n] = seen.y[n], 1.0


@entry
def weighted_errors(rng: Rng, seen: Observations, start: int, stop: int) -> None:
    for n in range(start, stop):
        seen.error[n] = (seen.response[n] - seen.predictor[n]) * np.sqrt(seen.precision[n])


@entry
def gamma_precisions(rng: Rng, seen: Observations, start: int, stop: int) -> None:
    """Student's t."""
    for n in range(start, stop):
        rate = 0.5 * (seen.shape[n] + (seen.y[n] - seen.predictor[n]) ** 2 / seen.dispersion[n])
        seen.response[n], seen.precision[n] = seen.y[n], rng.standard_gamma(0.5 * (seen.shape[n] + 1)) / rate


@entry
def exponential_mixture(rng: Rng, seen: Observations, start: int, stop: int) -> None:
    """The asymmetric Laplace. 1 / w is inverse Gaussian, whose usual draw cancels as the error nears zero."""
    for n in range(start, stop):
        kappa = seen.shape[n]
        centre = abs(seen.y[n] - seen.predictor[n]) / (kappa + 1 / kappa)
        half = (rng.standard_normal() / (kappa + 1 / kappa)) ** 2 * seen.dispersion[n]
        root = centre + half + np.sqrt(half * (half + 2 * centre))
        w = root if rng.random() * (root + centre) < root else centre * centre / root
        seen.response[n], seen.precision[n] = seen.y[n] - (1 / kappa - kappa) * w, 0.5 / w


@entry
def root_losses(rng: Rng, seen: Observations, start: int, stop: int) -> None:
    """Its errors have w integrated out, so w must be drawn again once the dispersion has moved."""
    for n in range(start, stop):
        error = seen.y[n] - seen.predictor[n]
        seen.error[n] = np.sqrt(max(error * seen.shape[n], -error / seen.shape[n]))


@kernel
def _logistic(rng: Rng, seen: Observations, n: int, trials: float) -> None:
    # The constant keeps the response finite where there are no trials.
    seen.precision[n] = polya_gamma(rng, trials, seen.predictor[n]) + 1e-100
    seen.response[n] = (seen.y[n] - 0.5 * trials) / seen.precision[n]


@entry
def binomial(rng: Rng, seen: Observations, start: int, stop: int) -> None:
    for n in range(start, stop):
        _logistic(rng, seen, n, seen.shape[n])


@entry
def negative_binomial(rng: Rng, seen: Observations, start: int, stop: int) -> None:
    for n in range(start, stop):
        _logistic(rng, seen, n, seen.y[n] + seen.shape[n])


@kernel
def truncated_normal(rng: Rng, low: float, high: float) -> float:
    """A standard normal between two bounds, by rejection (Robert 1995)."""
    sign = 1.0
    if high <= 0.0:
        sign, low, high = -1.0, -high, -low
    if not low < high:
        return sign * low
    nearest = max(low, 0.0)
    rate = 0.5 * (nearest + math.hypot(nearest, 2.0))
    while True:
        if (high - low) * rate < 2.0:
            x = low + (high - low) * rng.random()
            kept = 2.0 * rng.standard_exponential() >= (x - nearest) * (x + nearest)
        elif low < 0.0:
            x = rng.standard_normal()
            kept = low < x < high
        else:
            x = low + rng.standard_exponential() / rate
            kept = x <= high and 2.0 * rng.standard_exponential() >= (x - rate) ** 2
        if kept:
            return sign * x


@kernel
def _latent(rng: Rng, seen: Observations, n: int, low: float, high: float) -> None:
    mean, sd = seen.predictor[n], np.sqrt(seen.dispersion[n])
    seen.response[n] = mean + sd * truncated_normal(rng, (low - mean) / sd, (high - mean) / sd)


@entry
def ordered(rng: Rng, seen: Observations, start: int, stop: int) -> None:
    """After Albert and Chib (1993). `given` holds each observation's cutpoints."""
    count = len(seen.given) // max(stop - start, 1)
    for n in range(start, stop):
        category, first = int(seen.y[n]), (n - start) * count
        low = seen.given[first + category - 1] if 0 < category <= count else -np.inf
        _latent(rng, seen, n, low, seen.given[first + category] if 0 <= category < count else np.inf)
        seen.precision[n] = 1.0


@entry
def censored(rng: Rng, seen: Observations, start: int, stop: int) -> None:
    """`given` holds each observation's two bounds."""
    for n in range(start, stop):
        seen.response[n], seen.precision[n] = seen.y[n], 1.0
        if seen.y[n] <= seen.given[2 * (n - start)]:
            _latent(rng, seen, n, -np.inf, seen.y[n])
        elif seen.y[n] >= seen.given[2 * (n - start) + 1]:
            _latent(rng, seen, n, seen.y[n], np.inf)


@entry
def poisson_densities(rng: Rng, seen: Observations, start: int, stop: int) -> None:
    """Their logarithms, up to a constant, in the place of the errors."""
    for n in range(start, stop):
        seen.error[n] = seen.y[n] * seen.predictor[n] - np.exp(seen.predictor[n])
