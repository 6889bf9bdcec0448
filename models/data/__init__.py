"""Input checks, the design of a model, readers and the bundled data set."""

from .design import FORMAT, Design, regression_design, var_design

__all__ = ["FORMAT", "Design", "regression_design", "var_design"]
