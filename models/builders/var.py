"""Vector autoregressions."""

from dataclasses import replace
from typing import Any

import pymc as pm

from ..components.volatility import StochasticVolatility, Volatility
from ..forms import FORMS, GibbsForm
from ..priors import Horseshoe, Prior
from .graph import build


def _form(name: str, **options: Any) -> GibbsForm:
    """The form of that name, with those `options` that are its fields. Any other must be at its default."""
    forms = {key: form for key, form in FORMS.items() if isinstance(form, GibbsForm)}
    if not isinstance(name, str) or name not in FORMS:
        raise ValueError(f"form must be one of {tuple(forms)}, got {name!r}.")
    if name not in forms:
        raise ValueError(f"For the {name} form, use {name}_var.")
    own = {option: options.pop(option) for option in vars(forms[name])}
    for option, value in options.items():
        owner = next(form for form in forms.values() if option in vars(form))
        if value != getattr(owner, option):
            raise ValueError(f"{option} has no effect without form={owner.name!r}.")
    return replace(forms[name], **own)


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
    chosen = _form(form, lkj_concentration=lkj_concentration)
    priors = {"prior": prior, "drift_prior": drift_prior}
    return build(
        chosen,
        chosen.design(data, lags, exog=exog, intercept=intercept, standardize=standardize),
        {**priors, "covariance_prior": covariance_prior, "covariance_drift_prior": covariance_drift_prior},
        volatility,
        rounding,
        drifting=True,
        shared_scale=shared_scale,
        initial_variance=initial_variance,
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
    chosen = _form(form, lkj_concentration=lkj_concentration)
    design = chosen.design(data, lags, exog=exog, intercept=intercept, standardize=standardize)
    priors = {"prior": prior, "covariance_prior": covariance_prior}
    return build(chosen, design, priors, volatility, rounding, drifting=False)
