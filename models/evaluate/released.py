"""What the digests in released backtest folders took from the library's own code. It must never change.

Then a function may move and a prior gain a field without locking anyone out of a folder.
"""

from typing import Any

_HALF_CAUCHY = ("global_scale", "global_prior")
_INCLUSION = ("inclusion", "inclusion_prior")

# By name: the module, and the fields of a dataclass.
_DEFINITIONS: dict[str, tuple[str, tuple[str, ...]]] = {
    "regression": ("models.builders.regression", ()),
    "tvp_regression": ("models.builders.regression", ()),
    "var": ("models.builders.var", ()),
    "tvp_var": ("models.builders.var", ()),
    "conjugate_var": ("models.conjugate.builder", ()),
    "add_principal_components": ("models.conjugate.factors", ()),
    "transform": ("models.data.fred", ()),
    "sample": ("models.sampling.sample", ()),
    "savs": ("sparsify._savs", ()),
    "graphical_lasso": ("sparsify._graphical_lasso", ()),
    "PriorKernel": ("models.priors.base", ()),
    "ConstantVariance": ("models.components.volatility", ("shape", "rate")),
    "RandomWalkVolatility": ("models.components.volatility", ("start_prior", "scale_prior")),
    "StochasticVolatility": (
        "models.components.volatility",
        ("mean_prior", "persistence_prior", "scale_prior"),
    ),
    "Minnesota": ("models.conjugate.minnesota", ("tightness", "own_lag_mean", "intercept_variance")),
    "DirichletLaplace": ("models.priors.dirichlet", ("a", "lagwise", "global_prior")),
    "R2D2": ("models.priors.dirichlet", ("a", "b")),
    "Laplace": ("models.priors.fixed_scale", ("scale",)),
    "Ridge": ("models.priors.fixed_scale", ("scale",)),
    "StudentT": ("models.priors.fixed_scale", ("nu", "scale")),
    "Horseshoe": ("models.priors.horseshoe", _HALF_CAUCHY),
    "HorseshoePlus": ("models.priors.horseshoe", _HALF_CAUCHY),
    "RegularizedHorseshoe": ("models.priors.horseshoe", (*_HALF_CAUCHY, "slab_scale", "slab_df")),
    "NMIG": ("models.priors.mixtures", (*_INCLUSION, "spike", "variance_prior")),
    "SSVS": ("models.priors.mixtures", (*_INCLUSION, "spike", "slab", "variances")),
    "SpikeAndSlab": ("models.priors.mixtures", (*_INCLUSION, "scale")),
    "Lasso": ("models.priors.normal_gamma", ("global_prior",)),
    "NormalGamma": ("models.priors.normal_gamma", ("a", "global_prior", "a_prior", "lagwise")),
    "TripleGamma": (
        "models.priors.triple_gamma",
        ("a", "c", "a_prior", "c_prior", "symmetric", "global_scale"),
    ),
}

# Defaults that have been corrected since, to None.
_DEFAULTS = {("ConstantVariance", "rate"): 0.01}


def is_ours(definition: Any) -> bool:
    return str(definition.__module__).startswith("shrinkzoo.")


def path_of(definition: Any) -> str:
    """The full name of a library's function or class; for one of ours, that which it had."""
    name = definition.__qualname__
    if is_ours(definition) and name in _DEFINITIONS:
        return f"shrinkzoo.{_DEFINITIONS[name][0]}.{name}"
    return f"{definition.__module__}.{name}"


def fields_of(choice: Any) -> dict[str, Any]:
    """The fields that one of our dataclasses had, with the values that the same call gave them."""
    kind = type(choice).__qualname__
    values = {name: getattr(choice, name) for name in _DEFINITIONS.get(kind, ("", ()))[1]}
    return {name: _DEFAULTS.get((kind, name)) if value is None else value for name, value in values.items()}


def repr_of_kernel(function: Any) -> str:
    """What a function of a user's prior was called. The suffix was the digest of ``gibbs/``."""
    return f"CPUDispatcher(<function {function.__qualname__}_07c2a02542>)"
