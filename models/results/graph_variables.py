"""The random variables of the PyMC graph, recovered from the quantities that a result keeps.

PyMC's functions need every one, and draw those that are absent from the prior. Kept as arrays they would
double the result. A standard normal that was multiplied by next to nothing cannot be recovered, but it has
no effect either: its posterior is its prior, and `lazy` draws it from there.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..compat import Result, get_group, set_group
from ..data.design import Design, Floats, Integers
from .labels import read_group
from .lazy import DERIVED, Compute, lazy

INCOMPLETE = "incomplete"
"""A Deterministic that is 0 in the graph. Draws that lack random variables set it, and the graph refuses."""

BLOCKS = "coefficient_variables"
"""The posterior's attribute that names the random variable of each block of coefficients."""

_RESOLUTION = 1e-11  # A term that is a smaller share of a sum keeps under five of its digits.
_TINY = 1e-290

Recovered = Iterator[tuple[str, tuple[str, ...], Compute]]


def add_graph_variables(idata: Result) -> Result:
    """Give the posterior the graph's random variables, in place, or mark it if some cannot be had."""
    stored = get_group(idata, "posterior").drop_vars(INCOMPLETE, errors="ignore")
    try:
        design, posterior = Design.from_result(idata), read_group(idata, "posterior")
        constant = read_group(idata, "constant_data")
        if design.form == "conjugate":
            recovered, complete = list(_conjugate(design, constant, posterior)), True
        else:
            recovered = list(_coefficients(posterior))
            if complete := posterior.sizes["time"] == constant.attrs["n_dates"]:
                recovered += _paths(design, constant, posterior)
    except (KeyError, ValueError):  # Only a part of the result was saved, or it does not name its blocks.
        recovered, complete = [], False
    for name, dims, compute in recovered:
        sizes = {"column": len(design.columns), "bartlett_lower_dim_0": _pairs(design)} | dict(
            posterior.sizes
        )
        variable = lazy(name, {dim: sizes[dim] for dim in ("chain", "draw", *dims)}, compute)
        labels = {"column": np.array(design.columns)} | {
            dim: posterior[dim].data for dim in posterior.indexes
        }
        if name not in stored:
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


def _values(posterior: xr.Dataset, name: str) -> Floats:
    order = ("chain", "draw", "time", "variable", ...)
    return posterior[name].transpose(*order, missing_dims="ignore").to_numpy()


def _coefficients(posterior: xr.Dataset) -> Recovered:
    """Each block's coefficients: as they are under a mixture, and otherwise over their prior's scale."""
    parts = [part for part in ("beta0", "sqrt_theta") if part in posterior]
    values = [_values(posterior, part) for part in parts]
    log_variances = [_values(posterior, f"{part}_log_prior_variance") for part in parts]
    labels = posterior.indexes["coefficient"]
    for name in posterior.attrs[BLOCKS].split():
        block, _, kind = name.rpartition("_")
        dim = f"{block}_coefficient" if f"{block}_coefficient" in posterior.coords else "coefficient"
        members = labels.append(labels + " (drift)").get_indexer(posterior.indexes[dim])
        members += len(labels) * block.endswith("sqrt_theta")
        yield name, (dim,), partial(_block, values, log_variances if kind == "z" else None, members)


def _block(
    values: list[Floats],
    log_variances: list[Floats] | None,
    members: Integers,
    chain: int,
    draws: slice,
    rows: slice,
) -> Floats:
    def take(arrays: list[Floats]) -> Floats:
        return np.hstack([array[chain, draws] for array in arrays])[:, members[rows]]

    value = take(values)
    if log_variances is None:
        return value
    return value / np.where(np.abs(value) > _TINY, np.exp(0.5 * take(log_variances)), np.nan)


