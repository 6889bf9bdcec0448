"""Find the variables of a user's model that are functions of a sparsified one."""

from math import lgamma

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from ..models.kinds import Floats
from .median import is_positive_definite
from .thinning import some_draws

_DRAWS = 400
_SPARE_DRAWS = 3  # beyond the number of terms, so that an exact fit is no accident
_LOG_ORDERS = 25  # of the ways to arrange a variable's draws, so that a sorted one is no accident
_ELEMENTS = 3  # tried of each variable
_LARGEST_PARENT = 30


def find_model(model: pm.Model | None, var_name: str) -> pm.Model | None:
    """The model given, or the one in context if it has the variable, or None."""
    if model is None:
        model = pm.Model.get_context(error_if_none=False)
        return model if model is not None and var_name in model.named_vars else None
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be a pm.Model, got {type(model).__name__}.")
    if var_name not in model.named_vars:
        raise ValueError(f"model has no variable {var_name!r}. Pass the model that was sampled.")
    return model


def without_dependents(
    posterior: xr.Dataset, sources: list[str], model: pm.Model | None, dropped: list[str]
) -> xr.Dataset:
    """Less ``dropped`` and what is computed from a source: by the graph, or failing that by the draws."""
    known = {} if model is None else model.named_vars
    kept = posterior.drop_vars(dropped, errors="ignore")
    for source in (name for name in sources if name in posterior):
        others = [str(name) for name in kept.data_vars if name not in sources]
        in_graph = [name for name in others if name in known and source in known]
        found = [name for name in in_graph if _in_graph(model, name, source)]
        found += _in_draws(posterior, source, [name for name in others if name not in in_graph])
        kept = kept.drop_vars(found)
    return kept


def _in_graph(model: pm.Model, name: str, source: str) -> bool:
    """A random variable has draws of its own, so the search stops at each."""
    # A Deterministic is a named copy of an expression, and later lines may use either.
    variable = model[source]
    targets = {variable, *(variable.owner.inputs[:1] if variable in model.deterministics else [])}
    return not targets.isdisjoint(ancestors([model[name]], blockers=model.basic_RVs))


def _in_draws(posterior: xr.Dataset, source: str, names: list[str]) -> list[str]:
    """A trace does not say which variables are Deterministics, but it lists them after their parents."""
    if not names:
        return []
    draws = some_draws(posterior[[source, *names]], _DRAWS)
    values = draws[source].transpose("chain", "draw", ...).to_numpy()
    # A rejected proposal repeats a draw, which proves nothing.
    rows = np.sort(np.unique(_table(values), axis=0, return_index=True)[1])
    sources = [_table(values)[rows]]
    if is_positive_definite(values):
        sources = [_table(np.triu(matrices))[rows] for matrices in (values, np.linalg.inv(values))]
    sources = [_varying(table) for table in sources]

    found, earlier = [], np.empty((len(rows), 0))
    for name in names:
        if not {"chain", "draw"} <= set(draws[name].dims) or draws[name].dtype.kind not in "fiub":
            continue
        table = _varying(_table(draws[name].transpose("chain", "draw", ...).to_numpy())[rows])
        tried = table[:, :: max(1, table.shape[1] // _ELEMENTS)].T
        if any(_is_function(v, x, earlier) for x in sources for v in tried):
            found.append(name)
            sources.append(table)
        elif table.shape[1] <= _LARGEST_PARENT:
            earlier = np.hstack([earlier, table])
    return found


def _table(values: np.ndarray) -> Floats:
    return np.asarray(values, dtype=float).reshape(values.shape[0] * values.shape[1], -1)


def _varying(table: Floats) -> Floats:
    table = table[:, np.isfinite(table).all(axis=0)]
    return table[:, np.ptp(table, axis=0) > 1e-12 * np.abs(table).max(axis=0)]


def _is_function(v: Floats, x: Floats, others: Floats) -> bool:
    """Whether v (draws,) is monotone in a column of x, or one of the usual formulas of x and the others."""
    counts = np.unique(v, return_counts=True)[1]
    if lgamma(len(v) + 1) - sum(lgamma(count + 1) for count in counts) > _LOG_ORDERS:
        steps = np.diff(v[x.argsort(axis=0)], axis=0)
        if ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).any():
            return True
    if 2 * len(counts) < len(v):
        return False
    with np.errstate(divide="ignore"):
        log_v, log_x, log_others = (np.log(np.abs(values)) for values in (v, x, others))
    formulas = [
        (v, [x], others),  # sums, contrasts and predictions
        (log_v, [x], others),  # the same through a log link
        (v, [x, np.abs(x), x**2], others),  # norms
        (log_v, [log_x], log_others),  # products and powers
        (v, [x, v[:, None] * (x - x.mean(axis=0))], others),  # ratios, such as a long-run effect
    ]
    return any(
        _is_linear(target, terms) or (_is_linear(target, [*terms, rest]) and not _is_linear(target, [rest]))
        for target, terms, rest in formulas
    )


def _is_linear(target: Floats, terms: list[Floats]) -> bool:
    """Whether a constant and the terms fit the target to rounding error, with draws to spare."""
    size = 1 + sum(term.shape[1] for term in terms)
    if len(target) < size + _SPARE_DRAWS or not np.isfinite(target).all():
        return False
    rows = slice(size + 10 * _SPARE_DRAWS)
    columns, target = _varying(np.hstack([term[rows] for term in terms])), target[rows]
    columns = np.column_stack([np.ones(len(target)), (columns - columns.mean(axis=0)) / columns.std(axis=0)])
    residuals = target - columns @ np.linalg.lstsq(columns, target)[0]
    return bool(np.abs(residuals).max() < 1e-5 * np.ptp(np.quantile(target, [0.25, 0.75])))
