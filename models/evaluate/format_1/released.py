"""What the digests in released backtest folders took from the library's own code. It must never change.

Then a function may move and a prior gain a field without locking anyone out of a folder.
"""

from typing import Any

# Where the functions and classes that a backtest may use were defined, in the first release that had them.
_MODULES = {
    "models.builders.regression": ("regression", "tvp_regression"),
    "models.builders.var": ("tvp_var", "var"),
    "models.components.errors.heavy_tails": ("HeavyTails",),
    "models.components.errors.outliers": ("Outliers",),
    "models.components.increments": ("DynamicTripleGamma",),
    "models.components.random_walk": ("random_walk_coefficients",),
    "models.components.volatility": ("ConstantVariance", "RandomWalkVolatility", "StochasticVolatility"),
    "models.conjugate.builder": ("conjugate_var",),
    "models.conjugate.closed_forms": ("log_marginal_likelihood", "one_step_predictive"),
    "models.conjugate.factors": ("add_principal_components",),
    "models.conjugate.minnesota": ("Minnesota",),
    "models.data.fred": ("fred_codes", "read_fred", "transform"),
    "models.predict.density": ("log_predictive_density",),
    "models.predict.forecast": ("forecast",),
    "models.predict.loo": ("loo",),
    "models.predict.posterior_predictive": ("posterior_predictive",),
    "models.predict.reduced_form": ("reduced_form",),
    "models.predict.responses": ("impulse_responses", "variance_decomposition"),
    "models.priors.base": ("Prior", "PriorKernel"),
    "models.priors.dirichlet": ("R2D2", "DirichletLaplace"),
    "models.priors.fixed_scale": ("Laplace", "Ridge", "StudentT"),
    "models.priors.horseshoe": ("Horseshoe", "HorseshoePlus", "RegularizedHorseshoe"),
    "models.priors.mixtures": ("NMIG", "SSVS", "SpikeAndSlab"),
    "models.priors.normal_gamma": ("Lasso", "NormalGamma"),
    "models.priors.scope": ("Scope",),
    "models.priors.shrinkage": ("shrinkage_factors", "shrinkage_profile", "threshold_inclusion"),
    "models.priors.triple_gamma": ("TripleGamma",),
    "models.sampling.convert": ("as_result",),
    "models.sampling.sample": ("sample",),
    "models.sampling.step": ("Gibbs",),
    "models.storage": ("load", "save"),
    "models.summaries": ("summary",),
    "sparsify._graphical_lasso": ("graphical_lasso",),
    "sparsify._inclusion": ("inclusion_probabilities",),
    "sparsify._savs": ("savs",),
    "sparsify.project": ("project",),
}
_PATHS = {name: f"shrinkzoo.{module}.{name}" for module, names in _MODULES.items() for name in names} | {
    "compiled": "shrinkzoo.models.gibbs.jit.entry"
}

_FIELDS: dict[str, tuple[str, ...]] = {
    "ConstantVariance": ("shape", "rate"),
    "RandomWalkVolatility": ("start_prior", "scale_prior"),
    "StochasticVolatility": ("mean_prior", "persistence_prior", "scale_prior"),
    "Minnesota": ("tightness", "own_lag_mean", "intercept_variance"),
    "DirichletLaplace": ("a", "lagwise", "global_prior"),
    "R2D2": ("a", "b"),
    "Laplace": ("scale",),
    "Ridge": ("scale",),
    "StudentT": ("nu", "scale"),
    "Horseshoe": ("global_scale", "global_prior"),
    "HorseshoePlus": ("global_scale", "global_prior"),
    "RegularizedHorseshoe": ("global_scale", "global_prior", "slab_scale", "slab_df"),
    "NMIG": ("inclusion", "inclusion_prior", "spike", "variance_prior"),
    "SSVS": ("inclusion", "inclusion_prior", "spike", "slab", "variances"),
    "SpikeAndSlab": ("inclusion", "inclusion_prior", "scale"),
    "Lasso": ("global_prior",),
    "NormalGamma": ("a", "global_prior", "a_prior", "lagwise"),
    "TripleGamma": ("a", "c", "a_prior", "c_prior", "symmetric", "global_scale"),
}

# Defaults that have been corrected since, to None.
_DEFAULTS = {("ConstantVariance", "rate"): 0.01}


def is_ours(definition: Any) -> bool:
    return str(definition.__module__).startswith("shrinkzoo.")


def path_of(definition: Any) -> str:
    """The full name of a library's function or class; for one of ours, that which it had."""
    module, name = definition.__module__, definition.__qualname__
    return _PATHS[name] if is_ours(definition) and name in _PATHS else f"{module}.{name}"


def fields_of(choice: Any) -> dict[str, Any]:
    """The fields that one of our dataclasses had, with the values that the same call gave them."""
    kind = type(choice).__qualname__
    values = {name: getattr(choice, name) for name in _FIELDS.get(kind, ())}
    return {name: _DEFAULTS.get((kind, name)) if value is None else value for name, value in values.items()}


def repr_of_kernel(function: Any) -> str:
    """What a function of a user's prior was called. The suffix was the digest of ``gibbs/``."""
    return f"CPUDispatcher(<function {function.__qualname__}_07c2a02542>)"
