"""The conjugate VAR as a PyMC model."""

from typing import Any

import pymc as pm

from ..conjugate.minnesota import Minnesota
from ..conjugate.posterior import fit_posterior
from ..data.identities import check_identities
from ..forms import Conjugate
from .recipe import ConjugateRecipe, empty_model, guard, seal


def conjugate_var(
    data: Any,
    lags: int,
    *,
    prior: Minnesota = Minnesota(),  # noqa: B008
    exog: Any = None,
    intercept: bool = True,
    standardize: bool = True,
) -> pm.Model:
    """A VAR with constant coefficients and covariance, under the conjugate Minnesota prior.

    `sample` gives exact, independent draws from it, with no tuning. It suits systems of up to a few hundred
    variables, and does not depend on their order (Hauzenberger, Huber and Onorante, 2021).

    Parameters
    ----------
    data : DataFrame, array or xarray object
        One row a date and one column a variable, with no missing values.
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
    form = Conjugate()
    design = form.design(data, lags, exog=exog, intercept=intercept, standardize=standardize)
    posterior = fit_posterior(design, prior)
    check_identities(design)
    with empty_model(form.coords(design)) as model:
        form.graph(posterior, guard())
    return seal(model, ConjugateRecipe(form, posterior, prior), prior)
