"""Replicated responses at the fitted dates."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..checks import check_flag
from ..compat import Result, groups_of, set_group
from ..components.errors.law import SCALE
from ..components.gaps.labels import OBSERVED
from ..conjugate.extremes import Extremes
from ..forms import Integration
from ..forms.system import times
from ..kinds import Floats, Rng, Seed
from ..leave_one_out.closed_form import replicated_given_precision
from ..leave_one_out.problem import in_chunks, problem_of
from ..leave_one_out.replications import replications_of
from ..priors.minnesota import HYPERPRIORS
from ..results.design import design_groups
from ..results.fit import Fit
from ..results.own_fit import OwnFit
from ..results.pooling import pooled
from ..results.reading import read
from ..results.terms import find_terms, where_observed
from .arguments import check_memory
from .closed_forms import posterior_of
from .draws import Batch, Draws

_LEAVING_OUT = "posterior_predictive, unless leave_out=False,"


def posterior_predictive(
    idata: Result, *, group: str = "posterior", leave_out: bool | None = None, random_seed: Seed = None
) -> Result:
    """Add the group ``posterior_predictive``: each date's responses drawn anew, given its lags.

    ArviZ's posterior predictive plots and ``az.loo_pit`` read that group. A missing response is predicted
    given the whole draw, and a missing lag has the draw's own value.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`, with its paths if it has any. It is changed in place.
    group : {"posterior", "posterior_sparse"}
        The draws to use.
    leave_out : bool, optional
        If true, each observed response is drawn from the distribution of its leave-one-out term, as
        ``az.loo_pit`` requires. The date's own coefficients and variances are integrated out, and in a VAR
        the observed values of the date's earlier series are given. If false, all series of a date are drawn
        jointly given the whole draw, as a check of their correlation requires. By default it is true if the
        draws have leave-one-out terms, which sparse draws never have.
    random_seed : int or Generator, optional
        Seed of the errors. The replications of your own model were drawn by `sample`, and need none.

    Returns
    -------
    InferenceData or DataTree
        ``idata``, whose new group holds ``y`` (chain, draw, time[, series]) in the user's units. If
        responses are missing, the others are also in ``y_observed``, there and in ``observed_data``.
        For your own model, the group holds each observed variable.

    Examples
    --------
    >>> models.posterior_predictive(idata, random_seed=1)
    >>> idata["posterior_predictive"]["y"].mean(["chain", "draw"])
    """
    if isinstance(reader := read(idata), OwnFit):
        return _of_own_model(reader, group, leave_out)
    draws, rng = Draws(idata, group), np.random.default_rng(random_seed)
    design, missing = draws.design, np.isnan(draws.design.y)
    if leave_out is None:
        leave_out = group == "posterior" and not missing.all() and find_terms(groups_of(idata)) is not None
    check_flag(leave_out, "leave_out")
    if leave_out and group != "posterior":
        raise ValueError(f"leave_out=True cannot go with group={group!r}, which has no leave-one-out terms.")
    check_memory((draws.count, *design.y.shape), "Thin the draws first.")
    y = _left_out(draws.fit, rng) if leave_out else np.empty((draws.count, *design.y.shape))
    wanted = missing | (not leave_out)
    for batch in draws.batches() if wanted.any() else ():
        np.copyto(y[batch.rows], _replicated(batch, rng), where=wanted)
    labelled = draws.label(y, time=design.time, series=design.variables)
    replications = xr.Dataset({"y": labelled}, attrs={"group": group, "leave_out": int(leave_out)})
    if missing.any():
        # ArviZ pairs every data variable of observed_data with a replication and a term, and takes no NaN.
        data = design_groups(draws.fit.constant)["observed_data"]
        observed = {OBSERVED: where_observed(data["y"], data["y"])}
        set_group(idata, "observed_data", data.set_coords(list(data)).assign(observed))
        replications[OBSERVED] = where_observed(labelled, data["y"])
    set_group(idata, "posterior_predictive", replications)
    return idata


def _of_own_model(fit: OwnFit, group: str, leave_out: bool | None) -> Result:
    if group != "posterior" or leave_out not in (None, True):
        raise ValueError(
            "The result of your own model keeps only the leave-one-out replications of its dense draws. For "
            "others, call pm.sample_posterior_predictive with the model."
        )
    replications = fit.replications().copy(deep=True).assign_attrs(group=group, leave_out=1)
    set_group(fit.idata, "posterior_predictive", replications)
    return fit.idata


def _left_out(fit: Fit, rng: Rng) -> Floats:
    """(S, T, M), from the distributions of the leave-one-out terms."""
    fit.check_all_dates(_LEAVING_OUT)
    fit.check_leave_one_out()
    problem, posterior = problem_of(fit.idata), fit.draws()
    if problem.integration is Integration.NOTHING:
        return _of_conjugate(fit, rng)
    y = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], *fit.design.y.shape))
    for chain, rows, (draws,) in in_chunks(problem, _LEAVING_OUT, posterior, levels=True):
        y[chain, rows] = replications_of(problem, draws, chain, rows.start, rng)
    return y.reshape(-1, *fit.design.y.shape)


def _of_conjugate(fit: Fit, rng: Rng) -> Floats:
    """Each draw of any hyperparameters has a closed form of its own."""
    draws, time = fit.draws(), fit.design.time
    precision = pooled(draws["precision"], "series", "series_2")
    first = posterior_of(fit.idata, draws.isel(chain=0, draw=0)[[*fit.hyperparameters, *fit.errors.paths]])
    if not fit.hyperparameters:
        return replicated_given_precision(first, precision, (), rng)
    values = {name: pooled(draws[name]) for name in fit.hyperparameters if name in HYPERPRIORS}
    alone = np.empty(0, int)
    if fit.errors.paths:
        values[SCALE] = pooled(draws[SCALE], "time")
        alone = Extremes(np.sort(time.get_indexer(draws.indexes["extreme_date"])), len(time)).alone
    y = np.empty((len(precision), *fit.design.y.shape))
    for s in range(len(y)):
        posterior = replace(first, **{name: own[s] for name, own in values.items()})
        y[s] = replicated_given_precision(posterior, precision[s : s + 1], alone, rng)[0]
    return y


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
