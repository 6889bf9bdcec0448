"""The random variables of the PyMC graph, recovered from the quantities that a result keeps.

PyMC's functions need every one, and draw those that are absent from the prior. Kept as arrays they would
double the result. A standard normal that was multiplied by next to nothing cannot be recovered, but it has
no effect either: its posterior is its prior, and `lazy` draws it from there.
"""

import numpy as np
import xarray as xr

from ..compat import Result, get_group, set_group
from .fit import Fit
from .lazy import DERIVED, lazy

INCOMPLETE = "incomplete"
"""A Deterministic that is 0 in the graph. Draws that lack random variables set it, and the graph refuses."""


def add_graph_variables(idata: Result) -> Result:
    """Give the posterior the graph's random variables, in place, or mark it if some cannot be had."""
    stored = get_group(idata, "posterior").drop_vars(INCOMPLETE, errors="ignore")
    try:
        fit = Fit(idata)
        design, posterior = fit.design, fit.group("posterior")
        recovered, complete = fit.form.graph_variables(design, fit.law, fit.constant, posterior)
    except (KeyError, ValueError):  # Only a part of the result was saved, or it does not name its blocks.
        recovered, complete = [], False
    for name, sizes, compute in recovered:
        if name not in stored:
            variable = lazy(name, {dim: posterior.sizes[dim] for dim in ("chain", "draw")} | sizes, compute)
            labels = {"column": np.array(design.columns)} | {
                dim: posterior[dim].data for dim in posterior.indexes
            }
            stored[name] = xr.DataArray(
                variable, {dim: labels[dim] for dim in variable.dims if dim in labels}
            )
    set_group(idata, "posterior", stored if complete else marked(stored))
    return idata


def without_graph_variables(draws: xr.Dataset) -> xr.Dataset:
    """What is worth writing to a file."""
    derived = [name for name, variable in draws.data_vars.items() if DERIVED in variable.attrs]
    return marked(draws.drop_vars(derived)) if derived else draws


def marked(draws: xr.Dataset) -> xr.Dataset:
    """The draws with the mark that makes the graph refuse them."""
    dims = [dim for dim in ("chain", "draw") if dim in draws.dims]
    return draws.assign({INCOMPLETE: (dims, np.ones([draws.sizes[dim] for dim in dims]))})
