"""Leave-one-out scores of the full and of the sparsified draws."""

import numpy as np
import pymc as pm
import xarray as xr

from ..builders.recipe import Recipe
from ..checks import check_count, check_flag
from ..compat import Result, Score, get_group, loo_result
from ..cores import available_cores
from ..kinds import Flags, Floats, Seed
from ..leave_one_out.importance import Estimate, estimate, good_k
from ..leave_one_out.problem import problem_of
from ..leave_one_out.terms import dense_terms, sparse_terms
from ..notices import AccuracyWarning, warn
from ..results.fit import Fit
from ..results.labels import of_draws
from ..results.reader import Footing, Reader
from ..results.reading import read
from .refits import recipe_for, with_refits

_SAMPLE = ("chain", "draw")
_FEWEST_DRAWS = 25  # The Pareto distribution is fitted to the largest fifth of the weights, and needs five.


def loo(
    idata: Result,
    *,
    group: str = "posterior",
    model: pm.Model | None = None,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Score:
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
    reader = read(idata)
    if model is not None and group != "posterior":
        raise ValueError(f"Refits would not be sparsified, so model= cannot go with group={group!r}.")
    recipe = None if model is None else recipe_for(idata, model)
    terms, scored = _terms(reader, group)
    check_enough_draws(idata)
    found = estimate(_by_part(terms), _by_part(scored))
    refitted, variance = np.zeros(found.elpd.shape, bool), np.zeros(found.elpd.shape)
    if isinstance(recipe, Recipe):
        fit = Fit(idata)
        refitted = ~(found.pareto_k <= good_k(terms.sizes["chain"] * terms.sizes["draw"]))
        # A refit would cut a date's missing responses loose along with its observed ones.
        refitted &= ~np.isnan(fit.design.y[fit.observed]).any(axis=1, keepdims=True)
        found, variance = with_refits(idata, recipe, found, refitted, random_seed, cores, progressbar)
    elif recipe is not None and not recipe.hierarchy:
        found = Estimate(found.fitted, recipe.posterior.exact_loo[:, None], variance, variance[None])
    can_refit = group == "posterior" and model is None and reader.can_be_refitted
    advice = " Pass model= to refit them." if can_refit else ""
    return _score(
        reader.footing(), terms.sum(terms.dims[3:], skipna=False), found, variance, refitted, advice
    )


def check_enough_draws(idata: Result, subject: str = "the result") -> None:
    sizes = get_group(idata, "posterior").sizes
    if (count := sizes.get("chain", 1) * sizes.get("draw", 1)) < _FEWEST_DRAWS:
        raise ValueError(
            f"Leave-one-out needs more draws: {subject} has {count} in all chains, and smoothing the "
            f"importance weights takes at least {_FEWEST_DRAWS}. For reliable values, sample 1,000 or more."
        )


def _terms(reader: Reader, group: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Those that give the weights and those that are scored, (chain, draw, observation, ...)."""
    # The stored terms may have the constant coefficients integrated out, and then cannot reweight the
    # coefficients that sparse draws come from.
    if group == "posterior" and (stored := reader.stored_terms()) is not None:
        return stored, stored
    fit = Fit(
        reader.idata, "Only a builder's sparse draws can be scored: the result of your own lacks its graph."
    )
    fit.check_leave_one_out()
    problem, draws = problem_of(fit.idata), fit.draws(group)
    posterior = of_draws(fit.draws(), draws, group)
    if group == "posterior":
        terms = scored = dense_terms(problem, posterior, levels=True)
    else:
        # Where a path is cut depends on each response in a way that only the path's own weights undo.
        problem = problem._replace(holds_paths=problem.steps.has_scales)
        scored = sparse_terms(problem, posterior, draws)
        terms = dense_terms(problem, posterior)
    coords = {dim: draws[dim].data for dim in _SAMPLE} | {"time": fit.design.time[fit.observed]}
    dims = (*coords, "part")
    return xr.DataArray(terms, coords, dims), xr.DataArray(scored, coords, dims)


def _by_part(terms: xr.DataArray) -> Floats:
    """(chain, draw, observation, part), with a part for each of any independent equations."""
    return terms.to_numpy().reshape(*terms.shape[:3], -1)


def _score(
    footing: Footing, sums: xr.DataArray, found: Estimate, variance: Floats, refitted: Flags, advice: str
) -> Score:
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
    fields = {"mcse": mcse, **extras, "footing": footing}
    return loo_result(sums, found.fitted.sum(axis=1), found.elpd.sum(axis=1), pareto_k, limit, fields)


def warn_of_high_k(pareto_k: Floats, limit: float, advice: str) -> None:
    """It begins like ArviZ's warning, which users may filter."""
    if high := np.count_nonzero(pareto_k > limit):
        warn(
            AccuracyWarning,
            f"Estimated shape parameter of Pareto distribution is greater than {limit:.2f} for {high} of "
            f"{pareto_k.size} observations, so importance sampling is unreliable there.{advice}",
        )
