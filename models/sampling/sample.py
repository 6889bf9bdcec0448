"""The one call that fits any model of the zoo."""

import time
import warnings
from typing import Any

import numpy as np
import pymc as pm

from ..builders.recipe import Recipe, recipe_of
from ..checks import check_count, check_flag
from ..compat import Result, get_group, set_group
from ..cores import available_cores
from ..gibbs.jit import announce_compilation
from .agreement import check_priors
from .chain import Chain
from .convergence import warn_if_stuck, warn_if_unconverged
from .convert import as_result, convert
from .exact import draw_exact, exact_bytes
from .layout import Layout
from .memory import check_memory
from .nuts import run_nuts
from .points import last_draws, load_draw
from .run import run_chains
from .store import Store

_DEFAULTS = {"gibbs": (2000, 10), "nuts": (1000, 1)}


def _seed(random_seed: Any) -> int:
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**63))
    check_count(random_seed, "random_seed", 0)
    return int(random_seed)


def _model(model: Any) -> pm.Model:
    if model is None and (model := pm.Model.get_context(error_if_none=False)) is None:
        raise TypeError("sample needs a model: pass one, or call it inside `with model:`.")
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"model must be a pm.Model from a builder such as tvp_var, got {type(model).__name__}."
        )
    recipe_of(model)
    if added := [
        v.name for v in (*model.free_RVs, *model.deterministics) if v.name not in model._shrinkzoo_variables
    ]:
        warnings.warn(
            f"sample does not record {added}, which you added to the model. To have them, pass the result to "
            "pm.compute_deterministics or pm.sample_posterior_predictive, with var_names.",
            stacklevel=3,
        )
    return model


def sample(
    model: pm.Model | None = None,
    *,
    draws: int = 1000,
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
) -> Result:
    """Draw from the posterior of a model from one of the builders. Ctrl-C returns the draws so far.

    Parameters
    ----------
    model
        By default the model in context. A conjugate VAR is drawn exactly, with no tuning or thinning.
    draws
        Kept in each chain.
    tune
        Sweeps discarded first: by default 2,000, or 1,000 steps of NUTS.
    thin
        Sweeps for each kept draw: by default 10, or 1 step of NUTS.
    cores
        Threads, by default all, which share out chains and structural equations. The draws are the same.
    method
        ``"gibbs"``, or ``"nuts"`` on the same graph, through nutpie where it is installed.
    keep_paths
        If False, keep only the last date of ``beta`` and ``log_variance``. That is enough to sparsify, to
        forecast, and for ``az.loo``.
    start
        An earlier result of the same model, perhaps on other dates, from whose last draws to start.
    log_likelihood
        Compute the leave-one-out terms.
    check_convergence
        Warn if R-hat exceeds 1.01, or the bulk ESS is below 400, for an identified quantity. A chain
        that is stuck is reported in any case.

    Returns
    -------
    arviz.InferenceData, or xarray.DataTree under ArviZ 1

    Examples
    --------
    >>> idata = models.sample(models.tvp_var(models.datasets.us_macro(), lags=2), random_seed=1)
    >>> az.loo(idata)
    """
    model = _model(model)
    if method not in _DEFAULTS:
        raise ValueError(f"method must be 'gibbs' or 'nuts', got {method!r}.")
    tune, thin = (
        _DEFAULTS[method][0] if tune is None else tune,
        _DEFAULTS[method][1] if thin is None else thin,
    )
    cores = available_cores() if cores is None else cores
    for name, count in {"draws": draws, "chains": chains, "thin": thin, "cores": cores, "tune": tune}.items():
        check_count(count, name, int(name != "tune"))
    for name, flag in {"keep_paths": keep_paths, "log_likelihood": log_likelihood}.items():
        check_flag(flag, name)
    if start is not None and method == "nuts":
        raise ValueError("start works with method='gibbs' only.")
    draws, chains, thin, cores, tune = map(int, (draws, chains, thin, cores, tune))
    recipe, seed = model._shrinkzoo, _seed(random_seed)
    options: dict[str, Any] = {"draws": draws, "tune": tune, "thin": thin, "chains": chains}
    options |= {"cores": min(cores, chains), "random_seed": seed, "progressbar": progressbar}

    if not isinstance(recipe, Recipe):
        check_memory(exact_bytes(recipe.design, chains * draws))
        if method == "nuts":
            return as_result(run_nuts(model, kept=["beta0", "precision"], **options), model)
        return draw_exact(
            recipe, draws=draws, chains=chains, cores=cores, seed=seed, log_likelihood=log_likelihood
        )

    with announce_compilation():
        layout = Layout(recipe)
        check_priors(model, layout, gibbs=method == "gibbs")
        store = Store(layout, chains, draws, keep_paths, log_likelihood)
        # NUTS holds every step's innovations until they are converted.
        walks = layout.n * recipe.drifting + 1
        raw = 16 * chains * draws * thin * walks * layout.n_dates if method == "nuts" else 0
        check_memory(
            raw + store.result_bytes, raw + Store(layout, chains, draws, False, log_likelihood).result_bytes
        )
        if method == "nuts":
            trace = run_nuts(model, **options)
            result = convert(get_group(trace, "posterior"), layout, keep_paths, log_likelihood)
            set_group(result, "sample_stats", get_group(trace, "sample_stats"))
        else:
            result = _run_gibbs(store, tune, thin, cores, seed, progressbar, start)
    posterior = get_group(result, "posterior")
    if not warn_if_stuck(posterior, recipe.design.variables, method) and check_convergence:
        warn_if_unconverged(posterior, method)
    return result


def _run_gibbs(
    store: Store, tune: int, thin: int, cores: int, seed: int, progressbar: bool, start: Result | None
) -> Result:
    earlier = None if start is None else last_draws(start, store.layout)
    chains = [Chain(store.layout, child) for child in np.random.SeedSequence(seed).spawn(store.size[0])]
    for c, chain in enumerate(chains):
        chain.scatter()
        if earlier is not None:
            load_draw(chain, earlier.isel(chain=c % earlier.sizes["chain"]))
    store.allocate()
    began = time.perf_counter()
    done = run_chains(chains, store, tune, thin, cores, progressbar)
    if done < store.size[1]:
        warnings.warn(
            f"Interrupted: the result has {done} of {store.size[1]} draws in each chain.", stacklevel=3
        )
    return store.result(done, tuning_steps=tune, thin=thin, sampling_time=time.perf_counter() - began)
