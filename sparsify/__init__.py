"""Turn every posterior draw into a sparse one, with exact zeros."""

from ._graphical_lasso import graphical_lasso
from ._inclusion import inclusion_probabilities
from ._savs import savs

__all__ = ["graphical_lasso", "inclusion_probabilities", "savs"]
