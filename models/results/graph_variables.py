"""The random variables of the PyMC graph, recovered from the quantities that a result keeps.

PyMC's functions need every one, and draw those that are absent from the prior. Kept as arrays they would
double the result. A standard normal that was multiplied by next to nothing cannot be recovered, but it has
no effect either: its posterior is its prior, and `lazy` draws it from there.
"""

import json

import numpy as np
import xarray as xr

from ..compat import Result, get_group, group_names, set_group
from ..forms.base import Recovered
from .fit import Fit
from .labels import select
from .lazy import DERIVED, lazy
from .reader import BREAKS, SPARSE, sparsified

INCOMPLETE = "incomplete"
"""A Deterministic that is 0 in the graph. Draws that lack random variables set it, and the graph refuses."""

RANDOM_VARIABLES = "random_variables"
"""The posterior's attribute that lists the model's free variables in JSON, with any that the user added."""

_SPARSIFIABLE = {"beta0", "sqrt_theta", "beta", BREAKS, "precision", "correlation", "inverse_correlation"}


def add_graph_variables(idata: Result) -> Result:
    """Give the posterior and any sparse draws the graph's random variables, in place.

    A group for which some cannot be had is marked.
    """
    stored = get_group(idata, "posterior").drop_vars(INCOMPLETE, errors="ignore")
    try:
        fit = Fit(idata)
        design, posterior = fit.design, fit.group("posterior")
        recovered, complete = fit.form.graph_variables(design, fit.law, fit.constant, posterior)
    except (KeyError, ValueError):  # Only a part of the result was saved, or it does not name its blocks.
        recovered, complete = [], False
    stored = stored.assign(
        {own.name: _labelled(own, fit, posterior) for own in recovered if own.name not in stored}
    )
    set_group(idata, "posterior", stored if complete else marked(stored))
    if SPARSE in group_names(idata):
        add_sparse_variables(idata)
    return idata


def add_sparse_variables(idata: Result) -> None:
    """Make each sparse draw of a builder's result a point of the graph, in place, or mark the group."""
    stored = without_graph_variables(get_group(idata, SPARSE)).drop_vars(INCOMPLETE, errors="ignore")
    try:
        added = _sparse_variables(Fit(idata), {*stored})
    except (KeyError, ValueError):  # The result is not whole, or it does not list its variables.
        added = None
    set_group(idata, SPARSE, marked(stored) if added is None else stored.assign(added))


def _sparse_variables(fit: Fit, stored: set[object]) -> dict[str, xr.DataArray] | None:
    """What sparsifying does not change is shared with the dense draw from which each sparse one came."""
    sparse, dense = fit.group(SPARSE), fit.group("posterior")
    wanted, changed = json.loads(dense.attrs[RANDOM_VARIABLES]), set(sparsified(sparse))
    # With var_name and X, a user may sparsify any variable, and leave those behind it as they were.
    is_consistent = changed <= {*_SPARSIFIABLE, *wanted} and ("beta" in changed) == ("beta0" in changed)
    if INCOMPLETE in dense or not is_consistent:
        return None
    for dim in ("chain", "draw"):
        dense = select(dense, dim, sparse.indexes[dim], "posterior")
    recovered = fit.form.sparse_variables(fit.design, fit.law, fit.constant, sparse, dense)
    added = {own.name: _labelled(own, fit, dense) for own in recovered}
    for name in wanted:
        if name not in added and name not in stored:
            added[name] = dense[name].reset_coords(drop=True).assign_attrs({DERIVED: "from the posterior"})
    return {name: variable for name, variable in added.items() if name not in stored}


def _labelled(recovered: Recovered, fit: Fit, draws: xr.Dataset) -> xr.DataArray:
    sizes = {dim: draws.sizes[dim] for dim in ("chain", "draw")} | recovered.sizes
    labels = {"column": np.array(fit.design.columns)} | {dim: draws[dim].data for dim in draws.indexes}
    variable = lazy(recovered.name, sizes, recovered.compute, recovered.dtype)
    return xr.DataArray(variable, {dim: labels.get(dim, np.arange(size)) for dim, size in sizes.items()})


def without_graph_variables(draws: xr.Dataset) -> xr.Dataset:
    """What is worth writing to a file."""
    derived = [name for name, variable in draws.data_vars.items() if DERIVED in variable.attrs]
    return marked(draws.drop_vars(derived)) if derived else draws


def marked(draws: xr.Dataset) -> xr.Dataset:
    """The draws with the mark that makes the graph refuse them."""
    dims = [dim for dim in ("chain", "draw") if dim in draws.dims]
    return draws.assign({INCOMPLETE: (dims, np.ones([draws.sizes[dim] for dim in dims]))})
