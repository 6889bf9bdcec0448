"""Every exported prior and error model, found by introspection, and the size of the statistical tests."""

import os

import pytest

from shrinkzoo import models
from shrinkzoo.models.components.errors import ErrorModel

LONG = bool(os.environ.get("SHRINKZOO_LONG"))
long_only = pytest.mark.skipif(not LONG, reason="runs with SHRINKZOO_LONG=1")

_EXPORTS = {name: getattr(module, name) for module in (models, models.priors) for name in module.__all__}
FAMILIES = {
    name: value
    for name, value in _EXPORTS.items()
    if isinstance(value, type) and issubclass(value, models.priors.Prior) and value is not models.priors.Prior
}

ERROR_MODELS = {
    name: value
    for name, value in _EXPORTS.items()
    if isinstance(value, type) and issubclass(value, ErrorModel)
}

# Draws from the default Gamma(1e-4, 1e-4) are nearly all zero or infinite as floating-point numbers.
_MODERATE = {"Lasso": {"global_prior": (3.0, 0.7)}, "NormalGamma": {"global_prior": (2.0, 0.6)}}
PRIORS = {name: family(**_MODERATE.get(name, {})) for name, family in FAMILIES.items()}
