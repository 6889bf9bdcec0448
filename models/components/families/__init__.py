"""The likelihoods of users' models, as functions of a predictor."""

from .base import Family, Inexact
from .latent import Censored, Latent, OrderedProbit, Probit
from .standard import (
    AsymmetricLaplace,
    Bernoulli,
    Binomial,
    Cauchy,
    Logistic,
    MvNormal,
    NegativeBinomial,
    Normal,
    Poisson,
    Student,
    SymmetricLaplace,
)

__all__ = ["FAMILIES", "PRIORS", "Family", "Inexact", "Latent", "Logistic", "Normal"]

FAMILIES = (
    Normal(),
    MvNormal(),
    Student(),
    AsymmetricLaplace(),
    Censored(),
    Probit(),
    OrderedProbit(),
    Bernoulli(),
    Binomial(),
    NegativeBinomial(),
    Poisson(),
)
"""The first that recognises a likelihood takes it."""

PRIORS = (Normal(), Student(), Cauchy(), SymmetricLaplace())
"""Those that an intercept or another linear term of a user's own may have."""
