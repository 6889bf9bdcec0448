"""Pareto-smoothed importance sampling, with weights of their own for each independent part of a model."""

from typing import NamedTuple

import arviz as az
import numpy as np
import xarray as xr
from scipy.special import logsumexp

from ..compat import smoothed_weights
from ..kinds import Floats

_BATCHES = 40  # Of all chains together, for the variance of a mean.


class Estimate(NamedTuple):
    """Each is (observations, parts)."""

    fitted: Floats  # With nothing left out.
    elpd: Floats
    pareto_k: Floats
    errors: Floats
    """With a first axis of batches, along which squares add up to the Monte Carlo variance, also of sums."""


def good_k(draws: int) -> float:
    """ArviZ's limit."""
    return min(1 - 1 / np.log10(draws), 0.7)


def relative_efficiency(terms: Floats) -> float:
    """From the terms (chain, draw, time). ArviZ would go through the whole posterior, paths and all."""
    chains, draws, dates = terms.shape
    if chains == 1 or draws < 4:
        return 1.0
    some = terms[..., :: max(1, dates // 100)]
    likelihood = xr.Dataset({"y": (("chain", "draw", "time"), np.exp(some - some.max(axis=(0, 1))))})
    return float(az.ess(likelihood, method="mean")["y"].mean()) / (chains * draws)


def batch_errors(shares: Floats) -> Floats:
    """Of the sum over the first axis, which runs through the chains in turn."""
    count = min(_BATCHES, max(2, int(np.sqrt(len(shares)))))
    centred = np.array_split(shares - shares.mean(axis=0), count)
    return np.array([batch.sum(axis=0) for batch in centred]) * np.sqrt(count / (count - 1))


def estimate(weighting: Floats, scored: Floats) -> Estimate:
    """Average the densities `scored` under weights that leave `weighting` out.

    Both are log densities (chain, draw, observation, part).
    """
    parts = []
    for terms, values in zip(np.moveaxis(weighting, -1, 0), np.moveaxis(scored, -1, 0), strict=True):
        log_weights, pareto_k = smoothed_weights(terms, relative_efficiency(terms))
        products = log_weights + values.reshape(log_weights.shape)
        elpd = logsumexp(products, axis=0)
        fitted = logsumexp(values, axis=(0, 1)) - np.log(len(products))
        parts.append((fitted, elpd, pareto_k, batch_errors(np.exp(products - elpd) - np.exp(log_weights))))
    return Estimate(*(np.stack(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
