"""Leave-one-out scores of the full and of the sparsified draws."""

from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from ..compat import Result, group_names, psis_loo
from ..predict.draws import Draws
from ..results.labels import check_all_dates, read_group, select
from .terms import loo_terms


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
    draws = Draws(idata, group)
    check_all_dates(draws.constant, "leave-one-out")
    conjugate = draws.design.form == "conjugate"
    if not conjugate and (added := draws.constant.attrs.get("added_terms")):
        raise ValueError(f"The added terms {added} involve the paths, which leave-one-out integrates out.")
    # The conjugate form's stored terms have the coefficients integrated out, so they cannot reweight the
    # coefficients that the sparse draws come from.
    if "log_likelihood" in group_names(idata) and (group == "posterior" or not conjugate):
        observed = draws.design.time[~np.isnan(draws.design.y[:, 0])]
        stored = select(read_group(idata, "log_likelihood"), "time", observed, "log_likelihood")
        full = stored["y"].transpose("chain", "draw", "time")
    else:
        full = _terms(idata, "posterior")
    if full.shape[:2] != draws.shape:
        raise ValueError(
            f"The group {group!r} has {draws.shape} chains and draws, but the posterior's leave-one-out "
            f"terms have {full.shape[:2]}. Each scored draw must come from one posterior draw."
        )
    for dim in ("chain", "draw"):
        full = select(full.to_dataset(name="y"), dim, draws.dataset.indexes[dim], "posterior")["y"]
    return psis_loo(full, full if group == "posterior" else _terms(idata, group), _relative_efficiency(full))


def _terms(idata: Result, group: str) -> xr.DataArray:
    draws = Draws(idata, group)
    design = draws.design
    if design.form != "conjugate":
        return loo_terms(idata, group).transpose("chain", "draw", "time")
    terms = np.empty((draws.count, len(design.time)))
    for block in draws.blocks():
        root = np.linalg.cholesky(block.read("precision"))
        white = (design.y - design.X @ block.unpack(block.read("beta"))[0].mT) @ root
        log_height = np.log(np.diagonal(root, axis1=1, axis2=2) / np.sqrt(2 * np.pi)).sum(axis=1)
        terms[block.rows] = log_height[:, None] - 0.5 * (white**2).sum(axis=2)
    return draws.label(terms, time=design.time)


def _relative_efficiency(terms: xr.DataArray) -> float:
    """From the likelihood terms. ArviZ would go through the whole posterior, paths and all."""
    chains, draws, dates = terms.shape
    if chains == 1 or draws < 4:
        return 1.0
    some = terms.to_numpy()[..., :: max(1, dates // 100)]
    likelihood = xr.Dataset({"y": (terms.dims, np.exp(some - some.max(axis=(0, 1))))})
    return float(az.ess(likelihood, method="mean")["y"].mean()) / (chains * draws)
