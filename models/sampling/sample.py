"""The one call that fits any model of the zoo."""

import math
from collections.abc import Mapping

import numpy as np
import pymc as pm

from ..builders.origin import Origin, origin_of
from ..builders.recipe import Recipe
from ..checks import check_count, check_flag
from ..compat import Result, get_group, set_group
from ..cores import available_cores
from ..gibbs.jit import announce_compilation
from ..gibbs.moves import compiled_meanwhile
from ..kinds import Seed
from ..results.sample_stats import with_divergences
from .additions import with_additions, with_variable_list
from .agreement import check_priors
from .builder_chain import BuilderChain, last_draws
from .builder_store import BuilderStore
from .by_steps import refuse_without_runner, sample_changed, sample_own
from .convergence import identified, warn_if_unconverged
from .convert import builders_result, convert
from .exact import draw_exact, exact_bytes
from .length import run_long_enough, warn_if_unfinished
from .memory import check_memory
from .nuts import check_nuts, refuse_unused_nuts, run_nuts
from .settings import DEFAULTS, DRAWS, Settings
from .stuck import warn_if_stuck


def _seed(random_seed: Seed) -> int:
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**63))
    check_count(random_seed, "random_seed", 0)
    return int(random_seed)


def _model(model: object) -> pm.Model:
    if model is None and (model := pm.Model.get_context(error_if_none=False)) is None:
        raise TypeError("sample needs a model: pass one, or call it inside `with model:`.")
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"model must be a pm.Model, your own or a builder's such as tvp_var; got {type(model).__name__}."
        )
    return model


def sample(
    model: pm.Model | None = None,
    *,
    draws: int = DRAWS,
    tune: int | None = None,
    chains: int = 4,
    thin: int | None = None,
    cores: int | None = None,
    method: str = "gibbs",
    keep_paths: bool = True,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    start: Result | None = None,
    log_likelihood: bool = True,
    check_convergence: bool = True,
    max_thin: int | None = None,
    nuts: Mapping[str, float] | None = None,
) -> Result:
    """Draw from the posterior of a builder's model, or of your own.

    Unless you set `draws`, `tune` or `thin`, a model is run again with a larger `thin` until it
    passes the checks of convergence or reaches `max_thin`. Of a structural VAR, only the slow equations are.

    Ctrl-C returns the draws so far, except those of a conjugate VAR.

    In a model of your own, the Gibbs sampler takes each component that enters through a linear predictor,
    and your own linear terms. A few further variables get slice steps. If there are many, PyMC's steps take
    them, once for each draw, and the run has a fixed length. A message says which sampler takes what.

    Parameters
    ----------
    model
        By default the model in context. A conjugate VAR needs no tuning. Only learned hyperparameters
        are thinned, by default according to their number.
    draws
        Kept in each chain.
    tune
        Sweeps discarded first: by default 2,000, or as many as give PyMC's steps 1,000 turns.
    thin
        Sweeps for each kept draw: by default 10, or 1 step of NUTS.
    cores
        Threads, by default all, which share out chains and structural equations. The draws are the same.
        Where PyMC's steps take part, the chains run in processes, as in ``pm.sample``.
    method
        ``"gibbs"``, or ``"nuts"`` on the same graph, through nutpie where PyMC can use it.
    keep_paths
        If False, keep only the last date of ``beta`` and ``log_variance``. That is enough to forecast, for
        ``az.loo``, and mostly for `savs`. Like `start`, it cannot go with PyMC's steps.
    start
        An earlier result of the same model, perhaps on other dates, from whose last draws to start.
    log_likelihood
        Compute the leave-one-out terms.
    check_convergence
        Warn if R-hat exceeds 1.01, or the bulk ESS is below 400, for an identified quantity. A chain
        that is stuck is reported in any case. If False, no run is made longer by default.
    max_thin
        The limit of those longer runs: by default 1,000, or less where one would take over roughly twenty
        minutes of one core. If given, they are made even where you set the length of the first.
    nuts
        Options of NUTS, under ``method="nuts"`` or for the variables that the Gibbs sampler leaves over:
        ``"target_accept"``, by default 0.9, and ``"max_treedepth"``, by default 10.

    Returns
    -------
    arviz.InferenceData, or xarray.DataTree under ArviZ 1

    Examples
    --------
    >>> idata = models.sample(models.tvp_var(models.datasets.us_macro(), lags=2), random_seed=1)
    >>> az.loo(idata)
    """
    model = _model(model)
    if method not in DEFAULTS:
        raise ValueError(f"method must be 'gibbs' or 'nuts', got {method!r}.")
    cores = available_cores() if cores is None else cores
    lengths = {"tune": tune, "thin": thin, "max_thin": max_thin}
    optional = {name: count for name, count in lengths.items() if count is not None}
    counts = optional | {"draws": draws, "chains": chains, "cores": cores}
    for name, count in counts.items():
        check_count(count, name, int(name != "tune"))
    for name, flag in {"keep_paths": keep_paths, "log_likelihood": log_likelihood}.items():
        check_flag(flag, name)
    if start is not None and method == "nuts":
        raise ValueError("start works with method='gibbs' only.")
    if nuts is not None:
        check_nuts(nuts)
    given = {name: int(count) for name, count in counts.items()}
    extends = max_thin is not None or (check_convergence and draws is DRAWS and not optional)
    seed, origin = _seed(random_seed), origin_of(model)
    if origin:
        origin.check_regressors()
    settings = Settings(
        method, seed, progressbar, log_likelihood, check_convergence, extends, nuts=nuts, **given
    )
    if max_thin is not None:
        if method != "gibbs" or (origin and not isinstance(origin.recipe, Recipe)):
            raise ValueError("max_thin works only for the Gibbs sampler.")
        if max_thin < (first := settings.options()["thin"]):
            raise ValueError(f"max_thin must be at least thin, which is {first}; got {max_thin}.")
    if origin and origin.has_same_posterior:
        result = with_variable_list(_sample_recipe(origin, settings, keep_paths, start), origin)
        return with_divergences(with_additions(result, origin, settings.seed))
    with announce_compilation():
        if not origin:
            return with_divergences(sample_own(model, settings, keep_paths, start))
        refuse_without_runner(settings, keep_paths, start)
        return with_divergences(sample_changed(origin, settings))


