"""Bayesian regressions and VARs with shrinkage priors and drifting coefficients."""

from . import datasets
from .conjugate import (
    Minnesota,
    add_principal_components,
    conjugate_var,
    log_marginal_likelihood,
    one_step_predictive,
)

__all__ = [
    "Minnesota",
    "add_principal_components",
    "conjugate_var",
    "datasets",
    "log_marginal_likelihood",
    "one_step_predictive",
]
