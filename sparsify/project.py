"""Sparsify by backward elimination, draw by draw."""

import pymc as pm

from ..models.compat import Result
from ..models.kinds import Table
from .checks import non_negative
from .chunks import check_cores
from .elimination import Elimination
from .targets import target_of
from .user_model import Sigma


def project(
    idata: Result,
    *,
    cost: float = 4.0,
    var_name: str | None = None,
    X: Table = None,
    sigma: Sigma = None,
    model: pm.Model | None = None,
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
    cost, cores = non_negative(cost, "cost"), check_cores(cores)
    target = target_of(idata, "project", var_name, X, sigma, model)
    if X is not None and sigma is None:
        raise ValueError(
            "project measures each term against the noise, so give sigma: the name of the error's standard "
            "deviation, or its known values."
        )
    rule = Elimination(cost, target.checked_step_cost(step_cost))
    found = target.sparsify(rule, cores)
    target.store(found, "project", {"cost": cost, "step_cost": rule.step_cost})
    found.loss.warn_if_large("project", "Lower cost: sparsify.trade_off shows what each value gives up.")
    return idata
