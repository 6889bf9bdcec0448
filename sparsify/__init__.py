"""Turn every posterior draw into a sparse one, with exact zeros."""

from ._inclusion import inclusion_probabilities
from ._savs import savs

__all__ = ["inclusion_probabilities", "savs"]
