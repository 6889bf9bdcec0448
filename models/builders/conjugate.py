"""The conjugate VAR as a PyMC model."""

import numpy as np
import pymc as pm

from ..conjugate.extremes import Extremes, find_extremes
from ..conjugate.fit import fit_posterior, warn_if_loose
from ..data import Design
from ..data.identities import check_identities
from ..forms import Conjugate
from ..kinds import Label, Table
from ..priors.minnesota import Minnesota
from .blueprint import ConjugateBlueprint
from .recipe import ConjugateRecipe, empty_model, guard, seal


def conjugate_var(
    data: Table,
    lags: int,
    *,
    prior: Minnesota = Minnesota(),  # noqa: B008
    exog: Table = None,
    intercept: bool = True,
    standardize: bool = True,
    extreme_dates: Label = None,
) -> pm.Model:
    """A VAR with constant coefficients and covariance, under the conjugate Minnesota prior.

    `sample` gives exact draws from it, with no tuning, after Metropolis steps on any hyperparameters that are
    integrated over. It suits systems of up to a few hundred variables, and does not depend on their order
    (Hauzenberger, Huber and Onorante, 2021).

    Parameters
    ----------
    data : DataFrame, array or xarray object
        One row a date and one column a variable, with no missing values. `var` takes those.
    lags : int
        Number of lags. The first ``lags`` rows serve only as lags.
    prior : Minnesota
        By default its tightness maximises the marginal likelihood, and own first lags have mean 0.
    exog : DataFrame or array, optional
        Further regressors of every equation, on the same dates as ``data``.
    intercept : bool, default True
    standardize : bool, default True
        Put the prior, and later the sparsification, on standardised data. ``beta`` and ``precision`` are
        in the units of ``data`` either way.
    extreme_dates : list of dates, optional
        Dates such as ``["2020-03", "2020-04", "2020-05"]``, whose errors are larger by a learned factor each.
        After such a date its factor decays, also in forecasts (Lenza and Primiceri, 2022).

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> idata = models.sample(models.conjugate_var(models.datasets.us_macro(), lags=4))
    >>> float(idata["constant_data"]["tightness"])
    >>> sparsify.graphical_lasso(sparsify.savs(idata, penalty=0.1), penalty=0.01)
    """
    if not isinstance(prior, Minnesota):
        raise TypeError(
            f"prior must be a Minnesota(...), the one conjugate prior, got {prior!r}. For the other priors "
            "use models.var."
        )
    if isinstance(standardize, str):
        raise TypeError(
            "standardize must be True or False. This prior is scaled by the residuals in any case."
        )
    design = Conjugate().design(data, lags, exog=exog, intercept=intercept, standardize=standardize)
    extremes = find_extremes(design.dates, extreme_dates)
    blueprint = ConjugateBlueprint(prior=prior, extreme_rows=extremes.positions if extremes else None)
    model = assemble_conjugate(blueprint, design)
    if prior.tightness is None or np.size(prior.tightness) > 1:
        warn_if_loose(model._shrinkzoo.posterior)
    check_identities(design)
    return model


def assemble_conjugate(blueprint: ConjugateBlueprint, design: Design) -> pm.Model:
    """The model, from nothing but what its result stores."""
    form, prior, rows = Conjugate(), blueprint.prior, blueprint.extreme_rows
    extremes = None if rows is None else Extremes(rows, len(design.time))
    posterior, hierarchy = fit_posterior(design, prior, extremes)
    named = {"extreme_date": design.time[extremes.positions]} if extremes else {}
    with empty_model(form.coords(design) | named) as model:
        form.graph(posterior, hierarchy, guard())
    dates = [dates.tolist() for dates in named.values()]
    return seal(model, ConjugateRecipe(blueprint, form, posterior, hierarchy), prior, *dates)