def _sample_recipe(origin: Origin, settings: Settings, keep_paths: bool, start: Result | None) -> Result:
    model, recipe, method, options = origin.model, origin.recipe, settings.method, settings.options()
    chains, draws, log_likelihood = settings.chains, settings.draws, settings.log_likelihood
    if method != "nuts":
        refuse_unused_nuts(settings)
    if not isinstance(recipe, Recipe):
        held = draws * (options["thin"] if method == "nuts" else 1)  # NUTS is thinned only at the end.
        check_memory(exact_bytes(recipe.design, chains * held))
        if method == "nuts":
            return builders_result(run_nuts(model, settings, kept=["beta0", "precision"]), origin, True)
        return draw_exact(recipe, settings)

    with announce_compilation():
        with compiled_meanwhile(
            recipe.equation_moves if method == "gibbs" else [], settings.cores
        ) as compiling:
            store = _checked_store(origin, settings, keep_paths)
            if compiling:
                _rehearse(recipe, settings.log_likelihood)
        if method == "nuts":
            trace = run_nuts(model, settings)
            result, found = convert(get_group(trace, "posterior"), recipe, keep_paths, log_likelihood), None
            set_group(result, "sample_stats", get_group(trace, "sample_stats"))
        else:
            result, found = run_long_enough(_started_chains(recipe, settings, start), store, settings)
    posterior = get_group(result, "posterior")
    if found is not None:  # No chain is stuck, and the checks have been made.
        if settings.check_convergence:
            warn_if_unfinished(found, settings, posterior.attrs["thin"])
    elif not warn_if_stuck(posterior, recipe.design, method) and settings.check_convergence:
        warn_if_unconverged(identified(posterior, recipe), method)
    return result


def _rehearse(recipe: Recipe, log_likelihood: bool) -> None:
    """Record and score a starting point, which compiles all that a fit needs but the large moves."""
    store = BuilderStore(recipe, 1, 1, True, log_likelihood)
    store.allocate()
    store.template.scatter()
    store.template.advance_all(window := store.window(0, 0, 1), 0, 0)
    store.close(0, 0, window)


def _checked_store(origin: Origin, settings: Settings, keep_paths: bool) -> BuilderStore:
    """Once the priors agree with their kernels, and the result is known to fit in memory."""
    recipe, size, raw = origin.recipe, (settings.chains, settings.draws), 0
    check_priors(origin, gibbs=settings.method == "gibbs")
    store = BuilderStore(recipe, *size, keep_paths, settings.log_likelihood)
    if settings.method == "nuts":  # It holds every step twice, until the steps are thinned and converted.
        numbers = sum(math.prod(len(recipe.coords[dim]) for dim in own.dims) for own in recipe.parameters)
        raw = 16 * math.prod(size) * settings.options()["thin"] * numbers
    check_memory(raw + store.result_bytes(keep_paths), raw + store.result_bytes(False))
    return store


def _started_chains(recipe: Recipe, settings: Settings, start: Result | None) -> list[BuilderChain]:
    earlier = None if start is None else last_draws(start, recipe)
    seeds = np.random.SeedSequence(settings.seed).spawn(settings.chains)
    chains = [BuilderChain(recipe, seed, -(-settings.cores // settings.chains)) for seed in seeds]
    for c, chain in enumerate(chains):
        chain.scatter()
        if earlier is not None:
            chain.restart(earlier.isel(chain=c % earlier.sizes["chain"]))
    return chains
