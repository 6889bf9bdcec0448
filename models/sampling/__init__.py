"""Running the samplers, and laying out what they return."""

from .convert import as_result
from .sample import sample
from .step import Gibbs

__all__ = ["Gibbs", "as_result", "sample"]
