"""The effective number of weighted draws, and resampling them to equal weights."""

import numpy as np

from .kinds import Floats, Integers, Seed


def effective_number(weights: Floats | Integers) -> float:
    """Kish's number of equally weighted draws that would give as precise a mean."""
    return float(_kish(weights)) if weights.any() else 0.0


def effective_terms(logs: Floats) -> Floats:
    """The same from log weights, along their first axis."""
    return _kish(np.exp(logs - logs.max(axis=0)))


def _kish(weights: Floats | Integers) -> Floats:
    return weights.sum(axis=0) ** 2 / np.sum(weights**2, axis=0)


def resampled(weights: Floats, count: int, seed: Seed) -> Integers:
    """Ascending positions, by systematic resampling. As many equal weights stay as they are."""
    total, offset = (weights / weights.max()).cumsum(), np.random.default_rng(seed).uniform(1e-6, 1 - 1e-6)
    return total.searchsorted((offset + np.arange(count)) * (total[-1] / count))
