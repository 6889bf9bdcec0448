"""Add to the trace of a user's model what the later steps need."""

import json
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ...blas import blas_limit
from ...compat import Result, groups_of, make_result
from ...gibbs.loop import blank_arrays
from ...graphs import Function, downstream_of
from ...kinds import Floats, Tensor
from ...priors.slots import Slots
from ...results.components import KIND, Description, comparable_dates
from ...results.description import FORMAT, VERSION, data_groups
from ...results.effects import ENTRY, ROW
from ...results.terms import REPLICATIONS, terms_groups
from ..computed import compute, dims_of, each_draw, labelled, with_model_labels
from ..traces import ANOTHER, in_model_order
from .components import Component
from .effect_measures import computed_from
from .likelihoods import rounding_of
from .measures import Measures
from .plan import Plan
from .stored_effects import stored_effects


def own_result(trace: Result, plan: Plan, log_likelihood: bool) -> Result:
    model = plan.model
    groups = {name: with_model_labels(model, group) for name, group in groups_of(trace).items()}
    draws = checked_draws(trace, plan)
    with blas_limit(1):
        measures = Measures(plan, draws, log_likelihood)
    constant = groups.get("constant_data", xr.Dataset()).drop_dims([ROW, ENTRY], errors="ignore")
    described = []
    for component in plan.components:
        described.append(about := _describe(plan, component, draws, measures))
        if about.time:
            length = draws.sizes[about.time]
            constant[f"{about.time}_position"] = xr.DataArray(
                np.arange(length), {about.time: draws.get_index(about.time)}, attrs={"length": length}
            )
        if not component.is_volatility:
            _add_prior_sds(component, about, draws)
            constant.coords.update({dim: draws.get_index(dim) for dim in about.other_dims})
        if about.regressors:
            _add_regression(about, measures, draws, constant)
    if plan.effects:
        stored_effects(plan, measures, draws).write(draws, constant)
    own = {variable for component in plan.components for variable in component.variables}
    constant.attrs |= {
        VERSION: FORMAT,
        "kind": KIND,
        KIND: json.dumps([about._asdict() for about in described]),
        "other_variables": json.dumps([variable.name for variable in model.free_RVs if variable not in own]),
        "missing_responses": json.dumps(sorted(_missing(plan.components))),
    }
    observed = groups.get("observed_data", xr.Dataset())
    groups |= {"posterior": draws, **data_groups(constant.assign(observed.data_vars), observed)}
    groups.pop("posterior_sparse", None)
    if log_likelihood and model.observed_RVs:
        groups |= terms_groups(log_likelihood_of(model, draws, measures))
        if replications := measures.by_variable(measures.replications):
            groups[REPLICATIONS] = _labelled(model, replications, draws)
    return make_result({name: comparable_dates(group) for name, group in groups.items()})


def checked_draws(trace: Result, plan: Plan) -> xr.Dataset:
    """Its posterior in the model's order, with the components. The trace of another model is refused."""
    model, groups = plan.model, groups_of(trace)
    draws = _completed(plan, in_model_order(model, trace, [variable.name for variable in model.free_RVs]))
    for group, variables in {"observed_data": model.observed_RVs, "constant_data": model.data_vars}.items():
        _check_data(model, variables, groups.get(group, xr.Dataset()))
    return draws.drop_dims([ROW, ENTRY], errors="ignore")  # The trace may be a result.


def _missing(components: list[Component]) -> set[str]:
    return {member.variable.name for component in components for member in component.missing}


def _dims(model: pm.Model, component: Component, ndim: int) -> list[str]:
    """A builder's coefficients on the prior's scale have no name in the graph."""
    note = component.note
    if note.name in model.named_vars:
        return dims_of(model, note.name, ndim)
    return dims_of(model, note.motion.innovations.name if note.drift else note.level, ndim)


def _completed(plan: Plan, draws: xr.Dataset) -> xr.Dataset:
    """With the components' values, which the trace may lack. Those that it has must be this model's."""
    model = plan.model
    wanted: dict[str, Tensor] = {}
    for component in plan.components:
        parts = [] if component.is_volatility else [component.note.level, component.note.drift]
        wanted |= {name: model[name] for name in parts if name in model.named_vars}
        wanted[component.name] = component.output
        if not component.is_volatility and component.note.positive:
            wanted[component.note.positive] = model[component.note.positive]
    present = {v.name: v for v in model.deterministics if v.name in draws}
    first, floor = draws.isel(chain=[0], draw=[0]), max(1e-7, 100 * rounding_of(model))
    for name, ours in compute(Function(model, list(present.values())), list(present), first).items():
        theirs = first[name].to_numpy()
        size = np.abs(theirs[np.isfinite(theirs)]).max(initial=0.0)
        if theirs.shape != ours.shape or not np.allclose(theirs, ours, 1e-5, floor * size, equal_nan=True):
            raise ValueError(f"{ANOTHER}: its {name} is not what this one makes of its variables.")
    absent = {name: variable for name, variable in wanted.items() if name not in draws}
    owners = {component.name: component for component in plan.components}
    for name, values in compute(Function(model, list(absent.values())), list(absent), draws).items():
        dims = _dims(model, owners[name], values.ndim - 2) if name in owners else None
        draws[name] = labelled(model, name, values, draws, dims)
    return draws


def _check_data(model: pm.Model, variables: list[Tensor], group: xr.Dataset) -> None:
    variables = [variable for variable in variables if variable.name in group]
    for variable, ours in zip(variables, Function(model, variables)({}) if variables else (), strict=True):
        given, fitted = (np.sort(values, axis=None) for values in (group[variable.name].to_numpy(), ours))
        if given.shape != fitted.shape or not np.allclose(given, fitted, rtol=1e-6, atol=0, equal_nan=True):
            raise ValueError(f"{ANOTHER}, or its data have been set anew: {variable.name!r} differs.")


