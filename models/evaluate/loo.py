"""Leave-one-out scores of the full and of the sparsified draws."""

from typing import Literal

import numpy as np
import pymc as pm
import xarray as xr

from ..builders.recipe import ConjugateRecipe, Recipe
from ..checks import check_count, check_flag
from ..compat import Result, Score, get_group, loo_result
from ..cores import available_cores
from ..kinds import Floats, Seed
from ..leave_one_out.importance import estimate, good_k
from ..leave_one_out.problem import problem_of
from ..leave_one_out.terms import dense_terms, sparse_terms
from ..notices import AccuracyWarning, warn
from ..results.fit import Fit
from ..results.labels import of_draws
from ..results.own_fit import OwnFit
from ..results.reader import Footing, Reader
from ..results.reading import read
from ..sampling.own.plan import Plan
from .own_terms import own_sparse_terms, plan_for
from .refits import Mended, RefitSettings, with_refits
from .same_model import recipe_for

_SAMPLE = ("chain", "draw")
_FEWEST_DRAWS = 25  # The Pareto distribution is fitted to the largest fifth of the weights, and needs five.
_OUTLIERS = 0.01  # The share of observations that may have a high Pareto k under any terms.
_SPARSE = (
    "No refit was made, because a refit would not be sparsified. Such terms tend to be too good, so compare "
    "sparse draws with a score of the dense draws under refit=False."
)


def loo(
    idata: Result,
    *,
    group: str = "posterior",
    refit: bool | Literal["all"] = True,
    model: pm.Model | None = None,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Score:
    """Score a fit, or its sparsified draws, by Pareto-smoothed leave-one-out cross-validation.

    Independent equations get importance weights of their own, and a date's Pareto k is the largest of theirs.
    Terms with a high Pareto k are refitted, and their k is set to 0. The model for the refits is rebuilt from
    the result. If a high k remains, a warning says why it was not refitted and what to do.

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
    refit : bool or "all", default True
        True refits the unreliable terms, usually in about the time of the fit, unless there are so many that
        it would take several times as long. ``"all"`` refits any number, and False gives importance sampling
        alone. Unless it is False, a conjugate VAR that learns no hyperparameters gets its exact scores.
        Refits are for dense draws, and not for dates at which a response is missing.
    model : pm.Model, optional
        The model that was sampled: your own, or a builder's that cannot be rebuilt from its result, such as
        one of an earlier release. Any number of terms is then refitted. Your own sparse draws need it.
    cores, random_seed, progressbar
        For the refits, as in `sample`. The score does not depend on ``cores``. By default the seed is derived
        from the result, so that every call gives the same score.

    Returns
    -------
    ELPDData
        ArviZ's pointwise result, which `compare` and ``az.compare`` take. It also has the Monte Carlo
        standard errors ``mcse`` of the score and ``mcse_i`` of each date's, and ``refitted``, the number
        of each date's terms that were. The errors are too small where a Pareto k is high.

    Examples
    --------
    >>> score = models.loo(idata)
    >>> sparse = models.loo(idata, group="posterior_sparse")
    >>> models.compare({"full": models.loo(idata, refit=False), "sparse": sparse})
    """
    check_count(cores := available_cores() if cores is None else cores, "cores", 1)
    check_flag(progressbar, "progressbar")
    if not isinstance(refit, bool | np.bool_) and not (isinstance(refit, str) and refit == "all"):
        raise TypeError(f"refit must be True, False or 'all', got {refit!r}.")
    reader = read(idata)
    source: Recipe | ConjugateRecipe | Plan | None
    if isinstance(reader, OwnFit):
        source = plan = None if model is None else plan_for(reader, model)
        stored = reader.stored_terms()
        terms, scored = (stored, stored) if group == "posterior" else own_sparse_terms(reader, plan, group)
    elif model is not None and group != "posterior":
        raise ValueError(f"Refits would not be sparsified, so model= cannot go with group={group!r}.")
    else:
        source = None if model is None else recipe_for(idata, model)
        terms, scored = _terms(Fit(idata), group)
    check_enough_draws(idata)
    found = estimate(_by_part(terms), _by_part(scored))
    limit = good_k(terms.sizes["chain"] * terms.sizes["draw"])
    _refuse_given_paths(reader, found.pareto_k, limit)
    if group != "posterior":
        mended = Mended.untouched(found, _SPARSE)
    elif not refit:
        mended = Mended.untouched(found, "No refit was made, because of refit=False.")
    else:
        bounded = refit != "all" and model is None
        settings = RefitSettings(source, bounded, random_seed, cores, progressbar)
        mended = with_refits(reader, found, limit, settings)
    return _score(reader.footing(), terms.sum(terms.dims[3:], skipna=False), mended, limit)


def _refuse_given_paths(reader: Reader, pareto_k: Floats, limit: float) -> None:
    """A path has fitted each of its observations, and only reliable importance weights undo that."""
    high = np.count_nonzero(~(pareto_k <= limit))
    if reader.given_paths and high > _OUTLIERS * len(pareto_k):
        raise ValueError(
            f"This model cannot be scored by leave-one-out. Its terms are given {reader.given_paths}, since "
            "only paths and volatilities that the Gibbs sampler takes can be integrated out. Importance "
            f"sampling then fails, with a Pareto k above {limit:.2f} for {high} of {len(pareto_k)} "
            "observations, and the score would be too good. Compare forecasts of held-out dates instead."
        )


def check_enough_draws(idata: Result, subject: str = "the result") -> None:
    sizes = get_group(idata, "posterior").sizes
    if (count := sizes.get("chain", 1) * sizes.get("draw", 1)) < _FEWEST_DRAWS:
        raise ValueError(
            f"Leave-one-out needs more draws: {subject} has {count} in all chains, and smoothing the "
            f"importance weights takes at least {_FEWEST_DRAWS}. For reliable values, sample 1,000 or more."
        )


def _terms(fit: Fit, group: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Those that give the weights and those that are scored, (chain, draw, observation, ...)."""
    # The stored terms may have the constant coefficients integrated out, and then cannot reweight the
    # coefficients that sparse draws come from.
    if group == "posterior" and (stored := fit.stored_terms()) is not None:
        return stored, stored
    fit.check_leave_one_out()
    problem, draws = problem_of(fit.idata), fit.draws(group)
    posterior = of_draws(fit.draws(), draws, group)
    if group == "posterior":
        terms = scored = dense_terms(problem, posterior, levels=True)
    else:
        scored = sparse_terms(problem, posterior, draws)
        terms = dense_terms(problem, posterior)
    coords = {dim: draws[dim].data for dim in _SAMPLE} | {"time": fit.design.time[fit.observed]}
    dims = (*coords, "part")
    return xr.DataArray(terms, coords, dims), xr.DataArray(scored, coords, dims)


def _by_part(terms: xr.DataArray) -> Floats:
    """(chain, draw, observation, part), with a part for each of any independent equations."""
    return terms.to_numpy().reshape(*terms.shape[:3], -1)


def _score(footing: Footing, sums: xr.DataArray, mended: Mended, limit: float) -> Score:
    found, refitted, variance, advice = mended
    pareto_k, errors = found.pareto_k.max(axis=1), found.errors.sum(axis=2)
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
            f"{pareto_k.size} observations, so importance sampling is unreliable there. {advice}".rstrip(),
        )
