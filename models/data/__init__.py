"""From the user's tables to the design of a model, with the checks on the way."""

from .design import Design, regression_design, var_design

__all__ = ["Design", "regression_design", "var_design"]
