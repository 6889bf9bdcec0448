"""Pieces that several priors' kernels share."""

import numpy as np

from ..gibbs.jit import entry, kernel
from ..kinds import Floats, Rng
from .base import Terms


@kernel
def log_gamma_density(x: float, shape: float) -> float:
    """Of the log of a Gamma(shape, 1), without the normalising constant."""
    return shape * x - np.exp(x)


@kernel
def log_exponential_draw(rng: Rng) -> float:
    return np.log(rng.standard_exponential())


@kernel
def bounded(x: float, lower: float, upper: float) -> float:
    """The inverse of the logit on an interval."""
    return lower + (upper - lower) / (1.0 + np.exp(-x))


@kernel
def sum_to_lag(factors: Floats, lag: float) -> float:
    value = 0.0
    for k in range(int(lag)):
        value += factors[k]
    return value


@entry
def no_draw(rng: Rng, constants: Floats, hyper: Floats, local: Floats) -> None:
    """For a prior without local parameters."""


def lag_features(prior: object, terms: Terms) -> Floats:
    """How many lag-wise factors apply. Terms that are no lags go with the first lag."""
    if terms.lag is None:
        raise ValueError(f"{prior!r} shrinks by lag, so it needs var or tvp_var. Use lagwise=False here.")
    return np.maximum(terms.lag, 1).astype(float)
