"""Chains of a user's model in which none of PyMC's steps take part."""

import tempfile
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from ...compat import Result, get_group, make_result
from ...graphs import Function
from ...kinds import Floats, Point
from ..computed import compute, dims_of, labelled, labels_of
from ..convergence import Assessment
from ..length import run_long_enough
from ..settings import Settings
from ..store import ResultStore
from ..stuck import stuck_variables
from .chain import ComponentChain
from .plan import Plan
from .remaining import Density
from .starts import starting_points

_PERIOD = 10  # The most sweeps between two steps on the remaining variables.


def sample_components(
    plan: Plan, density: Density | None, settings: Settings, keep_paths: bool, start: Result | None
) -> tuple[Result, Assessment | None]:
    """A trace like that of ``pm.sample``, with the checks of convergence if any were made."""
    plan.check_start()
    chains = started_chains(plan, density, settings, start)
    store = ComponentStore(plan, chains[0].draw(), settings, keep_paths)
    trace, found = run_long_enough(chains, store, settings)
    return store.completed(get_group(trace, "posterior")), found


def started_chains(
    plan: Plan, density: Density | None, settings: Settings, start: Result | None
) -> list[ComponentChain]:
    period = min(settings.options()["thin"], _PERIOD)
    generators = np.random.default_rng(settings.seed).spawn(settings.chains)
    chains = [ComponentChain(plan, rng, density, period) for rng in generators]
    points = [plan.start] if start is None else starting_points(plan, start)
    for c, chain in enumerate(chains):
        chain.load(points[c % len(points)])
        if start is None:
            chain.scatter()
    return chains


def watched(plan: Plan, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
    """The identified quantities: the user's own variables, the coefficients' parts, and the last date."""
    owned = {variable for component in plan.components for variable in component.variables}
    arrays = {v.name: posterior[v.name] for v in plan.model.free_RVs if v not in owned}
    for component in plan.components:
        note, values = component.note, posterior[component.shown]
        if not component.is_volatility and note.level in posterior:
            arrays[note.level] = abs(posterior[note.level]) if note.positive else posterior[note.level]
        if not component.is_volatility and note.drift in posterior:
            arrays[f"|{note.drift}|"] = abs(posterior[note.drift])
        if component.is_dated:
            arrays[f"the last {component.shown}"] = values[:, :, -1]
    return arrays


class ComponentStore(ResultStore):
    """Unless it `keep_paths`, the arrays by date lie in temporary files until the result has been made."""

    def __init__(self, plan: Plan, example: Point, settings: Settings, keep_paths: bool) -> None:
        super().__init__({}, settings.draws)
        self._plan, self._example, self._size = plan, example, (settings.chains, settings.draws)
        dated = [plan.shapes[component.name] for component in plan.components if component.is_dated]
        self._spilled = set() if keep_paths else {name for name, own in example.items() if own.shape in dated}

    def allocate(self) -> None:
        for name, value in self._example.items():
            layout = {"shape": (*self._size, *value.shape), "dtype": self._plan.start.get(name, value).dtype}
            if name not in self._spilled:
                self.draws[name] = np.empty(**layout)
                continue
            with tempfile.TemporaryFile() as file:  # The map outlives it.
                self.draws[name] = np.memmap(file, **layout)

    def result(self, count: int, **attrs: Any) -> Result:
        """With the random variables and the components."""
        plan, model = self._plan, self._plan.model
        coords = {"chain": np.arange(self._size[0]), "draw": np.arange(count)}
        posterior = xr.Dataset(coords=coords, attrs={"inference_library": "shrinkzoo", **attrs})
        kept: dict[str, Floats] = {name: values[:, :count] for name, values in self.draws.items()}
        for parameter in (parameter for component in plan.gibbs for parameter in component.note.parameters):
            kept[parameter.name] = parameter.constrain(kept.pop(parameter.value_name))
        if transformed := [variable for variable in model.free_RVs if variable.name not in kept]:
            function = Function(model, transformed, transformed=True)
            values = {
                root.name: labelled(model, root.name, kept[root.name], posterior) for root in function.inputs
            }
            kept |= compute(function, [variable.name for variable in transformed], xr.Dataset(values))
        for name in kept.keys() & model.named_vars.keys():
            posterior[name] = labelled(model, name, kept[name], posterior)
        for component in plan.gibbs:
            if component.shown != component.name:
                posterior[component.shown] = labelled(
                    model, component.shown, abs(kept[component.name]), posterior
                )
        return make_result({"posterior": posterior})

    def watched(self, result: Result) -> dict[str, xr.DataArray] | None:
        arrays = watched(self._plan, get_group(result, "posterior"))
        return None if stuck_variables(arrays) else arrays

    def completed(self, posterior: xr.Dataset) -> Result:
        """With the other Deterministics and the data."""
        plan, model = self._plan, self._plan.model
        cuts = {component.output: component.name for component in plan.gibbs if component.name in posterior}
        dates = {posterior[name].dims[2] for name in self._spilled if name in posterior}
        rest = [
            variable
            for variable in model.deterministics
            if variable.name not in posterior
            and dates.isdisjoint(dims_of(model, variable.name, variable.ndim))
        ]
        for name, values in compute(Function(model, rest, cuts), [v.name for v in rest], posterior).items():
            posterior[name] = labelled(model, name, values, posterior)
        data = {"observed_data": find_observations(model), "constant_data": find_constants(model)}
        groups = {group: _data_group(model, arrays) for group, arrays in data.items() if arrays}
        names = [v.name for v in (*model.free_RVs, *model.deterministics) if v.name in posterior]
        return make_result({"posterior": posterior[names], **groups})


def _data_group(model: pm.Model, arrays: Point) -> xr.Dataset:
    group = xr.Dataset(
        {name: (dims_of(model, name, np.ndim(values)), values) for name, values in arrays.items()}
    )
    return group.assign_coords({dim: labels_of(model, str(dim), n) for dim, n in group.sizes.items()})
