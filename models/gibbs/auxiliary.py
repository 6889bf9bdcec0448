"""The auxiliary variables that make observations `start` to `stop` Gaussian, and the errors that follow."""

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
        seen.error[n] = (seen.y[n] - seen.predictor[n]) * np.sqrt(seen.precision[n])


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
