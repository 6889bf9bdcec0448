"""From the output of ``pm.sample`` to the layout of `sample`."""

import numpy as np
import pymc as pm
import xarray as xr

from ..builders.origin import Origin, origin_of
from ..builders.recipe import DIGEST, Recipe
from ..builders.regressors import saw_other_regressors
from ..compat import Result, groups_of, make_result
from ..components.gaps.labels import MISSING
from ..gibbs.jit import announce_compilation
from ..graphs import downstream_of
from ..notices import IncompleteWarning, warn
from ..results.description import DESCRIPTION
from ..results.design import design_groups
from ..results.sample_stats import with_divergences
from .additions import with_variable_list
from .agreement import check_priors
from .builder_store import BuilderStore
from .computed import labelled
from .exact import convert_exact
from .own.plan import Plan
from .own.result import own_result
from .store import some_draws
from .traces import ANOTHER, in_model_order


def convert(
    raw: xr.Dataset, recipe: Recipe, keep_paths: bool, log_likelihood: bool, unchanged: bool = True
) -> Result:
    """Load each draw into a chain and let the sampler record it, so that both routes share one layout."""
    with np.errstate(divide="ignore"):  # A scale may have been fixed at zero.
        values = {p.value_name: p.unconstrain(raw[p.name].to_numpy()) for p in recipe.parameters}
    store = BuilderStore(recipe, raw.sizes["chain"], raw.sizes["draw"], keep_paths, log_likelihood, unchanged)
    store.allocate()
    chain, (chains, draws) = store.template, store.size
    for c in range(chains):
        for start in range(0, draws, store.longest_window):
            window = store.window(c, start, min(start + store.longest_window, draws))
            for k in range(len(window["value"])):
                chain.load({name: array[c, start + k] for name, array in values.items()})
                chain.record_point(some_draws(window, slice(k, k + 1)))
            store.close(c, start, window)
    result = store.result(draws)
    labels = {"chain": raw["chain"].data, "draw": raw["draw"].data}
    groups = groups_of(result)
    return make_result(
        {name: g.assign_coords(labels) if "draw" in g.dims else g for name, g in groups.items()}
    )


def as_result(idata: Result, model: pm.Model | None = None) -> Result:
    """Give the output of ``pm.sample`` the layout that `sample` returns and all other functions take.

    Parameters
    ----------
    idata
        From any of PyMC's samplers, on a model from one of the builders or on one of your own that holds
        our components. It is left as it is.
    model
        That model; by default the one in context. Variables that you added to it are carried over.
        The trace of any other model is refused.

    Examples
    --------
    >>> with models.tvp_regression(y, X):
    ...     idata = models.as_result(pm.sample(step=models.Gibbs()))
    """
    model = pm.modelcontext(model)
    with announce_compilation():
        if origin := origin_of(model):
            return with_divergences(builders_result(idata, origin, log_likelihood=True))
        return with_divergences(own_result(idata, Plan(model), log_likelihood=True))


def builders_result(trace: Result, origin: Origin, log_likelihood: bool) -> Result:
    model, recipe, raw = origin.model, origin.recipe, _draws_of(origin, trace)
    if isinstance(recipe, Recipe):
        names = [parameter.name for parameter in recipe.parameters if parameter.name.endswith("innovations")]
        paths = [variable for variable in model.free_RVs if variable.name in names]
        added = downstream_of(paths, origin.added_terms) + [name for name in origin.fixed if name in names]
        check_priors(origin, gibbs=False)
        scored = log_likelihood and not added
        groups = groups_of(convert(raw, recipe, True, scored, unchanged=origin.has_same_posterior))
        _check_deterministics(raw, groups["posterior"])
        lost = "log_likelihood, whose terms integrate the paths out"
    else:
        added = [*(term.name for term in origin.added_terms), *origin.fixed]
        groups = groups_of(convert_exact(recipe, raw, closed_form=not added))
        lost = "closed forms and no log_likelihood, though models.loo works"
    if changes := [*(term.name for term in origin.added_terms), *origin.fixed]:
        groups[DESCRIPTION].attrs["changed_by"] = ", ".join(changes)
    if added:
        groups[DESCRIPTION].attrs["added_terms"] = ", ".join(added)
        warn(IncompleteWarning, f"With {added} added to the model, the result has no {lost}.")
    free = {variable.name for variable in model.free_RVs}
    kept = [name for name in raw if name in model.named_vars and name not in origin.variables - free]
    groups["posterior"] = groups["posterior"].assign({name: raw[name] for name in kept})
    return with_variable_list(
        make_result(groups_of(trace) | groups | design_groups(groups[DESCRIPTION])), origin
    )


def _draws_of(origin: Origin, trace: Result) -> xr.Dataset:
    """The posterior in the model's order, if the trace is of that model."""
    model, groups = origin.model, groups_of(trace)
    origin.check_regressors()
    needed = [variable.name for variable in origin.own(model.free_RVs)]
    needed += [] if isinstance(origin.recipe, Recipe) else ["beta0", "precision"]
    raw = in_model_order(model, trace, needed)
    digest = groups.get("constant_data", xr.Dataset()).get(DIGEST)
    if digest is not None and digest.item() != model[DIGEST].get_value():
        raise ValueError(f"{ANOTHER}: its data, form or priors differ.")
    if saw_other_regressors(groups.get("constant_data", xr.Dataset()), origin.recipe.design):
        raise ValueError(f"{ANOTHER}: its X differs.")
    y, observed = origin.recipe.design.y, groups.get("observed_data", xr.Dataset()).get("y")
    if observed is not None:
        given, fitted = (np.sort(values[~np.isnan(values)]) for values in (observed.to_numpy(), y))
        if given.shape != fitted.shape or not np.allclose(given, fitted, rtol=1e-6, atol=0):
            raise ValueError(f"{ANOTHER}: its observed data differ.")
    for name, value in origin.fixed.items():
        repeated = np.broadcast_to(value, (raw.sizes["chain"], raw.sizes["draw"], *value.shape))
        raw[name] = labelled(model, name, repeated, raw)
    return raw


def _check_deterministics(raw: xr.Dataset, posterior: xr.Dataset) -> None:
    """What the graph computed must be what the kernels do. This needs no digest in the trace."""
    for name in raw.keys() & {"beta0", "beta", "log_variance", MISSING}:
        theirs, ours = (group[name].isel(draw=0).to_numpy() for group in (raw, posterior))
        if not np.allclose(theirs, ours, rtol=1e-5, atol=1e-7 * np.abs(theirs).max()):
            raise ValueError(f"{ANOTHER}: its {name} is not what this one makes of its variables.")
