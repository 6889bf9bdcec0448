"""Bayesian regressions and VARs with shrinkage priors and drifting coefficients."""

from . import datasets

__all__ = ["datasets"]
