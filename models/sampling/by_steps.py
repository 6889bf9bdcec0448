"""Sample a user's model: Gibbs for its components, and PyMC's steps for the rest."""

import numpy as np
import pymc as pm
import xarray as xr
from pymc.sampling.parallel import ParallelSamplingError

from ..blas import blas_limit
from ..builders.origin import Origin
from ..builders.recipe import Recipe
from ..compat import Result, get_group, set_group
from ..kinds import Point, Tensor
from ..notices import say
from .convergence import identified, warn_if_unconverged
from .convert import builders_result
from .length import warn_if_unfinished
from .memory import check_memory
from .nuts import nuts_options, refuse_unused_nuts, run_nuts, warn_if_diverged
from .own.last_date import with_last_date
from .own.plan import Plan
from .own.remaining import remaining_density
from .own.result import own_result
from .own.trace import sample_components, watched
from .processes import chain_context
from .run import check_finished
from .settings import DEFAULTS, Settings
from .step import Gibbs
from .stuck import warn_if_any_stuck

_COPIES = 4  # Of the free variables: a path is as large as its innovations, and PyMC copies the trace once.


def sample_own(model: pm.Model, settings: Settings, keep_paths: bool, start: Result | None) -> Result:
    step = Gibbs(model=model, thin=settings.options()["thin"]) if settings.method == "gibbs" else None
    plan = step._source if step else Plan(model)
    assert isinstance(plan, Plan)
    owners = {variable: component.shown for component in plan.components for variable in component.variables}
    density = remaining_density(plan) if step and not settings.nuts else None
    if step and (density or len(plan.variables) == len(model.free_RVs)):
        refuse_unused_nuts(settings)
        _check_memory(plan.start, settings, settings.draws if keep_paths else 0)
        sliced = [v for v in model.free_RVs if density and model.rvs_to_values[v].name in density.names]
        drawn = [variable for variable in model.free_RVs if variable not in sliced]
        account = _announce({"Gibbs": drawn, "Slice steps": sliced}, owners)
        with blas_limit(1):  # Its threads would only slow the many small factorisations down.
            trace, found = sample_components(plan, density, settings, keep_paths, start)
    else:
        refuse_without_runner(settings, keep_paths, start)
        (trace, account), found = _run(model, step, plan.start, settings, owners), None
    result = own_result(trace, plan, settings.log_likelihood)
    posterior = _recorded(result, account)
    if found is not None:
        if settings.check_convergence:
            warn_if_unfinished(found, settings, posterior.attrs["thin"])
    elif not warn_if_any_stuck(arrays := watched(plan, posterior)) and settings.check_convergence:
        warn_if_unconverged(arrays, settings.method)
    return result if keep_paths else with_last_date(result)


def refuse_without_runner(settings: Settings, keep_paths: bool, start: Result | None) -> None:
    """The options that ``pm.sample`` cannot serve."""
    given = {"keep_paths=False": not keep_paths, "start": start is not None, "max_thin": settings.max_thin}
    for name in filter(given.__getitem__, given):
        raise ValueError(
            f"{name} works only where none of PyMC's steps take part. Here they do, because of method='nuts' "
            "or nuts=, because a builder's posterior was changed, or because NUTS takes some variables."
        )


def _check_memory(start: Point, settings: Settings, draws: int) -> None:
    check_memory(8 * _COPIES * settings.chains * draws * sum(value.size for value in start.values()))


def _announce(samplers: dict[str, list[Tensor]], owners: dict[Tensor, str]) -> str:
    """Say which takes what. A component's name stands for its variables."""
    account = " ".join(
        f"{sampler}: {', '.join(dict.fromkeys(owners.get(v, v.name) for v in variables))}."
        for sampler, variables in samplers.items()
        if variables
    )
    say(account)
    return account


def sample_changed(origin: Origin, settings: Settings) -> Result:
    """A builder's model whose posterior is no longer the builder's."""
    model, recipe, step = origin.model, origin.recipe, None
    if settings.method == "gibbs" and isinstance(recipe, Recipe):
        step = Gibbs(model=model, thin=settings.options()["thin"])
    trace, account = _run(model, step, model.initial_point(0), settings, {})
    result = builders_result(trace, origin, settings.log_likelihood)
    posterior = _recorded(result, account)
    arrays = identified(posterior, recipe) if isinstance(recipe, Recipe) else {"beta0": posterior["beta0"]}
    if origin.fixed:  # What follows from those alone is not stuck.
        arrays = {
            name: array for name, array in arrays.items() if np.ptp(array.to_numpy(), axis=(0, 1)).any()
        }
    arrays |= {variable.name: posterior[variable.name] for variable in origin.added(model.free_RVs)}
    if not warn_if_any_stuck(arrays) and settings.check_convergence:
        warn_if_unconverged(arrays, settings.method)
    return result


def _run(
    model: pm.Model, step: Gibbs | None, start: Point, settings: Settings, owners: dict[Tensor, str]
) -> tuple[Result, str]:
    """The trace of ``pm.sample``, and an account of the samplers."""
    taken = step._variables if step else []
    rest = [variable for variable in model.free_RVs if variable not in taken]
    discrete = [variable for variable in rest if not variable.dtype.startswith("float")]
    continuous = [variable for variable in rest if variable not in discrete]
    only_nuts = step is None or not (taken or discrete)
    if not continuous:
        refuse_unused_nuts(settings)
    # NUTS is thinned only at the end.
    held = settings.draws * (settings._replace(method="nuts").options()["thin"] if only_nuts else 1)
    _check_memory(start, settings, held)
    account = _announce({"Gibbs": taken, "NUTS": continuous, "Metropolis steps": discrete}, owners)
    if step is None or only_nuts:
        trace = run_nuts(model, settings, kept=[variable.name for variable in model.deterministics])
    elif not rest and isinstance(step._source, Plan):
        trace, _ = sample_components(step._source, None, settings._replace(extends=False), True, None)
    else:
        trace = _beside_pymc(model, step, start, settings, rest, continuous)
    reasons = [
        f"{name} was left to NUTS, because {why}." for name, why in (step._left if step else {}).items()
    ]
    return trace, " ".join([account, *reasons])


def _beside_pymc(
    model: pm.Model,
    step: Gibbs,
    start: Point,
    settings: Settings,
    rest: list[Tensor],
    continuous: list[Tensor],
) -> Result:
    """``pm.sample`` with the Gibbs step, and PyMC's own steps for the `rest` of the variables."""
    options = settings.options()
    options["tune"] = -(-options["tune"] // options.pop("thin"))
    if rest and settings.tune is None:
        options["tune"] = DEFAULTS["nuts"]["tune"]
    if continuous:
        options["nuts"] = nuts_options(settings)
    step._advance(start, 0)  # Compile here and not in every process.
    try:
        trace = pm.sample(
            model=model, step=step, compute_convergence_checks=False, mp_ctx=chain_context(), **options
        )
    except ParallelSamplingError as error:  # Raise what a chain in this process would have raised.
        own = error.__cause__ or error
        raise own from own.__cause__
    check_finished(get_group(trace, "posterior")["draw"].size, settings)
    warn_if_diverged(trace, settings, "Give its variables lighter tails, or a non-centred form.")
    return trace


def _recorded(result: Result, account: str) -> xr.Dataset:
    """The posterior, with the account added in place."""
    posterior = get_group(result, "posterior").assign_attrs(samplers=account)
    set_group(result, "posterior", posterior)
    return posterior
