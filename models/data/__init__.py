"""From the user's tables to the design of a model, with the checks on the way."""

from .assembly import regression_design, var_design
from .design import Design

__all__ = ["Design", "regression_design", "var_design"]
