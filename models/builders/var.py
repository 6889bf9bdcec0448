"""Vector autoregressions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import pymc as pm

from ..components.errors import ErrorModel
from ..components.increments import DynamicTripleGamma
from ..components.volatility import StochasticVolatility, Volatility
from ..data.assembly import Known
from ..data.levels import checked_means, is_standardized
from ..forms import FORMS, GibbsForm
from ..kinds import Table
from ..priors import Horseshoe, Prior
from ..priors.minnesota import IndependentMinnesota, Minnesota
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


def _centred(prior: Prior | Minnesota, own_lag_mean: Any) -> tuple[Prior, Any]:
    """The prior of the constant parts, and the means of the own lags, which a Minnesota prior may hold."""
    if not isinstance(prior, Minnesota):
        return prior, 0.0 if own_lag_mean is None else own_lag_mean
    if own_lag_mean is None:
        return IndependentMinnesota(prior), prior.own_lag_mean
    if prior.own_lag_mean not in (0.0, checked_means(own_lag_mean)):
        raise ValueError("own_lag_mean is given twice, in the call and in the prior, and differs. Keep one.")
    return IndependentMinnesota(prior), own_lag_mean


def tvp_var(
    data: Table,
    lags: int,
    *,
    exog: Table = None,
    form: str = "structural",
    prior: Prior | Minnesota = Horseshoe(),
    drift_prior: Prior | None = None,
    covariance_prior: Prior | None = None,
    covariance_drift_prior: Prior | None = None,
    shared_scale: bool = False,
    volatility: Volatility = StochasticVolatility(),
    intercept: bool = True,
    standardize: bool | Literal["residuals"] = True,
    initial_variance: float = 0.0,
    lkj_concentration: float = 1.0,
    rounding: float | None = None,
    own_lag_mean: float | Mapping[str, float] | None = None,
    errors: ErrorModel | None = None,
    zeros: str | Sequence[str] | None = None,
    unshrunk: str | Sequence[str] | None = None,
    aggregate: Mapping[str, str] | None = None,
    levels: Table = None,
    transformations: Mapping[str, Any] | None = None,
    factors: int = 1,
    increments: DynamicTripleGamma | None = None,
) -> pm.Model:
    """A VAR whose coefficients follow random walks. Each equation has hyperparameters of its own.

    Parameters
    ----------
    data
        One column for each variable. The first `lags` rows serve only as lags. NaN may stand anywhere:
        those values are drawn with the parameters, and `imputed` returns them.
    lags
        At least 1.
    exog
        Regressors for every equation, on the same index.
    form
        ``"structural"``: each equation also holds the earlier variables of the same date (``.L0``).
        ``"reduced"``: it holds their residuals instead, so the prior shrinks reduced-form coefficients.
        ``"correlation"``: the errors have a constant correlation matrix, and the order does not matter.
        ``"factor"``: a few factors join the errors. The order does not matter, and large systems are fast.
    covariance_prior, covariance_drift_prior
        Give the ``.L0`` terms a prior, and hyperparameters, apart from the other coefficients'.
    lkj_concentration
        Of the correlation matrix's LKJ prior; 1 is uniform.
    factors
        Their number, in that form. Their log variances follow `volatility`, with a mean of zero.
    prior
        Shrinks the constant parts. Under `Minnesota`, the drifts' prior is by default the horseshoe.
    own_lag_mean
        The prior mean of each variable's own first lag: 1 for series in levels, and by default 0. In a
        mapping by variable, those left out get 0. ``beta0`` is measured from that mean, so sparsifying
        pulls toward it.
    zeros, unshrunk
        As in `tvp_regression`. ``"a ~ b"`` stands for every lag of b in the equation of a, lag 0 included.
        ``zeros="world_* ~ home_*"`` makes one block exogenous; order it first.
    aggregate
        Series that are published less often, with each figure at the last date of its period, as in
        ``{"GDPC1": "growth"}``. A figure is the ``"mean"``, the ``"sum"`` or the ``"last"`` of the period's
        values, or the ``"growth"`` of their mean where those are growth rates.
    levels, transformations
        As in `forecast`. Where a level is missing, the draws of its differences then lead to the next one.
    drift_prior, increments, initial_variance, shared_scale
        As in `tvp_regression`.
    volatility, errors, intercept, standardize, rounding
        As in `tvp_regression`.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> idata = models.sample(models.tvp_var(models.datasets.us_macro(), lags=2))
    """
    chosen = _form(form, lkj_concentration=lkj_concentration, factors=factors)
    level, means = _centred(prior, own_lag_mean)
    if isinstance(prior, Minnesota):
        if shared_scale:
            raise ValueError("The Minnesota prior is for constant parts alone, so leave shared_scale out.")
        drift_prior = drift_prior or Horseshoe()
    priors = {"prior": level, "drift_prior": drift_prior}
    known = Known(aggregate, levels, transformations)
    design = chosen.design(
        data, lags, exog=exog, intercept=intercept, standardize=is_standardized(standardize), known=known
    )
    return build(
        chosen,
        design,
        {**priors, "covariance_prior": covariance_prior, "covariance_drift_prior": covariance_drift_prior},
        volatility,
        rounding,
        drifting=True,
        standardize=standardize,
        errors=errors,
        zeros=zeros,
        unshrunk=unshrunk,
        own_lag_mean=means,
        shared_scale=shared_scale,
        initial_variance=initial_variance,
        increments=increments,
    )


def var(
    data: Table,
    lags: int,
    *,
    exog: Table = None,
    form: str = "structural",
    prior: Prior | Minnesota = Horseshoe(),
    covariance_prior: Prior | None = None,
    volatility: Volatility = StochasticVolatility(),
    intercept: bool = True,
    standardize: bool | Literal["residuals"] = True,
    lkj_concentration: float = 1.0,
    rounding: float | None = None,
    own_lag_mean: float | Mapping[str, float] | None = None,
    errors: ErrorModel | None = None,
    zeros: str | Sequence[str] | None = None,
    unshrunk: str | Sequence[str] | None = None,
    aggregate: Mapping[str, str] | None = None,
    levels: Table = None,
    transformations: Mapping[str, Any] | None = None,
    factors: int = 1,
) -> pm.Model:
    """A VAR with constant coefficients. The arguments are those of `tvp_var`.

    Examples
    --------
    >>> model = models.var(data, lags=4, form="correlation", volatility=models.RandomWalkVolatility())
    """
    chosen = _form(form, lkj_concentration=lkj_concentration, factors=factors)
    known = Known(aggregate, levels, transformations)
    design = chosen.design(
        data, lags, exog=exog, intercept=intercept, standardize=is_standardized(standardize), known=known
    )
    level, means = _centred(prior, own_lag_mean)
    priors = {"prior": level, "covariance_prior": covariance_prior}
    return build(
        chosen,
        design,
        priors,
        volatility,
        rounding,
        drifting=False,
        standardize=standardize,
        errors=errors,
        zeros=zeros,
        unshrunk=unshrunk,
        own_lag_mean=means,
    )
