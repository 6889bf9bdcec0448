"""Bayesian regressions and VARs with shrinkage priors and drifting coefficients."""

from . import datasets, plots, priors, simulate
from .builders import conjugate_var, regression, tvp_regression, tvp_var, var
from .components import (
    CommonVolatility,
    ConstantVariance,
    DynamicTripleGamma,
    HeavyTails,
    Outliers,
    RandomWalkVolatility,
    StochasticVolatility,
    random_walk_coefficients,
)
from .data.factors import add_principal_components
from .evaluate.backtest import backtest
from .evaluate.calibration import calibration
from .evaluate.compare import compare
from .evaluate.comparisons import amisano_giacomini, diebold_mariano, model_confidence_set
from .evaluate.loo import loo
from .evaluate.loo_pit import loo_pit
from .evaluate.scores import log_bayes_factors, scores
from .evaluate.selection import combine_models, model_weights
from .evaluate.shrinkage import modal_shrinkage, shrinkage_factors, threshold_inclusion
from .identify.connectedness import connectedness
from .identify.generalized import Generalized
from .identify.history import historical_decomposition, structural_shocks
from .identify.instrument import Instrument
from .identify.long_run import LongRun
from .identify.max_share import MaxShare
from .identify.narratives import Narrative
from .identify.responses import impulse_responses, variance_decomposition
from .identify.signs import Signs
from .notices import (
    AccuracyWarning,
    DataWarning,
    IdentificationWarning,
    IncompleteWarning,
    SamplingWarning,
    ShrinkzooWarning,
)
from .predict.breaks import break_probabilities
from .predict.closed_forms import log_marginal_likelihood, one_step_predictive
from .predict.conditions import Condition
from .predict.density import log_predictive_density
from .predict.forecast import forecast
from .predict.imputed import imputed
from .predict.outliers import outlier_probabilities
from .predict.posterior_predictive import posterior_predictive
from .predict.reduced_form import reduced_form
from .predict.summary import summary
from .priors import (
    NMIG,
    R2D2,
    SSVS,
    DirichletLaplace,
    Horseshoe,
    HorseshoePlus,
    Laplace,
    Lasso,
    NormalGamma,
    RegularizedHorseshoe,
    Ridge,
    SpikeAndSlab,
    StudentT,
    TripleGamma,
)
from .priors.minnesota import Minnesota
from .priors.profiles import bivariate_shrinkage, shrinkage_bands, shrinkage_profile
from .results.storage import load, save
from .sampling import Gibbs, as_result, sample

__all__ = [
    "NMIG",
    "R2D2",
    "SSVS",
    "AccuracyWarning",
    "CommonVolatility",
    "Condition",
    "ConstantVariance",
    "DataWarning",
    "DirichletLaplace",
    "DynamicTripleGamma",
    "Generalized",
    "Gibbs",
    "HeavyTails",
    "Horseshoe",
    "HorseshoePlus",
    "IdentificationWarning",
    "IncompleteWarning",
    "Instrument",
    "Laplace",
    "Lasso",
    "LongRun",
    "MaxShare",
    "Minnesota",
    "Narrative",
    "NormalGamma",
    "Outliers",
    "RandomWalkVolatility",
    "RegularizedHorseshoe",
    "Ridge",
    "SamplingWarning",
    "ShrinkzooWarning",
    "Signs",
    "SpikeAndSlab",
    "StochasticVolatility",
    "StudentT",
    "TripleGamma",
    "add_principal_components",
    "amisano_giacomini",
    "as_result",
    "backtest",
    "bivariate_shrinkage",
    "break_probabilities",
    "calibration",
    "combine_models",
    "compare",
    "conjugate_var",
    "connectedness",
    "datasets",
    "diebold_mariano",
    "forecast",
    "historical_decomposition",
    "impulse_responses",
    "imputed",
    "load",
    "log_bayes_factors",
    "log_marginal_likelihood",
    "log_predictive_density",
    "loo",
    "loo_pit",
    "modal_shrinkage",
    "model_confidence_set",
    "model_weights",
    "one_step_predictive",
    "outlier_probabilities",
    "plots",
    "posterior_predictive",
    "priors",
    "random_walk_coefficients",
    "reduced_form",
    "regression",
    "sample",
    "save",
    "scores",
    "shrinkage_bands",
    "shrinkage_factors",
    "shrinkage_profile",
    "simulate",
    "structural_shocks",
    "summary",
    "threshold_inclusion",
    "tvp_regression",
    "tvp_var",
    "var",
    "variance_decomposition",
]
