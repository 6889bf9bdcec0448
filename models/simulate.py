"""The papers' data-generating processes. Each returns the data with the truth, as an xarray Dataset."""

from .data.simulate.sparse_var import sparse_var

__all__ = ["sparse_var"]
