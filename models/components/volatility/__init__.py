"""Models of the error's log variance, one a file."""

from .base import Volatility
from .constant import ConstantVariance
from .law import Law
from .random_walk import RandomWalkVolatility
from .stochastic import StochasticVolatility

__all__ = ["ConstantVariance", "Law", "RandomWalkVolatility", "StochasticVolatility", "Volatility"]

VOLATILITIES = (ConstantVariance, StochasticVolatility, RandomWalkVolatility)
LAWS = {volatility._law.name: volatility._law for volatility in VOLATILITIES}
