"""Probability integral transforms of the fitted dates, each left out in turn."""

import numpy as np
import xarray as xr
from scipy.special import softmax

from ..compat import Result, smoothed_weights
from ..forms import Integration
from ..kinds import Floats, Rng, Seed
from ..leave_one_out.importance import good_k, relative_efficiency
from ..leave_one_out.problem import Problem, in_chunks, problem_of
from ..leave_one_out.ranks import exact_ranks, ranks_of
from ..leave_one_out.terms import dense_terms
from ..predict.closed_forms import posterior_of
from ..results.fit import Fit
from ..results.own_fit import OwnFit, end_to_end
from ..results.reading import read
from .loo import check_enough_draws, warn_of_high_k

_DRAWS = 400


def loo_pit(idata: Result, *, random_seed: Seed = None) -> xr.DataArray:
    """The probability of a lower response than the one observed, given the other dates.

    Under a right model these are uniform. In a VAR, each is also given the earlier variables of its date.
    ``az.loo_pit`` estimates the same values from the replications of `posterior_predictive`, with more noise.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`, with ``keep_paths=True``.
    random_seed : int or Generator, optional
        For the draw of each date's log variance given its neighbours, and to break ties of counts.

    Returns
    -------
    DataArray
        On ``time`` and, in a VAR, ``variable``, with the coordinate ``pareto_k``. NaN at missing values.
        For your own model, on the observations that `loo` scores.

    Examples
    --------
    >>> models.plots.loo_pits(models.loo_pit(idata))
    """
    if isinstance(reader := read(idata), OwnFit):
        return _of_own_model(reader, np.random.default_rng(random_seed))
    fit = Fit(idata)
    fit.check_leave_one_out()
    problem = problem_of(idata)
    if fit.hyperparameters:
        values, pareto_k = _over_hyperparameters(fit)
    elif problem.integration is Integration.NOTHING:
        values = exact_ranks(posterior_of(idata))
        pareto_k = np.zeros(values.shape)
    else:
        values, pareto_k = _weighted(fit, problem, np.random.default_rng(random_seed))
    design, dims = problem.design, ("time", "variable")
    coords = {
        "time": design.time[problem.observed],
        "variable": list(design.variables),
        "pareto_k": (dims, pareto_k),
    }
    values[np.isnan(design.y[problem.observed])] = np.nan
    pits = xr.DataArray(values, coords, dims, name="loo_pit")
    return pits if design.kind == "var" else pits.isel(variable=0)


def _of_own_model(fit: OwnFit, rng: Rng) -> xr.DataArray:
    """From the stored replications. Ties, as counts have, are broken at random."""
    terms, replications = fit.stored_terms(), end_to_end(fit.replications()).to_numpy()
    check_enough_draws(fit.idata)
    log_weights, pareto_k = smoothed_weights(terms.to_numpy(), relative_efficiency(terms.to_numpy()))
    warn_of_high_k(pareto_k, good_k(len(log_weights)), "")
    gaps, weights = np.concatenate(replications) - fit.footing().outcomes, np.exp(log_weights)
    below, tied = ((weights * counted).sum(axis=0) for counted in (gaps < 0, gaps == 0))
    pits = terms.isel(chain=0, draw=0, drop=True).copy(data=(below + rng.random(len(tied)) * tied).clip(0, 1))
    return pits.assign_coords(pareto_k=(pits.dims, pareto_k)).rename("loo_pit")


def _over_hyperparameters(fit: Fit) -> tuple[Floats, Floats]:
    """The exact ones given some draws of those. An extreme date keeps the scale that it has been given."""
    check_enough_draws(fit.idata)
    draws = fit.draws()[[*fit.hyperparameters, *fit.errors.paths]].stack(sample=("chain", "draw"))
    some = np.unique(np.linspace(0, draws.sizes["sample"] - 1, _DRAWS).astype(int))
    posteriors = (posterior_of(fit.idata, draws.isel(sample=s)) for s in some)
    terms, ranks = map(np.array, zip(*((own.exact_loo, exact_ranks(own)) for own in posteriors), strict=True))
    log_weights, pareto_k = smoothed_weights(terms[None], 1.0)
    warn_of_high_k(pareto_k, good_k(len(terms)), "")
    values = (np.exp(log_weights)[:, :, None] * ranks).sum(axis=0).clip(0, 1)
    return values, pareto_k[:, None].repeat(values.shape[1], axis=1)


def _weighted(fit: Fit, problem: Problem, rng: Rng) -> tuple[Floats, Floats]:
    posterior = fit.draws()
    terms = dense_terms(problem, posterior, levels=True)
    ranks, earlier = np.empty((2, *terms.shape[:3], len(problem.design.variables)))
    for chain, rows, (draws,) in in_chunks(problem, "Leave-one-out", posterior, levels=True):
        ranks[chain, rows], earlier[chain, rows] = ranks_of(problem, draws, rng)
    check_enough_draws(fit.idata)
    parts = [smoothed_weights(own, relative_efficiency(own)) for own in np.moveaxis(terms, -1, 0)]
    log_weights, pareto_k = (np.stack(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    warn_of_high_k(pareto_k, good_k(len(log_weights)), "")
    weights = softmax(log_weights + earlier.reshape(-1, *ranks.shape[2:]), axis=0)
    values = (weights * ranks.reshape(weights.shape)).sum(axis=0).clip(0, 1)
    return values, np.broadcast_to(pareto_k, values.shape).copy()
