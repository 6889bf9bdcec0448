"""The only module that knows which stack is installed: ArviZ 0.x (PyMC 5) or ArviZ 1.x (PyMC 6)."""

import re
import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any, TypeAlias

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .kinds import Floats
from .notices import say
from .period_labels import with_period_indexes, with_period_labels

ARVIZ_1 = int(az.__version__.split(".")[0]) >= 1
_LOG = {} if ARVIZ_1 else {"scale": "log"}
_LOWEST_NUTPIE = (0, 16, 3)  # For PyMC 5. Earlier ones refuse dates as coords.
_NOT_IN_SCHEME = ".*not defined in the InferenceData scheme"

Result: TypeAlias = Any
"""``arviz.InferenceData`` under ArviZ 0.x, ``xarray.DataTree`` under ArviZ 1.x."""

Score: TypeAlias = Any
"""``ELPDData``, which is a Series under ArviZ 0.x and a dataclass under ArviZ 1.x."""


def make_result(groups: Mapping[str, xr.Dataset]) -> Result:
    """Put datasets into the installed stack's container."""
    groups = {name: with_period_labels(group) for name, group in groups.items()}
    if ARVIZ_1:
        return xr.DataTree.from_dict(groups)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=_NOT_IN_SCHEME)
        return az.InferenceData(**groups)


def group_names(result: Result) -> list[str]:
    """List the groups of either container."""
    # InferenceData lists a group once for each time that it was assigned.
    return list(dict.fromkeys(result.children if isinstance(result, xr.DataTree) else result.groups()))


def find_group(result: Result, name: str) -> xr.Dataset | None:
    """Return one group as a dataset, or None if there is no such group."""
    if not isinstance(result, xr.DataTree) and not hasattr(result, "add_groups"):
        raise TypeError(f"Expected the result of models.sample or pm.sample, got {type(result).__name__}.")
    if name not in group_names(result):
        return None
    group = result[name]
    return with_period_indexes(group.to_dataset() if isinstance(group, xr.DataTree) else group)


def get_group(result: Result, name: str) -> xr.Dataset:
    """Return one group as a dataset, or say how to get it."""
    if (group := find_group(result, name)) is None:
        hint = " Call sparsify.savs(idata) first." if name == "posterior_sparse" else ""
        raise ValueError(f"The result has no group {name!r}; it has {group_names(result)}.{hint}")
    return group


def groups_of(result: Result) -> dict[str, xr.Dataset]:
    """Every group of either container."""
    return {name: get_group(result, name) for name in group_names(result)}


def set_group(result: Result, name: str, dataset: xr.Dataset) -> None:
    """Add or replace a group in place. ArviZ 0.x would list a replaced group twice."""
    if name in group_names(result):
        del result[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=_NOT_IN_SCHEME)
        result[name] = with_period_labels(dataset)


def nuts_arguments(nuts: Mapping[str, float], cores: int, *, allow_nutpie: bool) -> dict[str, object]:
    """Those of ``pm.sample`` for NUTS with these options, through nutpie if the installed version serves."""
    if ARVIZ_1:  # PyMC 6 checks the version and chooses by itself.
        return {"nuts": dict(nuts), "nuts_sampler": None if allow_nutpie else "pymc"}
    if not (allow_nutpie and _has_usable_nutpie()):
        return {"nuts": dict(nuts)}
    # Of its own arguments, PyMC 5 hands neither the depth nor the cores on.
    further = {"cores": cores} | ({"maxdepth": nuts["max_treedepth"]} if "max_treedepth" in nuts else {})
    return {"nuts": dict(nuts), "nuts_sampler": "nutpie", "nuts_sampler_kwargs": further}


def _has_usable_nutpie() -> bool:
    if not find_spec("nutpie"):
        return False
    try:
        import nutpie
    except ImportError as error:
        say(f"PyMC's NUTS is used, because nutpie cannot be imported: {error}")
        return False
    if tuple(map(int, re.findall(r"\d+", nutpie.__version__)[:3])) < _LOWEST_NUTPIE:
        say(f"PyMC's NUTS is used, because nutpie {nutpie.__version__} is too old. Upgrade it.")
        return False
    return True


def list_likelihoods_once(model: pm.Model) -> None:
    """PyMC 5's ``sample_posterior_predictive`` appends them to the model's list again, and breaks `logp`."""
    listed = model.observed_RVs
    for position in reversed(range(len(listed))):
        if listed[position] in listed[:position]:
            del listed[position]


def smoothed_weights(terms: Floats, reff: float) -> tuple[Floats, Floats]:
    """Log weights (chain * draw, n) that sum to one, and Pareto k, from log likelihoods (chain, draw, n)."""
    array = xr.DataArray(terms.reshape(1, -1, terms.shape[-1]), dims=("chain", "draw", "n"))
    if ARVIZ_1:
        weights, pareto_k = array.azstats.psislw(r_eff=reff, dim=["chain", "draw"])
        return weights.transpose("chain", "draw", "n").to_numpy()[0], pareto_k.to_numpy()
    with np.errstate(over="ignore"):
        weights, pareto_k = az.psislw(np.ascontiguousarray(-array.to_numpy()[0].T), reff)
    return weights.T, pareto_k


def loo_result(
    terms: xr.DataArray,
    fitted: Floats,
    elpd: Floats,
    pareto_k: Floats,
    limit: float,
    extras: Mapping[str, object],
) -> Score:
    """ArviZ's pointwise LOO result for the terms (chain, draw, n), with these values and further fields.

    `fitted` is the log density of each observation with none left out.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are of the values that are replaced.
        result = az.loo(
            make_result({"log_likelihood": xr.Dataset({"y": terms})}), pointwise=True, reff=1.0, **_LOG
        )
    total, pointwise, penalty = ("elpd", "elpd_i", "p") if ARVIZ_1 else ("elpd_loo", "loo_i", "p_loo")
    fields = {
        total: float(elpd.sum()),
        "se": float(np.sqrt(len(elpd) * elpd.var())),
        penalty: float((fitted - elpd).sum()),
        "warning": bool((pareto_k > limit).any()),
        pointwise: getattr(result, pointwise).copy(data=elpd),
        "pareto_k": result.pareto_k.copy(data=pareto_k),
        **extras,
    }
    if not ARVIZ_1:
        fields = dict(result.items()) | fields
        return type(result)(data=list(fields.values()), index=list(fields))
    for name, value in fields.items():
        setattr(result, name, value)
    return result


def compare_scores(scores: Mapping[str, Score]) -> pd.DataFrame:
    """ArviZ 1 would round the scores to the first digit of their standard errors."""
    with warnings.catch_warnings():
        # ArviZ 0.x sorts its table with a keyword that pandas deprecates, which users cannot change.
        warnings.filterwarnings("ignore", "The inplace keyword", module="arviz")
        return az.compare(scores, **({"round_to": "none"} if ARVIZ_1 else {}))
