"""Pictures of fits, forecasts and backtests. Each function returns its Matplotlib figure."""

from .backtests import log_bayes_factors, model_weights, pits
from .fans import forecast
from .fits import inclusion_probabilities, paths, volatilities
from .predictions import impulse_responses
from .shocks import connectedness, historical_decomposition, variance_decomposition
from .shrinkage import bivariate_shrinkage, shrinkage_bands, shrinkage_profiles
from .trade_off import trade_off
from .uniformity import loo_pits

__all__ = [
    "bivariate_shrinkage",
    "connectedness",
    "forecast",
    "historical_decomposition",
    "impulse_responses",
    "inclusion_probabilities",
    "log_bayes_factors",
    "loo_pits",
    "model_weights",
    "paths",
    "pits",
    "shrinkage_bands",
    "shrinkage_profiles",
    "trade_off",
    "variance_decomposition",
    "volatilities",
]
