"""Regressions of one series."""

from collections.abc import Sequence
from typing import Literal

import pymc as pm

from ..components.errors import ErrorModel
from ..components.increments import DynamicTripleGamma
from ..components.volatility import StochasticVolatility, Volatility
from ..data import regression_design
from ..data.levels import is_standardized
from ..forms import Structural
from ..kinds import Table
from ..priors import Horseshoe, Prior
from .graph import build


def tvp_regression(
    y: Table,
    X: Table = None,
    *,
    prior: Prior = Horseshoe(),
    drift_prior: Prior | None = None,
    shared_scale: bool = False,
    volatility: Volatility = StochasticVolatility(),
    intercept: bool = True,
    standardize: bool | Literal["residuals"] = True,
    initial_variance: float = 0.0,
    rounding: float | None = None,
    errors: ErrorModel | None = None,
    zeros: str | Sequence[str] | None = None,
    unshrunk: str | Sequence[str] | None = None,
    increments: DynamicTripleGamma | None = None,
) -> pm.Model:
    """A regression whose coefficients follow random walks: beta_t = beta0 + sqrt_theta * (a unit walk).

    Parameters
    ----------
    y
        The response. Dates at which it is missing are skipped, and can be predicted.
    X
        The regressors, on the same index. Leave them out for a local-level model.
    prior
        Shrinks the constant parts, ``beta0``.
    drift_prior
        Shrinks ``sqrt_theta``. By default the same family, with hyperparameters of its own.
    shared_scale
        Put one prior, with one set of hyperparameters, over both, as Huber, Koop and Onorante (2019) do.
    volatility
        `StochasticVolatility`, `RandomWalkVolatility` or `ConstantVariance`.
    intercept
        Add one. Without it, the data are scaled but not centred.
    standardize
        Let the priors see standardised data. ``beta`` and ``log_variance`` are in your units either way.
        ``"residuals"`` scales the response by a robust spread of its residuals in place of its own, which
        suits persistent series and samples with outliers.
    initial_variance
        Of the unit walk before the first date.
    rounding
        Where a response repeats, a changing error variance would collapse. By default such a series is
        treated as rounded, to a step that is found from its ties. A number instead gives runs of five or
        more equal values an error of that many standard deviations, and 0 adds none.
    errors
        `HeavyTails` or `Outliers`. By default they are normal.
    zeros
        Labels of coefficients to fix at zero, or with ``" (drift)"`` added to keep constant. ``*`` and ``?``
        are wildcards.
    unshrunk
        Labels of coefficients whose constant part gets a nearly flat prior, and survives sparsifying.
    increments
        `DynamicTripleGamma` lets a coefficient move in some periods only. By default all steps have one size.

    Returns
    -------
    pymc.Model
        It holds the regressors as the ``pm.Data`` named ``X``. For predictions, ``pm.set_data`` takes other
        values at the fitted dates.

    Examples
    --------
    >>> data = models.datasets.us_macro()
    >>> idata = models.sample(models.tvp_regression(data["inflation"], data[["gdp_growth"]]))
    """
    return build(
        Structural(),
        regression_design(y, X, intercept=intercept, standardize=is_standardized(standardize)),
        {"prior": prior, "drift_prior": drift_prior},
        volatility,
        rounding,
        drifting=True,
        standardize=standardize,
        errors=errors,
        zeros=zeros,
        unshrunk=unshrunk,
        shared_scale=shared_scale,
        initial_variance=initial_variance,
        increments=increments,
    )


def regression(
    y: Table,
    X: Table = None,
    *,
    prior: Prior = Horseshoe(),
    volatility: Volatility = StochasticVolatility(),
    intercept: bool = True,
    standardize: bool | Literal["residuals"] = True,
    rounding: float | None = None,
    errors: ErrorModel | None = None,
    zeros: str | Sequence[str] | None = None,
    unshrunk: str | Sequence[str] | None = None,
) -> pm.Model:
    """A regression with constant coefficients. The arguments are those of `tvp_regression`.

    Under `ConstantVariance`, ``pm.set_data`` takes any new rows of ``X`` for predictions.

    Examples
    --------
    >>> model = models.regression(y, X, volatility=models.ConstantVariance())
    """
    design = regression_design(y, X, intercept=intercept, standardize=is_standardized(standardize))
    return build(
        Structural(),
        design,
        {"prior": prior},
        volatility,
        rounding,
        drifting=False,
        standardize=standardize,
        errors=errors,
        zeros=zeros,
        unshrunk=unshrunk,
    )
