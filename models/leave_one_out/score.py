"""Leave-one-out scores of the full and of the sparsified draws."""

from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from ..compat import Result, get_group, group_names, psis_loo
from ..forms import Integration
from ..results.components import is_own
from ..results.labels import check_all_dates, read_draws, read_group, select
from .terms import loo_terms, problem_of


def loo(idata: Result, *, group: str = "posterior") -> Any:
    """Score a fit, or its sparsified draws, by Pareto-smoothed leave-one-out cross-validation.

    Sparsified draws are not a posterior, but each is a function of a posterior draw. Weighting those
    draws as if a date had been left out therefore gives the sparsified draws without that date: the
    importance weights come from the full posterior, and the densities from the sparse one.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`. Sparse draws of a model with drift or stochastic volatility can be scored
        only if it was sampled with ``keep_paths=True``.
    group : {"posterior", "posterior_sparse"}
        The draws to score.

    Returns
    -------
    ELPDData
        ArviZ's pointwise result, which ``az.compare`` takes.

    Examples
    --------
    >>> az.compare({"full": models.loo(idata), "sparse": models.loo(idata, group="posterior_sparse")})
    """
    if is_own(idata):
        return _own_loo(idata, group)
    problem, constant, draws = problem_of(idata), read_group(idata, "constant_data"), read_draws(idata, group)
    check_all_dates(constant, "leave-one-out")
    integrated = problem.integration is not Integration.NOTHING
    if integrated and (added := constant.attrs.get("added_terms")):
        raise ValueError(f"The added terms {added} involve the paths, which leave-one-out integrates out.")
    # A closed form's stored terms have the coefficients integrated out, so they cannot reweight the
    # coefficients that the sparse draws come from.
    if "log_likelihood" in group_names(idata) and (group == "posterior" or integrated):
        observed = problem.design.time[~np.isnan(problem.design.y[:, 0])]
        stored = select(read_group(idata, "log_likelihood"), "time", observed, "log_likelihood")
        full = stored["y"].transpose("chain", "draw", "time")
    else:
        full = loo_terms(idata, "posterior")
    if full.shape[:2] != (shape := (draws.sizes["chain"], draws.sizes["draw"])):
        raise ValueError(
            f"The group {group!r} has {shape} chains and draws, but the posterior's leave-one-out "
            f"terms have {full.shape[:2]}. Each scored draw must come from one posterior draw."
        )
    for dim in ("chain", "draw"):
        full = select(full.to_dataset(name="y"), dim, draws.indexes[dim], "posterior")["y"]
    scored = full if group == "posterior" else loo_terms(idata, group)
    return psis_loo(full, scored, _relative_efficiency(full))


def _own_loo(idata: Result, group: str) -> Any:
    """The observations of all likelihoods, end to end."""
    if group != "posterior":
        raise ValueError(
            "Only a builder's sparse draws can be scored: the result of your own lacks its graph."
        )
    arrays = [terms.transpose("chain", "draw", ...) for terms in get_group(idata, "log_likelihood").values()]
    terms = arrays[0]
    if len(arrays) > 1 or terms.ndim != 3:
        values = np.concatenate([array.to_numpy().reshape(*array.shape[:2], -1) for array in arrays], axis=2)
        terms = xr.DataArray(values, dims=("chain", "draw", "observation"))
    return psis_loo(terms, terms, _relative_efficiency(terms))


def _relative_efficiency(terms: xr.DataArray) -> float:
    """From the likelihood terms. ArviZ would go through the whole posterior, paths and all."""
    chains, draws, dates = terms.shape
    if chains == 1 or draws < 4:
        return 1.0
    some = terms.to_numpy()[..., :: max(1, dates // 100)]
    likelihood = xr.Dataset({"y": (terms.dims, np.exp(some - some.max(axis=(0, 1))))})
    return float(az.ess(likelihood, method="mean")["y"].mean()) / (chains * draws)
