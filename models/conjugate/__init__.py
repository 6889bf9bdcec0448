"""The VAR with a conjugate Minnesota prior, whose posterior is known in closed form."""

from .builder import conjugate_var
from .closed_forms import log_marginal_likelihood, one_step_predictive
from .factors import add_principal_components
from .minnesota import Minnesota

__all__ = [
    "Minnesota",
    "add_principal_components",
    "conjugate_var",
    "log_marginal_likelihood",
    "one_step_predictive",
]
