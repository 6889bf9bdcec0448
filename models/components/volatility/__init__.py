"""Models of the error's log variance, one a file."""

from .base import Volatility
from .common import CommonVolatility
from .constant import ConstantVariance
from .law import Law
from .random_walk import RandomWalkVolatility
from .stochastic import StochasticVolatility

__all__ = [
    "CommonVolatility",
    "ConstantVariance",
    "Law",
    "RandomWalkVolatility",
    "StochasticVolatility",
    "Volatility",
    "check_volatility",
]

VOLATILITIES = (ConstantVariance, StochasticVolatility, RandomWalkVolatility, CommonVolatility)
LAWS = {volatility._law.name: volatility._law for volatility in VOLATILITIES}


def check_volatility(volatility: object) -> None:
    if not isinstance(volatility, Volatility):
        *others, last = (f"{kind.__name__}()" for kind in VOLATILITIES)
        raise TypeError(f"volatility must be {', '.join(others)} or {last}, got {volatility!r}.")
