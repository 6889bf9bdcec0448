"""What the group ``posterior_sparse`` holds beside the variables just sparsified."""

import json
from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from .compat import SPARSE, Result, find_group, get_group
from .data import MISSING
from .description import describe
from .labels import Labels, draws_in_order

DENSE_PRECISION = "redrawn_precision"
"""The redrawn precision, kept so that the graphical lasso can be run on it more than once."""

_SAMPLE = ("chain", "draw")
_NORMS = ("beta0_norm", "sqrt_theta_norm")
# The hyperparameters of these priors are kept, since the group has always held them.
_PRIORS = ("shared", "covariance_shared", "covariance_beta0", "covariance_sqrt_theta")


def sparsified(group: xr.Dataset, attribute: str = "sparsified") -> list[str]:
    """The variables of the group that have been sparsified. Kept as JSON, since netCDF alters lists."""
    return json.loads(group.attrs.get(attribute, "[]"))


def get_posterior(idata: Result) -> xr.Dataset:
    """The dense draws."""
    posterior = get_group(idata, "posterior")
    if not all(posterior.sizes.get(dim) for dim in _SAMPLE):
        raise ValueError("The posterior needs the dims chain and draw, with at least one draw.")
    return posterior


def builders_part(posterior: xr.Dataset, constant: xr.Dataset, also: Iterable[Hashable] = ()) -> xr.Dataset:
    """What sparsifying reads or carries over. Anything else may be a function of the dense draws."""
    attrs, model = constant.attrs, describe(constant)
    needed = ["beta0", "beta", *["sqrt_theta"] * int(attrs["time_varying"])]
    needed += ["log_variance"] * (not model.has_precision)
    needed += [model.error_matrix] if model.error_matrix else []
    needed += model.error_variables + model.increment_variables + ["factor_log_variance"] * model.has_factors
    if absent := [name for name in needed if name not in posterior]:
        raise ValueError(f"The posterior lacks {absent}. Pass the result of models.sample unchanged.")
    known = {*needed, *also, *_NORMS, MISSING, *model.volatility_variables}
    known |= {f"factor_{name}" for name in model.volatility_variables if model.has_factors}
    priors = tuple(f"{name}_" for name in _PRIORS if f"{name}_prior" in attrs)

    def wanted(name: str) -> bool:
        return name in known or (name.startswith(priors) and not name.endswith(("_z", "_value")))

    return posterior.drop_vars([name for name in posterior.data_vars if not wanted(str(name))])


def carried_over(posterior: xr.Dataset, constant: xr.Dataset) -> xr.Dataset:
    """A builder's variables without the norms, which describe the dense draws.

    ``incomplete`` makes the model's graph refuse the group: PyMC would draw what it lacks from the prior.
    """
    kept = posterior.drop_vars(_NORMS, errors="ignore")
    if "prior" not in constant.attrs:  # Not the draws of a graph.
        return kept
    return kept.assign(incomplete=(_SAMPLE, np.ones([kept.sizes[dim] for dim in _SAMPLE])))


def with_log_variance(draws: xr.Dataset, log_variance: xr.DataArray) -> xr.Dataset:
    """Replace the log variance, and with it a constant variance, which is the same thing."""
    draws = draws.assign(log_variance=log_variance)
    if "volatility_variance" in draws:
        draws["volatility_variance"] = np.exp(draws["log_variance"].isel(time=-1, drop=True))
    return draws


def same_draws(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether two groups have the same chains and draws, in any order."""
    return all(one.get_index(dim).sort_values().equals(other.get_index(dim).sort_values()) for dim in _SAMPLE)


def ordered_like(sparse: xr.Dataset, draws: xr.Dataset, order: Labels) -> xr.Dataset:
    """A sparse group of the same draws, with them in the same order and its other dims in ``order``."""
    moved = [dim for dim in _SAMPLE if not sparse.get_index(dim).equals(draws.get_index(dim))]
    return draws_in_order(sparse, SPARSE, {**order, **{dim: draws.get_index(dim) for dim in moved}})


def earlier_results(idata: Result, sparse: xr.Dataset, written: list[str], order: Labels) -> xr.Dataset:
    """The other variables that earlier calls sparsified in the same draws, with their attributes."""
    earlier = find_group(idata, SPARSE)
    # What was made from redrawn variances belongs to the coefficients that they were drawn for.
    if earlier is None or not same_draws(earlier, sparse) or DENSE_PRECISION in {*earlier, *sparse}:
        return xr.Dataset()
    kept = [name for name in sparsified(earlier) if name not in written and name in earlier]
    if not kept:
        return xr.Dataset()
    lasso = {key: value for key, value in earlier.attrs.items() if key.startswith("graphical_lasso")}
    return ordered_like(earlier[kept], sparse, order).drop_attrs(deep=False).assign_attrs(lasso)
