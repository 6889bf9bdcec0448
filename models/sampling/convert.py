"""From the output of ``pm.sample`` to the layout of `sample`."""

import numpy as np
import pymc as pm

from .._compat import Result, get_group, group_names, make_result
from ..builders.recipe import Recipe
from ..gibbs.jit import announce_compilation
from ..gibbs.record import Draws
from ..priors.scope import Parameter
from .chain import Chain
from .layout import Layout
from .points import load_point
from .store import Store


def convert(trace: Result, layout: Layout, keep_paths: bool, log_likelihood: bool) -> Result:
    """Load each draw into a chain and let the sampler record it, so that both routes share one layout."""
    raw, recipe = get_group(trace, "posterior"), layout.recipe
    parameters = [place.parameter for place in layout.places]
    parameters += [block.scope._value for block in recipe.blocks if block.scope._value]
    walks = ["innovations"] * recipe.drifting + ["volatility_innovations"] * (
        recipe.volatility._label != "constant"
    )
    parameters += [Parameter(name, name, ()) for name in walks]
    if missing := [parameter.name for parameter in parameters if parameter.name not in raw]:
        raise ValueError(f"The trace lacks {missing}. It must be of this model, sampled without var_names.")
    values = {p.value_name: p.unconstrain(raw[p.name].to_numpy()) for p in parameters}
    store = Store(layout, raw.sizes["chain"], raw.sizes["draw"], keep_paths, log_likelihood)
    store.allocate()
    chain, (chains, draws) = Chain(layout, np.random.SeedSequence(0)), store.size
    for c in range(chains):
        for start in range(0, draws, store.longest_window):
            window = store.window(c, start, min(start + store.longest_window, draws))
            for k in range(len(window.value)):
                load_point(chain, {name: array[c, start + k] for name, array in values.items()})
                chain.advance_all(Draws(*(array[k : k + 1] for array in window)), 0, 0)
            store.close(c, start, window)
    result = store.result(draws)
    labels = {"chain": raw["chain"].data, "draw": raw["draw"].data}
    groups = {name: get_group(trace, name) for name in group_names(trace) if name == "sample_stats"}
    for name in group_names(result):
        group = get_group(result, name)
        groups[name] = group.assign_coords(labels) if "draw" in group.dims else group
    return make_result(groups)


def as_result(idata: Result, model: pm.Model | None = None) -> Result:
    """Give the output of ``pm.sample`` the layout that `sample` returns and all other functions take.

    Parameters
    ----------
    idata
        From any of PyMC's samplers, on a model from one of the builders. It is left as it is.
    model
        That model; by default the one in context. Variables that you added to it are carried over.

    Examples
    --------
    >>> with models.tvp_regression(y, X):
    ...     idata = models.as_result(pm.sample(step=models.Gibbs()))
    """
    model = pm.modelcontext(model)
    if not hasattr(model, "_shrinkzoo"):
        raise ValueError("as_result needs a model from one of the builders, such as tvp_var.")
    if not isinstance(model._shrinkzoo, Recipe):
        return model._shrinkzoo.as_result(idata)
    with announce_compilation():
        result = convert(idata, Layout(model._shrinkzoo), keep_paths=True, log_likelihood=True)
    raw, groups = (
        get_group(idata, "posterior"),
        {name: get_group(result, name) for name in group_names(result)},
    )
    added = [
        name for name in raw.data_vars if name in model.named_vars and name not in model._shrinkzoo_variables
    ]
    groups["posterior"] = groups["posterior"].assign({name: raw[name] for name in added})
    return make_result({name: get_group(idata, name) for name in group_names(idata)} | groups)