def _describe(plan: Plan, component: Component, draws: xr.Dataset, measures: Measures) -> Description:
    note, dims = component.note, [str(dim) for dim in draws[component.name].dims[2:]]
    about = Description(note.name, dims, dims[0] if component.is_volatility or note.drift else None, None)
    if about.time and (not component.is_volatility or note.law.changes) and component not in plan.gibbs:
        about = about._replace(given_in=downstream_of([component.output], plan.model.observed_RVs))
    if component.is_volatility:
        law = note.law
        names = (parameter.name for parameter in note.by_column.values())
        return about._replace(
            innovations=note.innovations and note.innovations.name,
            law=law.name,
            parameters=dict(zip(law.variables, names, strict=True)),
            dependents=_dependents(plan.model, component, [note.name]),
        )
    parts, values = [note.level, *filter(None, [note.drift])], [own.value.name for own in note.shrinkages]
    # A builder's priors need not each cover one part.
    proportional = dict(zip(parts, values, strict=True)) if note.name in plan.model.named_vars else None
    why_not_linear = component.why_not_linear
    if component.bend and not note.positive:
        why_not_linear = why_not_linear or "the predictor is linear in a function of it, and not in itself"
    return about._replace(
        level=note.level,
        unit=np.ravel(note.unit).tolist() if np.ndim(note.unit) else None,
        groups=None if note.groups is None else note.groups.ravel().tolist(),
        positive=note.positive,
        drift=note.drift,
        **note.motion.description(),
        proportional=proportional,
        regressors=None if why_not_linear else "varying" if note.name in measures.varying else "fixed",
        why_not_linear=why_not_linear,
        dependents=_dependents(plan.model, component, [note.name, str(note.positive), *parts])
        + ([] if proportional else values),
    )


def _dependents(model: pm.Model, component: Component, own: list[str]) -> list[str]:
    """What was computed or drawn from the component, and would not fit other values of it."""
    names = _missing([component])
    sources = {*component.variables, *(model[name] for name in names)}
    return sorted(names | {variable.name for variable in computed_from(model, sources)}.difference(own))


def _add_prior_sds(component: Component, about: Description, draws: xr.Dataset) -> None:
    """Only where they are not the ratio of the coefficients to a standard normal variable of the trace."""
    note, rng = component.note, np.random.default_rng(0)
    parts = [note.level, *filter(None, [note.drift])]
    is_centred = any(own.scope._indicator == "summed" for own in note.shrinkages)
    if (
        not component.is_whole
        or (about.proportional and not is_centred)
        or not all(p in draws for p in parts)
    ):
        return
    slots = Slots(note.shrinkages, note.equation_index.ravel(), note.drift is not None)
    state = slots.added_to(blank_arrays(1)).state
    parameters = [parameter for own in note.shrinkages for parameter in own.parameters]
    sds = np.empty((draws.sizes["chain"], draws.sizes["draw"], len(parts), *note.equation_index.shape))
    for position, values in each_draw(draws, [parameter.name for parameter in parameters]):
        with np.errstate(divide="ignore"):  # A probability may have been rounded to 0 or 1.
            slots.load(state, {p.value_name: p.unconstrain(values[p.name]) for p in parameters}, rng)
        sds[position].flat = np.exp(state.log_prior_variance[slots.slot] / 2)
    for k, part in enumerate(parts):
        draws[f"{part}_prior_sd"] = draws[part].copy(data=note.unit * sds[:, :, k])


def _add_regression(about: Description, measures: Measures, draws: xr.Dataset, constant: xr.Dataset) -> None:
    """The observations that the component enters, with their regressors and weights, and its norms."""
    slopes, row, level = measures.slopes[about.name], f"{about.name}_row", draws[about.level]
    used = np.flatnonzero(slopes.x.any(axis=1))
    labels: dict[Any, Any] = {row: np.arange(len(used))}
    for part in filter(None, (about.level, about.drift)):
        draws[f"{part}_norm"] = level.copy(data=measures.norms[part].reshape(level.shape))
    draws[f"{about.name}_weights"] = xr.DataArray(measures.weights[..., used], labels, ("chain", "draw", row))
    constant[f"{about.name}_observation"] = xr.DataArray(used, labels)
    if about.time:
        constant[f"{about.name}_date"] = xr.DataArray(slopes.date[used], labels)
    labels |= {dim: draws.get_index(dim) for dim in level.dims[2:]}
    constant[f"{about.name}_regressors"] = xr.DataArray(slopes.x[used].reshape(-1, *level.shape[2:]), labels)
    if about.name in measures.by_draw:
        x = measures.by_draw[about.name][:, :, used].reshape(*level.shape[:2], -1, *level.shape[2:])
        draws[f"{about.name}_regressors"] = xr.DataArray(x, labels, ("chain", "draw", *labels))


def log_likelihood_of(model: pm.Model, draws: xr.Dataset, measures: Measures) -> xr.Dataset:
    terms = measures.by_variable(measures.terms)
    if rest := [variable for variable in model.observed_RVs if variable.name not in terms]:
        trace = make_result({"posterior": draws})
        found = pm.compute_log_likelihood(
            trace,
            var_names=[v.name for v in rest],
            model=model,
            extend_inferencedata=False,
            progressbar=False,
        )
        terms |= {variable.name: found[variable.name].to_numpy() for variable in rest}
    return _labelled(model, {variable.name: terms[variable.name] for variable in model.observed_RVs}, draws)


def _labelled(model: pm.Model, arrays: dict[str, Floats], draws: xr.Dataset) -> xr.Dataset:
    return xr.Dataset({name: labelled(model, name, values, draws) for name, values in arrays.items()})
