"""Sparsify by backward elimination, draw by draw."""

from typing import Any

from .checks import check_number
from .chunks import check_cores
from .compat import Result
from .components import choose, components_of
from .elimination import Elimination
from .fit import Fit
from .group import get_posterior
from .targets import checked_step_cost, on_builder, on_components, on_regression, store, target_of
from .user_model import Regression


def project(
    idata: Result,
    *,
    cost: float = 4.0,
    var_name: str | None = None,
    X: Any = None,
    sigma: Any = None,
    model: Any = None,
    cores: int | None = None,
    step_cost: float | None = None,
) -> Result:
    """Drop from every draw the terms that do not earn their cost, and refit the others to the draw.

    The term whose loss the others can best make up for goes first, until every survivor adds more than
    ``cost`` to the draw's precision-weighted sum of squares. This is the projection of Piironen,
    Paasiniemi and Vehtari (2020), searched backward. It does not depend on the data's units or origin,
    and suits collinear regressors such as lags of levels. An intercept stays, and so does the constant
    part of a coefficient that drifts.

    The sparse draws go to the group ``posterior_sparse``, whose attributes ``project_loss`` and
    ``project_loss_by_equation`` record the fit given up, as for `savs`.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A result of `models.sample`, with ``keep_paths=True`` if coefficients or variances change over
        time. Or that of any PyMC regression, if ``var_name``, ``X`` and ``sigma`` are given.
    cost : float, default 4
        The fit that a term must earn. At 4, a constant coefficient must be two standard errors from zero,
        given the other survivors. A drift must earn twice as much. Zero changes nothing.
    var_name, X, sigma, model
        As in `savs`: one component of your model, or a regression of your own.
    cores : int, optional
        Threads to use; all by default. The result does not depend on it.
    step_cost : float, optional
        Under ``increments=``, each path is first cut into the steps that earn this much: by default twice
        ``cost``. `models.break_probabilities` counts them.

    Returns
    -------
    InferenceData or DataTree
        ``idata`` itself, with the group added or replaced.

    Examples
    --------
    >>> idata = models.sample(models.tvp_var(models.datasets.us_macro(), lags=2))
    >>> models.summary(sparsify.project(idata))
    """
    target = target_of(idata, "project", var_name, X, sigma, model)
    rule = Elimination(check_number(cost, "cost"), checked_step_cost(idata, target, step_cost))
    cores = check_cores(cores)
    if target == "components":
        outcome = on_components(idata, choose(components_of(idata) or [], var_name), rule, cores)
    elif target == "builder":
        outcome = on_builder(idata, Fit(idata), rule, cores)
    elif sigma is None:
        raise ValueError(
            "project measures each term against the noise, so give sigma: the name of the error's standard "
            "deviation, or its known values."
        )
    else:
        regression = Regression(get_posterior(idata), str(var_name), X, sigma)
        outcome = on_regression(idata, regression, model, rule, cores)
    store(idata, outcome, "project", {"cost": rule.cost, "step_cost": rule.step_cost})
    outcome.loss.warn_if_large("project", "Lower cost: sparsify.trade_off shows what each value gives up.")
    return idata
