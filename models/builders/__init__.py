"""Functions that turn data into a `pm.Model`."""

from .conjugate import conjugate_var
from .regression import regression, tvp_regression
from .var import tvp_var, var

__all__ = ["conjugate_var", "regression", "tvp_regression", "tvp_var", "var"]
