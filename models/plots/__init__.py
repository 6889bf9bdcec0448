"""Pictures of fits, forecasts and backtests. Each function returns its Matplotlib figure."""

from .backtests import log_bayes_factors, model_weights, pits
from .fits import inclusion_probabilities, paths, volatilities
from .predictions import forecast, impulse_responses
from .shrinkage import shrinkage_profiles
from .trade_off import trade_off

__all__ = [
    "forecast",
    "impulse_responses",
    "inclusion_probabilities",
    "log_bayes_factors",
    "model_weights",
    "paths",
    "pits",
    "shrinkage_profiles",
    "trade_off",
    "volatilities",
]
