"""Parts of a time-series model, for the builders and for users' own models."""

from .errors import HeavyTails, Outliers
from .increments import DynamicTripleGamma
from .random_walk import random_walk_coefficients
from .volatility import CommonVolatility, ConstantVariance, RandomWalkVolatility, StochasticVolatility

__all__ = [
    "CommonVolatility",
    "ConstantVariance",
    "DynamicTripleGamma",
    "HeavyTails",
    "Outliers",
    "RandomWalkVolatility",
    "StochasticVolatility",
    "random_walk_coefficients",
]
