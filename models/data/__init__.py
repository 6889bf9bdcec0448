"""Input checks, the design of a model, readers and the bundled data set."""

from .design import Design, regression_design, var_design
from .labels import FORMAT

__all__ = ["FORMAT", "Design", "regression_design", "var_design"]
