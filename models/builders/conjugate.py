"""The conjugate VAR as a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..conjugate.minnesota import Minnesota
from ..conjugate.posterior import Posterior, fit_posterior
from ..data.design import var_design
from ..data.identities import check_identities
from .recipe import empty_model, guard, seal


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
    design = var_design(data, lags, exog=exog, form="conjugate", intercept=intercept, standardize=standardize)
    posterior = fit_posterior(design, prior)
    check_identities(design)
    from ..sampling.exact import ConjugateRecipe

    return seal(_graph(posterior), ConjugateRecipe(posterior, prior), prior)


def _graph(posterior: Posterior) -> pm.Model:
    design, dummies = posterior.design, posterior.dummies
    variables, columns = len(design.variables), design.n_common
    prior_scale = 1 / dummies.diagonal()[:columns]
    coords = {
        "time": design.time,
        "variable": design.variables,
        "variable_2": design.variables,
        "column": design.columns,
        "coefficient": design.labels,
    }
    with empty_model(coords) as model:
        guarded = guard()
        # Bartlett's decomposition, as NUTS cannot sample pm.Wishart: the precision is D^-1 B'B D^-1.
        degrees = posterior.prior_degrees - np.arange(variables)[::-1]
        bartlett = pt.diag(pt.sqrt(pm.ChiSquared("bartlett_diagonal", degrees, dims="variable")))
        if variables > 1:
            below = np.tril_indices(variables, -1)
            bartlett = pt.set_subtensor(bartlett[below], pm.Normal("bartlett_lower", shape=len(below[0])))
        bartlett = guarded(bartlett)
        inverse_root = bartlett / (posterior.residual_scale * design.y_scale)
        pm.Deterministic("precision", inverse_root.T @ inverse_root, dims=("variable", "variable_2"))
        root = posterior.residual_scale[:, None] * pt.linalg.solve_triangular(
            bartlett, np.eye(variables), lower=True
        )
        coefficients = pm.MatrixNormal(
            "coefficient_matrix",
            mu=dummies[:columns, columns:].T * prior_scale,
            rowchol=root,
            colchol=np.diag(prior_scale),
            dims=("variable", "column"),
        )
        coefficients = guarded(coefficients)
        pm.Deterministic("beta0", coefficients.ravel(), dims="coefficient")
        pm.MvNormal(
            "y",
            mu=design.y_center + design.y_scale * pt.dot(design.X_std, coefficients.T),
            chol=design.y_scale[:, None] * root,
            observed=design.y,
            dims=("time", "variable"),
        )
    return model
