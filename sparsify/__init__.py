"""Turn every posterior draw into a sparse one, with exact zeros."""

from .graphical_lasso import graphical_lasso
from .inclusion import inclusion_probabilities
from .savs import savs

__all__ = ["graphical_lasso", "inclusion_probabilities", "savs"]
