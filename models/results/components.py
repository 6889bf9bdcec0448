"""What the result of a user's model says of its components."""

import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result, get_group, group_names
from .labels import KIND, check_format

BREAKS = "breaks"
"""The variable of a sparse group that marks each step, after a component's name if it has one."""


class Description(NamedTuple):
    """Its strings are names of variables of the result. ``sparsify`` reads the same fields."""

    name: str
    dims: list[str]
    time: str | None = None
    innovations: str | None = None
    # Of coefficients.
    level: str | None = None
    drift: str | None = None
    initial_variance: float = 0.0
    proportional: dict[str, str] | None = None
    """For the level and the drift, the random variable that is proportional to it."""
    regressors: str | None = None
    """Whether they are "fixed", or "varying" with other variables."""
    why_not_linear: str | None = None
    dependents: list[str] | None = None
    increments: str | None = None
    """The settings of their law, unless the paths are random walks."""
    # Of a log variance.
    law: str | None = None
    parameters: dict[str, str] | None = None
    """The variables of either law, by their keys."""


def is_own(idata: Result) -> bool:
    """Whether the result is of a user's model and not a builder's."""
    return "constant_data" in group_names(idata) and KIND in get_group(idata, "constant_data").attrs


def descriptions(idata: Result) -> list[Description]:
    attrs = get_group(idata, "constant_data").attrs
    check_format(attrs, "The result")
    return [Description(**entry) for entry in json.loads(attrs[KIND])]


def fitted_dates(idata: Result, dim: str) -> pd.Index:
    """The labels of a time dim in the order fitted, which need not be their sorted one."""
    constant = get_group(idata, "constant_data")
    position = constant[f"{dim}_position"]
    if position.ndim != 1 or sorted(position.to_numpy()) != list(range(position.attrs["length"])):
        raise ValueError(f"The result lacks some of the {dim!r} that were fitted. Pass the whole result.")
    return constant.get_index(dim)[np.argsort(position.to_numpy())]


def draws_of(idata: Result, group: str, name: str, time: str | None) -> xr.DataArray:
    """One variable, with its dates in order."""
    draws = get_group(idata, group)
    if name not in draws:
        raise ValueError(f"The result's {group} lacks {name!r}. Pass the whole result.")
    if time is None or time not in draws[name].dims:
        return draws[name]
    dates = fitted_dates(idata, time)
    if len(absent := dates.difference(draws.get_index(time), sort=False)):
        raise ValueError(f"The result's {group} lacks the {time} {absent[0]!r}. Pass the whole result.")
    return draws[name].isel({time: draws.get_index(time).get_indexer(dates)})


def flat(draws: xr.DataArray, about: Description, dim: str, *, named: bool) -> xr.DataArray:
    """As a builder's result has it: on ``time``, if any, and one labelled `dim`."""
    others = [d for d in about.dims if d != about.time]
    draws = draws.transpose("chain", "draw", ..., *others)
    labels: Any = [about.name]
    if len(others) == 1 and not named:
        labels = draws.get_index(others[0]).to_numpy()
    elif others:
        keys = pd.MultiIndex.from_product([draws.get_index(other) for other in others])
        labels = [f"{about.name}[{label}]" if named else label for label in map(_joined, keys)]
    coords: dict[str, Any] = {name: draws.get_index(name) for name in ("chain", "draw")}
    if about.time in draws.dims:
        coords["time"] = draws.get_index(about.time).rename("time")
    values = draws.to_numpy().reshape(*map(len, coords.values()), len(labels))
    return xr.DataArray(values, coords | {dim: labels}, (*coords, dim))


def _joined(key: tuple[Any, ...]) -> str:
    return ", ".join(map(str, key))


def _parts(about: Description) -> dict[str, str | None]:
    breaks = about.increments and f"{about.name}_{BREAKS}"
    return {"beta": about.name, "beta0": about.level, "sqrt_theta": about.drift, BREAKS: breaks}


def coefficient_draws(idata: Result, group: str) -> list[xr.Dataset]:
    """A builder's group itself, or each component's coefficients under a builder's names."""
    if not is_own(idata):
        return [get_group(idata, group)]
    found = [about for about in descriptions(idata) if about.level]
    if not found:
        raise ValueError("The model has no component of coefficients.")
    return [
        xr.Dataset(
            {
                key: flat(
                    draws_of(idata, group, name, about.time), about, "coefficient", named=len(found) > 1
                )
                for key, name in _parts(about).items()
                if name and (key == "beta" or name in get_group(idata, group))
            }
        )
        for about in found
    ]


def sparse_coefficients(idata: Result) -> list[xr.Dataset | None]:
    """The same of the sparse group, with None for coefficients that have not been sparsified."""
    levels = [about.level for about in descriptions(idata) if about.level] if is_own(idata) else ["beta0"]
    if "posterior_sparse" not in group_names(idata):
        return [None] * len(levels)
    sparsified = json.loads(get_group(idata, "posterior_sparse").attrs.get("sparsified", "[]"))
    pairs = zip(coefficient_draws(idata, "posterior_sparse"), levels, strict=True)
    return [draws if level in sparsified else None for draws, level in pairs]


def log_variance_draws(idata: Result, group: str) -> list[xr.DataArray]:
    """Of each such component, on ``time`` and ``variable``."""
    found = [about for about in descriptions(idata) if about.law]
    if not found:
        raise ValueError("The model has no component for a volatility.")
    return [flat(draws_of(idata, group, a.name, a.time), a, "variable", named=len(found) > 1) for a in found]


def comparable_dates(group: xr.Dataset) -> xr.Dataset:
    """With periods known as such, and with dates in microseconds.

    PyMC takes dates in nanoseconds for new ones, and redraws all that lies on them from its prior.
    """
    dated: dict[Any, pd.Index] = {}
    for dim, index in group.indexes.items():
        if index.inferred_type == "period":
            dated[dim] = pd.PeriodIndex(index, name=dim)
        elif isinstance(index, pd.DatetimeIndex) and not index.nanosecond.any():
            dated[dim] = index.as_unit("us")
    return group.assign_coords(dated)
