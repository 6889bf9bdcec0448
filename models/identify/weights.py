"""From weighted draws to equally weighted ones."""

from typing import Any

import numpy as np

from ..kinds import Floats


def effective_number(weights: Floats) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2)) if weights.any() else 0.0


def resampled(weights: Floats, count: int, seed: int) -> Any:
    """Ascending positions, by systematic resampling. As many equal weights stay as they are."""
    total, offset = (weights / weights.max()).cumsum(), np.random.default_rng(seed).uniform(1e-6, 1 - 1e-6)
    return total.searchsorted((offset + np.arange(count)) * (total[-1] / count))