def _paths(design: Design, constant: xr.Dataset, posterior: xr.Dataset) -> Recovered:
    if "sqrt_theta" in posterior:
        beta, level, drift = (_values(posterior, name) for name in ("beta", "beta0", "sqrt_theta"))
        spread = np.sqrt(1 + constant.attrs["initial_variance"])
        yield (
            "innovations",
            ("time", "coefficient"),
            partial(_innovations, design, spread, beta, level, drift),
        )
    if (volatility := constant.attrs["volatility"]) != "constant":
        stationary = volatility == "stochastic"
        names = ["log_variance", "volatility_mean" if stationary else "volatility_start", "volatility_scale"]
        path, mean, scale = (_values(posterior, name) for name in names)
        persistence = _values(posterior, "volatility_persistence") if stationary else None
        dims = ("time", "variable") if design.kind == "var" else ("time",)
        yield "volatility_innovations", dims, partial(_volatility_innovations, path, mean, scale, persistence)


def _innovations(
    design: Design,
    first_sd: float,
    beta: Floats,
    beta0: Floats,
    sqrt_theta: Floats,
    chain: int,
    draws: slice,
    dates: slice,
) -> Floats:
    level, drift = beta0[chain, draws, None], sqrt_theta[chain, draws, None]
    path = design.to_standard_units(beta[chain, draws, max(dates.start - 1, 0) : dates.stop])
    if dates.start:
        steps = np.diff(path, axis=1)
    else:
        steps = np.diff(path, axis=1, prepend=level)
        steps[:, 0] /= first_sd
    # An intercept is stored as a sum with every slope's share of the centring.
    terms = np.abs(level * design.units * design.centers) + np.abs(drift * design.units * design.centers)
    starts = np.flatnonzero(design.column_index == 0)
    size = np.abs(level)
    size[..., starts] += (np.add.reduceat(terms, starts, axis=-1) + np.abs(design.y_center)) / design.y_scale
    return steps / np.where(np.abs(drift) > _RESOLUTION * size + _TINY, drift, np.nan)


def _volatility_innovations(
    log_variance: Floats,
    means: Floats,
    scales: Floats,
    persistences: Floats | None,
    chain: int,
    draws: slice,
    dates: slice,
) -> Floats:
    mean, scale = means[chain, draws, None], scales[chain, draws, None]
    persistence = 1.0 if persistences is None else persistences[chain, draws, None]
    path = log_variance[chain, draws, max(dates.start - 1, 0) : dates.stop] - mean
    steps = path[:, 1:] - persistence * path[:, :-1]
    if not dates.start:
        first = path[:, :1] * (1.0 if persistences is None else np.sqrt(1 - persistence**2))
        steps = np.concatenate([first, steps], axis=1)
    return steps / np.where(scale > _RESOLUTION * (1 + np.abs(mean)), scale, np.nan)


def _pairs(design: Design) -> int:
    return len(design.variables) * (len(design.variables) - 1) // 2


def _conjugate(design: Design, constant: xr.Dataset, posterior: xr.Dataset) -> Recovered:
    beta0 = _values(posterior, "beta0")
    matrix = beta0.reshape(*beta0.shape[:2], len(design.variables), design.n_common)
    yield "coefficient_matrix", ("variable", "column"), partial(_as_it_is, matrix)
    scale = constant["residual_scale"].to_numpy() * design.y_scale
    bartlett = partial(_bartlett, _values(posterior, "precision"), scale)
    yield "bartlett_diagonal", ("variable",), partial(bartlett, True)
    if len(scale) > 1:
        yield "bartlett_lower", ("bartlett_lower_dim_0",), partial(bartlett, False)


def _as_it_is(values: Floats, chain: int, draws: slice, rows: slice) -> Floats:
    return values[chain, draws, rows]


def _bartlett(
    precision: Floats, scale: Floats, diagonal: bool, chain: int, draws: slice, rows: slice
) -> Floats:
    """Parts of the lower triangular B for which the precision of the scaled errors is B'B."""
    reversed_order = (precision[chain, draws] * np.outer(scale, scale))[:, ::-1, ::-1]
    factor: Any = np.linalg.cholesky(reversed_order)[:, ::-1, ::-1].mT
    if diagonal:
        return factor.diagonal(axis1=1, axis2=2)[:, rows] ** 2
    return factor[:, *np.tril_indices(len(scale), -1)][:, rows]
