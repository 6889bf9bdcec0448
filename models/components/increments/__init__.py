"""A scale for each coefficient's increment at each date, so that it moves in some periods only."""

from .law import KEYS, LOG_PSI, PREFIX
from .prior import DynamicTripleGamma, check_increments

__all__ = ["KEYS", "LOG_PSI", "PREFIX", "DynamicTripleGamma", "check_increments"]
