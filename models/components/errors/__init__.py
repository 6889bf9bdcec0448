"""Errors with heavier tails than the normal's. Each model of them is a file, and one entry here."""

from .base import ErrorModel
from .heavy_tails import HeavyTails
from .law import Tails
from .outliers import Outliers

ERRORS: tuple[type[ErrorModel], ...] = (HeavyTails, Outliers)

__all__ = ["ERRORS", "ErrorModel", "HeavyTails", "Outliers", "Tails"]
