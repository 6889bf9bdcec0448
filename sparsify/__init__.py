"""Turn every posterior draw into a sparse one, with exact zeros."""

from .graphical_lasso import graphical_lasso
from .inclusion import inclusion_probabilities
from .project import project
from .savs import savs
from .trade_off import trade_off

__all__ = ["graphical_lasso", "inclusion_probabilities", "project", "savs", "trade_off"]
