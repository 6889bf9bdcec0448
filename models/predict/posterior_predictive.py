"""Replicated responses at the fitted dates."""

import numpy as np
import xarray as xr

from ..compat import Result, set_group
from ..forms.system import times
from ..kinds import Floats, Rng, Seed
from .arguments import check_memory
from .draws import Batch, Draws


def posterior_predictive(idata: Result, *, group: str = "posterior", random_seed: Seed = None) -> Result:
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
        ``idata``, whose new group holds ``y`` (chain, draw, time[, series]) in the user's units.

    Examples
    --------
    >>> models.posterior_predictive(idata, random_seed=1)
    >>> idata["posterior_predictive"]["y"].mean(["chain", "draw"])
    """
    draws, rng = Draws(idata, group), np.random.default_rng(random_seed)
    design = draws.design
    check_memory((draws.count, *design.y.shape), "Thin the draws first.")
    y = np.empty((draws.count, *design.y.shape))
    for batch in draws.batches():
        y[batch.rows] = _replicated(batch, rng)
    labelled = draws.label(y, time=design.time, series=design.variables)
    set_group(idata, "posterior_predictive", xr.Dataset({"y": labelled}, attrs={"group": group}))
    return idata


def _replicated(batch: Batch, rng: Rng) -> Floats:
    design = batch.design
    shocks = np.empty((batch.count, *design.y.shape))
    for t in range(len(design.y)):
        shocks[:, t] = np.sqrt(batch.new_factors(t, rng)) * rng.standard_normal(shocks[:, t].shape)
    if batch.draws.is_steady and not design.has_gaps:  # Two products of matrices serve every date.
        system = batch.at(batch.draws.last)
        return design.X[:, : design.n_common] @ system.reduced_slopes().mT + shocks @ system.impact.mT
    y = np.empty_like(shocks)
    for t, system in batch.each(range(len(design.y))):
        y[:, t] = system.mean(batch.regressors(t)) + times(system.impact, shocks[:, t])
    return y
