"""Put together what the result keeps of a user's own linear terms."""

import numpy as np
import xarray as xr

from ...kinds import Floats
from ...results.effects import StoredEffects
from .effect_measures import computed_from
from .measures import Measures
from .plan import Plan

_WEAK = 0.1  # Of a prior's precision, relative to that of the data.


def stored_effects(plan: Plan, measures: Measures, draws: xr.Dataset) -> StoredEffects:
    likelihoods, count = measures.likelihoods, draws.sizes["chain"] * draws.sizes["draw"]
    weights = measures.weights.reshape(count, -1)
    pairs = zip(likelihoods.members, likelihoods.spans, strict=True)
    first_row = {member.variable.name: span.start for member, span in pairs}
    columns, entries, free, first = {}, [], [], 0
    for effect in plan.effects:
        row, element, values = measures.effects[effect.name].entries()
        entries.append((row, first + element, np.broadcast_to(values, (count, len(row)))))
        columns[effect.name] = _positions(draws[effect.name], first)
        first += effect.size
        if effect.prior and effect.size == 1 and measures.has_fixed_prior(effect):
            information = weights[:, row] * values**2
            if _is_weak(information[:, row == first_row[effect.name]], information):
                free.append(first_row[effect.name])
    row, column, values = map(np.hstack, zip(*entries, strict=True))
    kept_by_components = np.any([slopes.x.any(axis=1) for slopes in measures.slopes.values()], axis=0)
    others = np.setdiff1d(row, [*np.flatnonzero(kept_by_components), *free]).astype(np.int64)

    linear = [member.variable.name for member in measures.deterministics if member.variable.name in draws]
    rows = {name: _positions(draws[name], first_row[name]) for name in linear}
    missing = {variable for effect in plan.effects for variable in effect.missing}
    stale = [*missing, *computed_from(plan.model, missing | {effect.variable for effect in plan.effects})]
    dependents = sorted({variable.name for variable in stale} - rows.keys())
    return StoredEffects(columns, rows, dependents, row, column, values, others, weights[:, others])


def _is_weak(prior: Floats, information: Floats) -> bool:
    """Such a prior of an intercept gets no weight, so that the columns' origin does not matter at all."""
    return bool(np.median(prior[:, 0] / information.sum(axis=1)) < _WEAK)


def _positions(draws: xr.DataArray, first: int) -> xr.DataArray:
    one = draws.isel(chain=0, draw=0, drop=True)
    return one.copy(data=first + np.arange(one.size).reshape(one.shape))
