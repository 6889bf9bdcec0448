"""Read a result by its labels, whatever order a selection or a sort has left them in."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import Result, get_group
from ..components.volatility.law import FACTOR
from .blocks import form_of

FORMAT = 1
"""Version of the result layout."""

KIND = "components"
"""Of the result of a user's model, and the attribute of its ``constant_data`` that describes them in JSON."""

_ADVICE = "Pass the whole result, and select from what the function returns."


def check_format(attrs: dict[Any, Any], subject: str) -> None:
    """Refuse ``constant_data`` attributes that another program, or a later version, wrote."""
    version = attrs.get("shrinkzoo_format")
    if not isinstance(version, Integral):
        raise ValueError(
            f"{subject} was not made by shrinkzoo: it has no format version. Use models.sample, or "
            "models.as_result on the output of pm.sample."
        )
    if int(version) > FORMAT:
        raise ValueError(
            f"{subject} has format {version}, newer than this version reads ({FORMAT}). Upgrade shrinkzoo."
        )


def read_group(idata: Result, name: str) -> xr.Dataset:
    """A group with its dates sorted, and with all variables, columns and coefficients as they were fitted."""
    group = get_group(idata, name)
    for dim, labels in fitted_order(get_group(idata, "constant_data")).items():
        if dim in group.coords:
            group = select(group, dim, labels, name)
    if "time" in group.coords:
        group = select(group, "time", np.unique(group["time"]), name)
    return group


def read_draws(idata: Result, name: str) -> xr.Dataset:
    """Such a group of coefficients."""
    if "beta" not in (group := read_group(idata, name)):
        raise ValueError(f"group must be 'posterior' or 'posterior_sparse': {name!r} has no beta.")
    return group


def select(group: xr.Dataset, dim: str, labels: Any, name: str) -> xr.Dataset:
    """The group `name` with just these labels along `dim`, in this order. In order, it is not copied."""
    if dim not in group.indexes:
        raise ValueError(f"The result's {name} holds a single {dim}, or has lost its labels. {_ADVICE}")
    index, labels = group.indexes[dim], pd.Index(labels)
    if index.equals(labels):
        return group
    if index.has_duplicates:
        raise ValueError(f"The result's {name} holds the {dim} {index[index.duplicated()][0]!r} twice.")
    positions = index.get_indexer(labels)
    if (positions < 0).any():
        raise ValueError(f"The result's {name} lacks the {dim} {_some(labels[positions < 0])}. {_ADVICE}")
    return group.isel({dim: positions})


def check_all_dates(constant: xr.Dataset, purpose: str) -> None:
    """Refuse a result from which dates were selected: its draws have seen the others too."""
    if (kept := constant.sizes["time"]) != constant.attrs.get("n_dates", kept):
        raise ValueError(
            f"The result holds {kept} of the {constant.attrs['n_dates']} dates that were fitted, and "
            f"{purpose} needs them all. Pass the whole result, or fit the shorter sample."
        )


def fitted_order(constant: xr.Dataset) -> dict[str, Any]:
    """The labels of each dim, in the order that each coefficient's equation and column record."""
    check_format(constant.attrs, "The result")
    if KIND in constant.attrs:
        raise ValueError(
            "This needs the result of a builder's model, whose equations it knows. For your own, use "
            "models.forecast with pm.set_data and pm.sample_posterior_predictive."
        )
    for dim in ("time", "coefficient", "column"):
        if dim not in constant.indexes or not constant.sizes[dim]:
            raise ValueError(f"The result holds a single {dim}, or none. {_ADVICE}")
    equation, column = constant["equation_index"].to_numpy(), constant["column_index"].to_numpy()
    fitted = np.lexsort((column, equation))
    coefficients, owners = (constant[name].to_numpy()[fitted] for name in ("coefficient", "equation"))
    variables = list(dict.fromkeys(owners.tolist()))
    # The last equation uses every column.
    columns = coefficients[owners == variables[-1]].tolist()
    if constant.attrs["kind"] == "var":
        columns = [label.removeprefix(f"{variables[-1]} ~ ") for label in columns]
    size, lags = len(variables), int(constant.attrs["lags"])
    earlier = np.arange(size) * (form_of(constant).same_date != "none")
    if (
        sorted(columns) != sorted(constant.indexes["column"])
        or not np.array_equal(np.unique(column), np.arange(len(columns)))
        or not np.array_equal(np.bincount(equation), len(columns) - earlier[::-1])
        or np.count_nonzero(constant["lag"] > 0) != lags * size**2
    ):
        raise ValueError(f"The result lacks some of the coefficients or columns that were fitted. {_ADVICE}")
    order = {"coefficient": coefficients, "column": columns, "variable": variables, "variable_2": variables}
    if "factors" in constant.attrs:
        order[FACTOR] = np.arange(1, 1 + constant.attrs["factors"])
    return order


def _some(labels: pd.Index) -> str:
    return ", ".join(repr(str(label)) for label in labels[:3]) + ", ..." * (len(labels) > 3)
