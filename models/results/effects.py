"""What the result of a user's model keeps of its *effects*: the user's linear terms, such as an intercept.

Their regressors form one sparse matrix, with a column for each element of each effect. Its rows are the
observations, the effects' priors, and the elements of any Deterministics that are linear in the effects.
"""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..kinds import Floats, Integers
from .description import DESCRIPTION
from .labels import select
from .pooling import pooled

_PREFIX = "linear_terms"
ROW, ENTRY = f"{_PREFIX}_row", f"{_PREFIX}_entry"
"""The dims that the posterior gains."""


class StoredEffects(NamedTuple):
    """Arrays of draws begin with chain and draw, pooled. Positions are labelled like their variable."""

    columns: dict[str, xr.DataArray]
    """By effect, the column of each element."""
    rows: dict[str, xr.DataArray]
    """By linear Deterministic, the row of each element."""
    dependents: list[str]
    """All else that was computed or drawn from the effects."""
    row: Integers
    column: Integers
    regressors: Floats
    """(draws, entries), at those rows and columns."""
    observation: Integers
    weights: Floats
    """(draws, len(observation)), of the rows for which no component keeps the weights."""

    def write(self, posterior: xr.Dataset, description: xr.Dataset) -> None:
        """Only what differs between draws goes into the posterior. The description has NaN in its place."""
        names = {"effects": list(self.columns), "linear": list(self.rows), "dependents": self.dependents}
        description.attrs[_PREFIX] = json.dumps(names)
        for name, positions in (self.columns | self.rows).items():
            description[f"{name}_element"] = positions
        for field, dim in {"row": ENTRY, "column": ENTRY, "observation": ROW}.items():
            values = getattr(self, field)
            description[f"{_PREFIX}_{field}_number"] = xr.DataArray(values, {dim: np.arange(len(values))})
        for field, dim in {"regressors": ENTRY, "weights": ROW}.items():
            values = getattr(self, field)
            varies = (values != values[0]).any(axis=0)
            description[f"{_PREFIX}_{field}"] = (dim, np.where(varies, np.nan, values[0]))
            if varies.any():
                draws = values[:, varies].reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
                posterior[f"{_PREFIX}_{field}"] = xr.DataArray(
                    draws, {dim: np.flatnonzero(varies)}, ("chain", "draw", dim)
                )

    @classmethod
    def read(cls, posterior: xr.Dataset, description: xr.Dataset) -> "StoredEffects":
        """In the posterior's order. A result of an earlier release has no effects."""
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        if _PREFIX not in description.attrs:
            none, nothing = np.zeros(0, np.int64), np.zeros((count, 0))
            return cls({}, {}, [], none, none, nothing, none, nothing)
        names = json.loads(description.attrs[_PREFIX])

        def positions(name: str) -> xr.DataArray:
            own = description[[f"{name}_element"]]
            for dim in map(str, own.dims):
                select(posterior, dim, own.get_index(dim), "posterior")  # It must have them all.
                own = select(own, dim, posterior.get_index(dim), DESCRIPTION)
            return own[f"{name}_element"]

        def numbers(field: str) -> Integers:
            return description[f"{_PREFIX}_{field}_number"].to_numpy()

        def draws(field: str, dim: str) -> Floats:
            name = f"{_PREFIX}_{field}"
            values = np.broadcast_to(description[name].to_numpy(), (count, description.sizes[dim]))
            if (varies := np.isnan(values[0])).any():
                _require(posterior, [name])
                values = values.copy()
                own = select(posterior[[name]], dim, description.get_index(dim)[varies], "posterior")
                values[:, varies] = pooled(own[name], dim)
            return values

        _require(posterior, names["effects"])
        return cls(
            {name: positions(name) for name in names["effects"]},
            {name: positions(name) for name in names["linear"] if name in posterior},
            names["dependents"],
            numbers("row"),
            numbers("column"),
            draws("regressors", ENTRY),
            numbers("observation"),
            draws("weights", ROW),
        )


def _require(posterior: xr.Dataset, names: list[str]) -> None:
    if absent := [name for name in names if name not in posterior]:
        raise ValueError(f"The posterior lacks {absent}. Pass the result of models.sample unchanged.")
