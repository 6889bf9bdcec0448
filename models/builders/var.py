"""Vector autoregressions."""

from typing import Any

import pymc as pm

from ..components.volatility import StochasticVolatility, Volatility
from ..data import var_design
from ..priors import Horseshoe, Prior
from .graph import build


def _check_form(form: str, lkj_concentration: float) -> None:
    if form == "conjugate":
        raise ValueError("For the conjugate form, use conjugate_var.")
    if form != "correlation" and lkj_concentration != 1.0:
        raise ValueError("lkj_concentration has no effect without form='correlation'.")


def tvp_var(
    data: Any,
    lags: int,
    *,
    exog: Any = None,
    form: str = "structural",
    prior: Prior = Horseshoe(),
    drift_prior: Prior | None = None,
    covariance_prior: Prior | None = None,
    covariance_drift_prior: Prior | None = None,
    shared_scale: bool = False,
    volatility: Volatility = StochasticVolatility(),
    intercept: bool = True,
    standardize: bool = True,
    initial_variance: float = 0.0,
    lkj_concentration: float = 1.0,
    rounding: float | None = None,
) -> pm.Model:
    """A VAR whose coefficients follow random walks. Each equation has hyperparameters of its own.

    Parameters
    ----------
    data
        One column for each variable. The first `lags` rows serve only as lags.
    lags
        At least 1.
    exog
        Regressors for every equation, on the same index.
    form
        ``"structural"``: each equation also holds the earlier variables of the same date (``.L0``).
        ``"reduced"``: it holds their residuals instead, so the prior shrinks reduced-form coefficients.
        ``"correlation"``: the errors have a constant correlation matrix, and the order does not matter.
    covariance_prior, covariance_drift_prior
        Give the ``.L0`` terms a prior, and hyperparameters, apart from the other coefficients'.
    lkj_concentration
        Of the correlation matrix's LKJ prior; 1 is uniform.
    prior, drift_prior, shared_scale, volatility, intercept, standardize, initial_variance, rounding
        As in `tvp_regression`.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> idata = models.sample(models.tvp_var(models.datasets.us_macro(), lags=2))
    """
    _check_form(form, lkj_concentration)
    priors = {"prior": prior, "drift_prior": drift_prior}
    return build(
        var_design(data, lags, exog=exog, form=form, intercept=intercept, standardize=standardize),
        {**priors, "covariance_prior": covariance_prior, "covariance_drift_prior": covariance_drift_prior},
        volatility,
        rounding,
        drifting=True,
        shared_scale=shared_scale,
        initial_variance=initial_variance,
        concentration=lkj_concentration,
    )


def var(
    data: Any,
    lags: int,
    *,
    exog: Any = None,
    form: str = "structural",
    prior: Prior = Horseshoe(),
    covariance_prior: Prior | None = None,
    volatility: Volatility = StochasticVolatility(),
    intercept: bool = True,
    standardize: bool = True,
    lkj_concentration: float = 1.0,
    rounding: float | None = None,
) -> pm.Model:
    """A VAR with constant coefficients. The arguments are those of `tvp_var`.

    Examples
    --------
    >>> model = models.var(data, lags=4, form="correlation", volatility=models.RandomWalkVolatility())
    """
    _check_form(form, lkj_concentration)
    design = var_design(data, lags, exog=exog, form=form, intercept=intercept, standardize=standardize)
    priors = {"prior": prior, "covariance_prior": covariance_prior}
    return build(design, priors, volatility, rounding, drifting=False, concentration=lkj_concentration)
