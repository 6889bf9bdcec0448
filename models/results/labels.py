"""Read a result by its labels, whatever order a selection or a sort has left them in."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..components.volatility.law import FACTOR
from ..forms import Form

Labels: TypeAlias = pd.Index | np.ndarray | Sequence[Hashable]

ADVICE = "Pass the whole result, and select from what the function returns."

DETAILS = {
    "coefficient": ("equation", "regressor", "lag"),
    "gap": ("gap_row", "gap_variable", "gap_tied"),
}
"""Coordinates that only the description holds. ArviZ cannot tabulate draws that have them."""


def without_details(draws: xr.Dataset) -> xr.Dataset:
    """The draws as a result holds them."""
    names = [
        name
        for dim, own in DETAILS.items()
        for name in own
        if name in draws.coords and draws[name].dims == (dim,)
    ]
    return draws.drop_vars(names)


def with_details(draws: xr.Dataset, description: xr.Dataset) -> xr.Dataset:
    """The inverse of `without_details`."""
    for dim in DETAILS.keys() & draws.indexes.keys() & description.indexes.keys():
        details = select(description[dim].coords.to_dataset(), dim, draws.indexes[dim], "description")
        draws = draws.assign_coords(details.coords)
    return draws


def select(group: xr.Dataset, dim: str, labels: Labels, name: str) -> xr.Dataset:
    """The group `name` with just these labels along `dim`, in this order. In order, it is not copied."""
    if dim not in group.indexes:
        raise ValueError(f"The result's {name} holds a single {dim}, or has lost its labels. {ADVICE}")
    index, wanted = group.indexes[dim], labels if isinstance(labels, pd.Index) else pd.Index(labels)
    if index.equals(wanted):
        return group
    if index.has_duplicates:
        twice = index[index.duplicated()][0]
        raise ValueError(f"The result's {name} holds the {dim} {twice!r} twice. {ADVICE}")
    positions = index.get_indexer(wanted)
    if (positions < 0).any():
        raise ValueError(f"The result's {name} lacks the {dim} {_some(wanted[positions < 0])}. {ADVICE}")
    return group.isel({dim: positions})


def of_draws(dense: xr.Dataset, draws: xr.Dataset, group: str) -> xr.Dataset:
    """What belongs to the posterior's draws, in the order that the `draws` of that `group` have."""
    ours, theirs = ((one.sizes["chain"], one.sizes["draw"]) for one in (draws, dense))
    if ours != theirs:
        raise ValueError(
            f"The group {group!r} has {ours} chains and draws, but the posterior's leave-one-out "
            f"terms have {theirs}. Each scored draw must come from one posterior draw."
        )
    for dim in ("chain", "draw"):
        dense = select(dense, dim, draws.indexes[dim], "posterior")
    return dense


def fitted_order(constant: xr.Dataset, form: Form) -> dict[str, Labels]:
    """The labels of each dim, in the order that each coefficient's equation and column record."""
    is_var = constant.attrs["kind"] == "var"
    dims = ["time", "coefficient", "column"] + (["series"] if is_var else [])
    for dim in dims:
        if dim not in constant.indexes or not constant.sizes[dim]:
            raise ValueError(f"The result holds a single {dim}, or none. {ADVICE}")
    equation, column = constant["equation_index"].to_numpy(), constant["column_index"].to_numpy()
    fitted = np.lexsort((column, equation))
    coefficients, owners = (constant[name].to_numpy()[fitted] for name in ("coefficient", "equation"))
    variables = list(dict.fromkeys(owners.tolist()))
    # The last equation uses every column.
    columns = coefficients[owners == variables[-1]].tolist()
    if is_var:
        columns = [label.removeprefix(f"{variables[-1]} ~ ") for label in columns]
    size, lags = len(variables), int(constant.attrs["lags"])
    if (
        sorted(columns) != sorted(constant.indexes["column"])
        or not np.array_equal(np.unique(column), np.arange(len(columns)))
        or not np.array_equal(np.bincount(equation), len(columns) - form.same_date_counts(size)[::-1])
        or np.count_nonzero(constant["lag"] > 0) != lags * size**2
    ):
        raise ValueError(f"The result lacks some of the coefficients or columns that were fitted. {ADVICE}")
    order = {"coefficient": coefficients, "column": columns, "series": variables, "series_2": variables}
    if "factors" in constant.attrs:
        order[FACTOR] = np.arange(1, 1 + constant.attrs["factors"])
    return order


def _some(labels: pd.Index) -> str:
    listed = ", ".join(repr(str(label)) for label in labels[:3])
    return listed if len(labels) <= 3 else f"{listed}, ..."
