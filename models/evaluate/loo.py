"""Leave-one-out scores of the full and of the sparsified draws."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ..builders.recipe import Recipe
from ..checks import check_count, check_flag
from ..compat import Result, get_group, group_names, loo_result
from ..cores import available_cores
from ..forms import Integration
from ..kinds import Floats
from ..leave_one_out.importance import Estimate, estimate, good_k
from ..leave_one_out.problem import BY_EQUATION, Problem, problem_of
from ..leave_one_out.terms import dense_terms, sparse_terms
from ..notices import AccuracyWarning, warn
from ..results.components import is_own
from ..results.labels import check_all_dates, read_draws, read_group, select
from .footing import footing_of
from .refits import recipe_for, with_refits

_SAMPLE = ("chain", "draw")
_FEWEST_DRAWS = 25  # The Pareto distribution is fitted to the largest fifth of the weights, and needs five.


def loo(
    idata: Result,
    *,
    group: str = "posterior",
    model: pm.Model | None = None,
    cores: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Any:
    """Score a fit, or its sparsified draws, by Pareto-smoothed leave-one-out cross-validation.

    Independent equations get importance weights of their own, and a date's Pareto k is the largest of theirs.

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
    model : pm.Model, optional
        The builder's model that was sampled. Terms with a high Pareto k are then refitted, in about the time
        of the fit, and their k is set to 0. A conjugate VAR gets its exact scores, unless it has learned
        hyperparameters. For dense draws only, and not for dates at which a response is missing.
    cores, random_seed, progressbar
        For the refits, as in `sample`. The result does not depend on ``cores``.

    Returns
    -------
    ELPDData
        ArviZ's pointwise result, which `compare` and ``az.compare`` take. It also has the Monte Carlo
        standard errors ``mcse`` of the score and ``mcse_i`` of each date's, and ``refitted``, the number
        of each date's terms that were. The errors are too small where a Pareto k is high.

    Examples
    --------
    >>> score = models.loo(idata, model=model)
    >>> models.compare({"full": models.loo(idata), "sparse": models.loo(idata, group="posterior_sparse")})
    """
    check_count(cores := available_cores() if cores is None else cores, "cores", 1)
    check_flag(progressbar, "progressbar")
    if is_own(idata):
        return _own_loo(idata, group, model)
    problem = checked_problem(idata)
    if model is not None and group != "posterior":
        raise ValueError(f"Refits would not be sparsified, so model= cannot go with group={group!r}.")
    recipe = None if model is None else recipe_for(idata, problem, model)
    draws, design = read_draws(idata, group), problem.design
    weighting, scored = _terms(idata, problem, draws, group)
    check_enough_draws(idata)
    found = estimate(weighting, scored)
    chosen, variance = np.zeros(found.elpd.shape, bool), np.zeros(found.elpd.shape)
    if isinstance(recipe, Recipe):
        chosen = ~(found.pareto_k <= good_k(draws.sizes["chain"] * draws.sizes["draw"]))
        # A refit would cut a date's missing responses loose along with its observed ones.
        chosen &= ~np.isnan(design.y[problem.observed]).any(axis=1, keepdims=True)
        found, variance = with_refits(idata, recipe, found, chosen, random_seed, cores, progressbar)
    elif recipe is not None and not recipe.hierarchy:
        found = Estimate(found.fitted, recipe.posterior.exact_loo[:, None], variance, variance[None])
    coords = {dim: draws[dim].data for dim in _SAMPLE} | {"time": design.time[problem.observed]}
    sums = xr.DataArray(weighting.sum(axis=-1), coords, tuple(coords))
    learned = "hyperparameters" in get_group(idata, "constant_data").attrs
    can_refit = group == "posterior" and problem.unchanged and not learned and model is None
    return _result(idata, sums, found, variance, chosen, " Pass model= to refit them." * can_refit)


def check_enough_draws(idata: Result, subject: str = "the result") -> None:
    sizes = get_group(idata, "posterior").sizes
    if (count := sizes.get("chain", 1) * sizes.get("draw", 1)) < _FEWEST_DRAWS:
        raise ValueError(
            f"Leave-one-out needs more draws: {subject} has {count} in all chains, and smoothing the "
            f"importance weights takes at least {_FEWEST_DRAWS}. For reliable values, sample 1,000 or more."
        )


def checked_problem(idata: Result) -> Problem:
    problem, constant = problem_of(idata), read_group(idata, "constant_data")
    check_all_dates(constant, "leave-one-out")
    if not problem.observed.any():
        raise ValueError("Every series is an aggregate, so no value is observed. Use a backtest.")
    if problem.integration is not Integration.NOTHING and (added := constant.attrs.get("added_terms")):
        raise ValueError(f"The added terms {added} involve the paths, which leave-one-out integrates out.")
    return problem


def _terms(idata: Result, problem: Problem, draws: xr.Dataset, group: str) -> tuple[Floats, Floats]:
    """Those that give the weights and those that are scored, (chain, draw, time, part)."""
    # The stored terms may have the constant coefficients integrated out, and then cannot reweight the
    # coefficients that sparse draws come from.
    stored = [name for name in ("log_likelihood", BY_EQUATION) if name in group_names(idata)]
    if stored and group == "posterior":
        dates = problem.design.time[problem.observed]
        terms = _of_draws(select(read_group(idata, stored[-1]), "time", dates, stored[-1]), draws, group)
        values = terms["y"].transpose(*_SAMPLE, "time", ...).to_numpy()
        return (values.reshape(*values.shape[:3], -1),) * 2
    posterior = _of_draws(read_draws(idata, "posterior"), draws, group)
    if group == "posterior":
        return (dense_terms(problem, posterior, levels=True),) * 2
    # Where a path is cut depends on each response in a way that only the path's own weights undo.
    problem = problem._replace(holds_paths=bool(problem.increments))
    scored = sparse_terms(problem, posterior, draws)
    return dense_terms(problem, posterior), scored


def _of_draws(dense: xr.Dataset, draws: xr.Dataset, group: str) -> xr.Dataset:
    ours, theirs = (tuple(one.sizes[dim] for dim in _SAMPLE) for one in (draws, dense))
    if ours != theirs:
        raise ValueError(
            f"The group {group!r} has {ours} chains and draws, but the posterior's leave-one-out "
            f"terms have {theirs}. Each scored draw must come from one posterior draw."
        )
    for dim in _SAMPLE:
        dense = select(dense, dim, draws.indexes[dim], "posterior")
    return dense


def _own_loo(idata: Result, group: str, model: Any) -> Any:
    """The observations of all likelihoods, end to end."""
    if group != "posterior":
        raise ValueError(
            "Only a builder's sparse draws can be scored: the result of your own lacks its graph."
        )
    if model is not None:
        raise ValueError("Refits need a builder's model. For your own, leave model out.")
    arrays = [terms.transpose(*_SAMPLE, ...) for terms in get_group(idata, "log_likelihood").values()]
    terms = arrays[0]
    if len(arrays) > 1 or terms.ndim != 3:
        values = np.concatenate([array.to_numpy().reshape(*array.shape[:2], -1) for array in arrays], axis=2)
        terms = xr.DataArray(values, dims=(*_SAMPLE, "observation"))
    check_enough_draws(idata)
    found = estimate(*[terms.to_numpy()[..., None]] * 2)
    none = np.zeros(found.elpd.shape)
    return _result(idata, terms, found, none, none.astype(bool), "")


def _result(
    idata: Result, sums: xr.DataArray, found: Estimate, variance: Floats, refitted: Any, advice: str
) -> Any:
    pareto_k, errors = found.pareto_k.max(axis=1), found.errors.sum(axis=2)
    limit = good_k(sums.sizes["chain"] * sums.sizes["draw"])
    warn_of_high_k(pareto_k, limit, advice)
    by_date = {
        "mcse_i": np.sqrt((errors**2).sum(axis=0) + variance.sum(axis=1)),
        "refitted": refitted.sum(axis=1),
    }
    template = sums.isel(chain=0, draw=0, drop=True)
    extras = {name: template.copy(data=values).rename(name) for name, values in by_date.items()}
    mcse = float(np.sqrt((errors.sum(axis=1) ** 2).sum() + variance.sum()))
    fields = {"mcse": mcse, **extras, "footing": footing_of(idata)}
    return loo_result(sums, found.fitted.sum(axis=1), found.elpd.sum(axis=1), pareto_k, limit, fields)


def warn_of_high_k(pareto_k: Floats, limit: float, advice: str) -> None:
    """It begins like ArviZ's warning, which users may filter."""
    if high := np.count_nonzero(pareto_k > limit):
        warn(
            AccuracyWarning,
            f"Estimated shape parameter of Pareto distribution is greater than {limit:.2f} for {high} of "
            f"{pareto_k.size} observations, so importance sampling is unreliable there.{advice}",
        )
