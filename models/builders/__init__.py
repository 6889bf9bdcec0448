"""Functions that turn data into a `pm.Model`."""

from .regression import regression, tvp_regression
from .var import tvp_var, var

__all__ = ["regression", "tvp_regression", "tvp_var", "var"]
