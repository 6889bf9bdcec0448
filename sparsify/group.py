"""What the group ``posterior_sparse`` holds beside the variables just sparsified."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from ..models.compat import Result, find_group, get_group, set_group
from ..models.components.gaps.labels import MISSING, POSITION
from ..models.components.volatility import Law
from ..models.results.fit import Fit
from ..models.results.graph_variables import INCOMPLETE, add_sparse_variables, marked
from ..models.results.labels import select, without_details
from ..models.results.own_fit import OwnFit
from ..models.results.reader import SPARSE, sparsified
from ..models.results.reading import find_reader

DENSE_PRECISION = "redrawn_precision"
"""The redrawn precision, kept so that the graphical lasso can be run on it more than once."""

_SAMPLE = ("chain", "draw")
_NORMS = ("beta0_norm", "sqrt_theta_norm")


def get_posterior(idata: Result) -> xr.Dataset:
    """The dense draws."""
    posterior = get_group(idata, "posterior")
    if not all(posterior.sizes.get(dim) for dim in _SAMPLE):
        raise ValueError("The posterior needs the dims chain and draw, with at least one draw.")
    return posterior


def builders_part(fit: Fit, posterior: xr.Dataset, also: Iterable[Hashable] = ()) -> xr.Dataset:
    """What sparsifying reads or carries over. Anything else may be a function of the dense draws."""
    (coefficients,) = fit.coefficients
    needed = dict.fromkeys([*coefficients.parts, coefficients.path], tuple(coefficients.dims))
    needed |= fit.form.error_variables()
    needed |= dict.fromkeys([*fit.errors.variables, *fit.steps.variables], ("time",))
    fit.check_variables(posterior, needed)
    known = {*needed, *also, *_NORMS, MISSING, POSITION, *fit.law.variables, *fit.law.paths}
    return posterior.drop_vars([name for name in posterior.data_vars if name not in known])


def carried_over(posterior: xr.Dataset) -> xr.Dataset:
    """A builder's variables without the norms, which describe the dense draws."""
    return posterior.drop_vars(_NORMS, errors="ignore")


def set_sparse(idata: Result, sparse: xr.Dataset) -> None:
    """Add or replace the group. That of a builder's model gets the random variables of its graph."""
    set_group(idata, SPARSE, without_details(sparse))
    if isinstance(fit := find_reader(idata), Fit) and "prior" in fit.constant.attrs:
        add_sparse_variables(idata)


def with_log_variance(draws: xr.Dataset, law: Law, log_variance: xr.DataArray) -> xr.Dataset:
    """Replace the log variance. A constant variance is the same thing, and is replaced with it."""
    draws = draws.assign(log_variance=log_variance)
    if not law.changes and (variance := law.variables[0]) in draws:
        draws[variance] = np.exp(draws["log_variance"].isel(time=-1, drop=True))
    return draws


def same_draws(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether two groups have the same chains and draws, in any order."""
    return all(one.get_index(dim).sort_values().equals(other.get_index(dim).sort_values()) for dim in _SAMPLE)


def ordered_like(sparse: xr.Dataset, draws: xr.Dataset) -> xr.Dataset:
    """A sparse group with the labels of the `draws`, in their order, along every dim that both have."""
    for dim in set(sparse.dims) & set(draws.dims):
        if not sparse.get_index(dim).equals(draws.get_index(dim)):
            sparse = select(sparse, str(dim), draws.get_index(dim), SPARSE)
    return sparse


def earlier_results(idata: Result, sparse: xr.Dataset, written: list[str]) -> xr.Dataset:
    """The other variables that earlier calls sparsified in the same draws, with their attributes."""
    earlier = find_group(idata, SPARSE)
    # What was made from redrawn variances belongs to the coefficients that they were drawn for.
    if earlier is None or not same_draws(earlier, sparse) or DENSE_PRECISION in {*earlier, *sparse}:
        return xr.Dataset()
    kept = [name for name in sparsified(earlier) if name not in written and name in earlier]
    if not kept:
        return xr.Dataset()
    lasso = {key: value for key, value in earlier.attrs.items() if key.startswith("graphical_lasso")}
    return ordered_like(earlier[kept], sparse).drop_attrs(deep=False).assign_attrs(lasso)


def made_consistent(idata: Result, sparse: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Make the sparse draws of a user's components valid values of the model's variables.

    The random variables then give the sparse `names`, and what fits only dense values is dropped.
    """
    if not isinstance(fit := find_reader(idata), OwnFit):
        return sparse
    posterior = get_posterior(idata)
    for component in fit.coefficients:
        about = component.about
        measures = [f"{about.name}_{measure}" for measure in ("weights", "regressors", "row")]
        sparse = sparse.drop_vars([*measures, *(f"{part}_norm" for part in component.parts)], errors="ignore")
        if component.level not in names:
            continue
        sparse = sparse.drop_vars(about.dependents or [], errors="ignore")
        if about.proportional is None and INCOMPLETE in sparse:  # A builder's graph then refuses it.
            sparse = marked(sparse)
        for part, name in (about.proportional or {}).items():
            if name in posterior and sparse[part].shape == posterior[part].shape:
                sparse[name] = _in_proportion(posterior[name], sparse[part], posterior[part])
    return sparse


def _in_proportion(value: xr.DataArray, sparse: xr.DataArray, dense: xr.DataArray) -> xr.DataArray:
    ratio = (sparse / dense.where(sparse != 0)).fillna(0.0)
    # Without dims, PyMC names each variable's axes after it.
    own = [dim for dim in sorted(map(str, value.dims)) if dim not in ratio.dims]
    theirs = [dim for dim in sorted(map(str, ratio.dims)) if dim not in value.dims]
    return value * ratio.rename(dict(zip(theirs, own, strict=True)))
