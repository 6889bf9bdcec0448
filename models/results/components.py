"""What the result of a user's model says of its components."""

import json
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result, get_group
from .description import get_description
from .labels import select

KIND = "components"
"""Of the result of a user's model, and the attribute of its description that lists them in JSON."""


LAST_DATE = "last_date_only"
"""The attribute of a posterior that was sampled with ``keep_paths=False``."""


class Description(NamedTuple):
    """Its strings are names of variables of the result."""

    name: str
    dims: list[str]
    time: str | None = None
    innovations: str | None = None
    given_in: list[str] | None = None
    """The likelihoods whose leave-one-out terms are conditional on its path, which was not integrated out."""
    # Of coefficients.
    level: str | None = None
    drift: str | None = None
    initial_variance: float = 0.0
    unit: list[float] | None = None
    """By which each coefficient is multiplied, from the scale that the prior sees."""
    groups: list[int] | None = None
    positive: str | None = None
    """The variable that holds their absolute values, which the model uses."""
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

    @property
    def shown(self) -> str:
        """The name that the user gave it."""
        return self.positive or self.name

    @property
    def other_dims(self) -> list[str]:
        """The dims beside that of the dates."""
        return [dim for dim in self.dims if dim != self.time]


def is_own(idata: Result) -> bool:
    """Whether the result is of a user's model and not a builder's."""
    return get_description(idata).attrs["kind"] == KIND


def descriptions(idata: Result) -> list[Description]:
    return [Description(**entry) for entry in json.loads(get_description(idata).attrs[KIND])]


def fitted_dates(idata: Result, dim: str) -> pd.Index:
    """The labels of a time dim in the order fitted, which need not be their sorted one."""
    constant = get_description(idata)
    position = constant[f"{dim}_position"]
    if position.ndim != 1 or sorted(position.to_numpy()) != list(range(position.attrs["length"])):
        raise ValueError(f"The result lacks some of the {dim!r} that were fitted. Pass the whole result.")
    return constant.get_index(dim)[np.argsort(position.to_numpy())]


def kept_dates(idata: Result, dim: str) -> pd.Index:
    """Those of the fitted dates that the draws have."""
    return fitted_dates(idata, dim)[-1 if LAST_DATE in get_group(idata, "posterior").attrs else 0 :]


def draws_of(idata: Result, group: str, name: str, time: str | None) -> xr.DataArray:
    """One variable, with its dates in order."""
    draws = get_group(idata, group)
    if name not in draws:
        raise ValueError(f"The result's {group} lacks {name!r}. Pass the whole result.")
    if time is None or time not in draws[name].dims:
        return draws[name]
    return select(draws[[name]], time, kept_dates(idata, time), group)[name]


def comparable_dates(group: xr.Dataset) -> xr.Dataset:
    """With periods known as such, and with dates in microseconds.

    PyMC takes dates in nanoseconds for new ones, and redraws all that lies on them from its prior.
    """
    dated: dict[Hashable, pd.Index] = {}
    for dim, index in group.indexes.items():
        if index.inferred_type == "period":
            dated[dim] = pd.PeriodIndex(index, name=dim)
        elif isinstance(index, pd.DatetimeIndex) and not index.nanosecond.any():
            dated[dim] = index.as_unit("us")
    return group.assign_coords(dated)
