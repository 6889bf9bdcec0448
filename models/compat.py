"""The only module that knows which stack is installed: ArviZ 0.x (PyMC 5) or ArviZ 1.x (PyMC 6)."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import arviz as az
import xarray as xr
from scipy.special import logsumexp

ARVIZ_1 = int(az.__version__.split(".")[0]) >= 1

Result: TypeAlias = Any
"""``arviz.InferenceData`` under ArviZ 0.x, ``xarray.DataTree`` under ArviZ 1.x."""


def make_result(groups: Mapping[str, xr.Dataset]) -> Result:
    """Put datasets into the installed stack's container."""
    if ARVIZ_1:
        return xr.DataTree.from_dict(dict(groups))
    return az.InferenceData(**groups)


def group_names(result: Result) -> list[str]:
    """List the groups of either container."""
    # InferenceData lists a group once for each time that it was assigned.
    return list(dict.fromkeys(result.children if isinstance(result, xr.DataTree) else result.groups()))


def get_group(result: Result, name: str) -> xr.Dataset:
    """Return one group as a dataset, or say how to get it."""
    if not isinstance(result, xr.DataTree) and not hasattr(result, "add_groups"):
        raise TypeError(f"Expected the result of models.sample, got {type(result).__name__}.")
    if name not in group_names(result):
        hint = " Call sparsify.savs(idata) first." if name == "posterior_sparse" else ""
        raise ValueError(f"The result has no group {name!r}; it has {group_names(result)}.{hint}")
    group = result[name]
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def groups_of(result: Result) -> dict[str, xr.Dataset]:
    """Every group of either container."""
    return {name: get_group(result, name) for name in group_names(result)}


def set_group(result: Result, name: str, dataset: xr.Dataset) -> None:
    """Add or replace a group in place. ArviZ 0.x would list a replaced group twice."""
    if name in group_names(result):
        del result[name]
    result[name] = dataset


def psis_loo(weighting: xr.DataArray, scored: xr.DataArray, reff: float) -> Any:
    """ArviZ's pointwise LOO result, with importance weights from one log likelihood applied to another."""
    if ARVIZ_1:
        log_weights, pareto_k = weighting.azstats.psislw(r_eff=reff, dim=["chain", "draw"])
        data = make_result({"log_likelihood": xr.Dataset({"y": scored})})
        return az.loo(data, pointwise=True, reff=reff, log_weights=log_weights, pareto_k=pareto_k)
    data = make_result({"log_likelihood": xr.Dataset({"y": weighting})})
    result = az.loo(data, pointwise=True, reff=reff, scale="log")
    weighting, scored = (terms.stack(__sample__=("chain", "draw")) for terms in (weighting, scored))
    pointwise = logsumexp(az.psislw(-weighting, reff)[0].to_numpy() + scored.to_numpy(), axis=-1)
    within_sample = logsumexp(scored.to_numpy(), axis=-1, b=1 / scored.shape[-1])
    result["loo_i"].values = pointwise
    result["elpd_loo"], result["p_loo"] = pointwise.sum(), (within_sample - pointwise).sum()
    result["se"] = (len(pointwise) * pointwise.var()) ** 0.5
    return result
