"""Replicated responses at the fitted dates."""

import numpy as np
import xarray as xr

from ..compat import Result, set_group
from ..forms.system import times
from .arguments import check_memory
from .draws import Draws


def posterior_predictive(
    idata: Result, *, group: str = "posterior", random_seed: int | np.random.Generator | None = None
) -> Result:
    """Add the group ``posterior_predictive``: each date's responses drawn anew, given its lags.

    ArviZ's posterior predictive plots read that group. A missing response is predicted like any other,
    and a missing lag has the draw's own value.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`, with its paths if it has any. It is changed in place.
    group : {"posterior", "posterior_sparse"}
        The draws to use.
    random_seed : int or Generator, optional
        Seed of the errors.

    Returns
    -------
    InferenceData or DataTree
        ``idata``, whose new group holds ``y`` (chain, draw, time[, variable]) in the user's units.

    Examples
    --------
    >>> models.posterior_predictive(idata, random_seed=1)
    >>> idata["posterior_predictive"]["y"].mean(["chain", "draw"])
    """
    draws, rng = Draws(idata, group), np.random.default_rng(random_seed)
    design = draws.design
    check_memory((draws.count, *design.y.shape), "Thin the draws first.")
    X = design.X[:, : design.n_common]

    y = np.empty((draws.count, *design.y.shape))
    for batch in draws.batches():
        if not draws.form.has_log_variance:  # One system serves every date.
            slopes, _, impact = batch.at(draws.last)
            errors = rng.standard_normal(y[batch.rows].shape) @ impact.mT
            for t in range(len(X)):
                if (factors := batch.factors(t, rng)) is not None:
                    errors[:, t] *= np.sqrt(factors)
            y[batch.rows] = X @ slopes.mT + errors
            continue
        for t in range(len(X)):
            system = batch.at(t).widened(batch.factors(t, rng))
            errors = times(system.impact, rng.standard_normal(system.impact.shape[:2]))
            y[batch.rows, t] = system.mean(batch.regressors(t)) + errors
    labelled = draws.label(y, time=design.time, variable=design.variables)
    set_group(idata, "posterior_predictive", xr.Dataset({"y": labelled}, attrs={"group": group}))
    return idata
