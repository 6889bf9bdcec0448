"""Chains of a model that holds nothing but components. Without PyMC's steps, no graph needs compiling."""

import time

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from ...compat import Result, make_result
from ...graphs import Function
from ...kinds import Point
from ..computed import compute, dims_of, labelled, labels_of
from ..run import check_finished, run_chains
from ..settings import Settings
from ..store import Store
from .chain import ComponentChain
from .plan import Plan


def sample_components(plan: Plan, settings: Settings) -> Result:
    """A trace like that of ``pm.sample``."""
    model, size = plan.model, (settings.chains, settings.draws)
    plan.check_start()
    chains = [
        ComponentChain(plan, rng) for rng in np.random.default_rng(settings.seed).spawn(settings.chains)
    ]
    for chain in chains:
        chain.load(plan.start)
        chain.scatter()
        example = chain.draw()
    kept = {
        name: np.empty((*size, *value.shape), plan.start.get(name, value).dtype)
        for name, value in example.items()
    }
    began = time.perf_counter()
    done = run_chains(chains, Store(kept, settings.draws), settings, {0: settings.options()["thin"]})
    check_finished(done, settings)
    attrs = {"inference_library": "shrinkzoo", "sampling_time": time.perf_counter() - began}
    draws = xr.Dataset(coords={"chain": np.arange(size[0]), "draw": np.arange(done)}, attrs=attrs)
    kept = {name: values[:, :done] for name, values in kept.items()}
    for parameter in (parameter for component in plan.gibbs for parameter in component.note.parameters):
        kept[parameter.name] = parameter.constrain(kept.pop(parameter.value_name))
    for name in kept.keys() & model.named_vars.keys():
        draws[name] = labelled(model, name, kept[name], draws)
    cuts = {component.output: component.name for component in plan.gibbs if component.name in draws}
    rest = [variable for variable in model.deterministics if variable.name not in draws]
    for name, values in compute(Function(model, rest, cuts), [v.name for v in rest], draws).items():
        draws[name] = labelled(model, name, values, draws)
    data = {"observed_data": find_observations(model), "constant_data": find_constants(model)}
    groups = {group: _data_group(model, arrays) for group, arrays in data.items() if arrays}
    return make_result(
        {"posterior": draws[[v.name for v in (*model.free_RVs, *model.deterministics)]], **groups}
    )


def _data_group(model: pm.Model, arrays: Point) -> xr.Dataset:
    group = xr.Dataset(
        {name: (dims_of(model, name, np.ndim(values)), values) for name, values in arrays.items()}
    )
    return group.assign_coords({dim: labels_of(model, str(dim), n) for dim, n in group.sizes.items()})
