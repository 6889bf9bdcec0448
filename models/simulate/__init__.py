"""The papers' data-generating processes. Each returns the data with the truth, as an xarray Dataset."""

from .mixture_var import mixture_var
from .sparse_tvp_regression import sparse_tvp_regression
from .sparse_tvp_var import sparse_tvp_var
from .sparse_var import sparse_var

__all__ = ["mixture_var", "sparse_tvp_regression", "sparse_tvp_var", "sparse_var"]
