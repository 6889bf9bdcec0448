"""Read a shrinkzoo result by label, so that everything after this may go by position."""

from collections.abc import Mapping
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .compat import Result, find_group, get_group
from .description import describe

Labels: TypeAlias = Mapping[str, pd.Index]

_FORMAT = 1
_ADVICE = "Pass the whole result, in any order, and select from what comes back."


def is_shrinkzoo(idata: Result) -> bool:
    """Whether the result came from one of the builders."""
    constant = find_group(idata, "constant_data")
    attrs = {} if constant is None else constant.attrs
    return isinstance(attrs.get("shrinkzoo_format"), Integral) and attrs.get("kind") != "components"


def check_format(constant: xr.Dataset) -> None:
    if constant.attrs["shrinkzoo_format"] > _FORMAT:
        raise ValueError("idata has a newer format than this version reads. Upgrade shrinkzoo.")


def fitted_labels(idata: Result) -> dict[str, pd.Index]:
    """The labels of ``coefficient``, ``column`` and, in a VAR, the variables, in the order fitted."""
    constant = get_group(idata, "constant_data")
    check_format(constant)
    is_var = constant.attrs["kind"] == "var"
    check_dims(constant, "constant_data", ["coefficient", "column", *["variable"] * is_var])
    order = np.lexsort((constant["column_index"], constant["equation_index"]))
    terms = constant[["equation_index", "column_index"]].isel(coefficient=order)
    _check_all_terms(constant, terms)

    coefficients = terms.indexes["coefficient"]
    if not is_var:
        return {"coefficient": coefficients, "column": coefficients}
    variables = pd.Index(terms["equation"].to_numpy()).unique()
    # The last equation uses every column.
    columns = coefficients[-constant.sizes["column"] :].str.removeprefix(f"{variables[-1]} ~ ")
    labels = {"coefficient": coefficients, "column": columns, "variable": variables, "variable_2": variables}
    if "factors" in constant.attrs:
        labels["factor"] = pd.RangeIndex(1, 1 + constant.attrs["factors"])
    return labels


def _check_all_terms(constant: xr.Dataset, terms: xr.Dataset) -> None:
    """The sorted terms must be every equation with every column that its form gives it."""
    variables, columns = constant.sizes.get("variable", 1), constant.sizes["column"]
    sizes = columns - np.arange(variables)[::-1] * describe(constant).same_date_terms
    lagged = int((terms["lag"] > 0).sum())
    if not (
        np.array_equal(terms["column_index"], np.concatenate([np.arange(size) for size in sizes]))
        and lagged == constant.attrs["lags"] * variables**2
    ):
        raise ValueError(
            f"constant_data lacks some coefficients, columns or variables: its {terms.sizes['coefficient']} "
            f"coefficients are not those of {variables} equation(s) on {columns} columns. {_ADVICE}"
        )


def fitted_dates(idata: Result) -> pd.Index:
    """Sorted, as the builders take them. Results that do not record their number are taken to be whole."""
    constant = get_group(idata, "constant_data")
    dates = _index(constant, "time", "constant_data")
    if len(dates) != (fitted := constant.attrs.get("n_dates", len(dates))):
        raise ValueError(f"constant_data has {len(dates)} of the {fitted} dates fitted. {_ADVICE}")
    return dates.sort_values()


def in_order(group: xr.Dataset, name: str, labels: Labels) -> xr.Dataset:
    """The group with each of these dims that it has in the order given. Nothing in order is copied."""
    positions = {}
    for dim, wanted in labels.items():
        # A dim without labels can only go by position.
        if dim not in group.coords and group.sizes.get(dim, len(wanted)) == len(wanted):
            continue
        found = _index(group, dim, name)
        if found.equals(wanted):
            continue
        for one, other, lacking in ((wanted, found, name), (found, wanted, "constant_data")):
            if len(absent := one.difference(other, sort=False)):
                raise ValueError(
                    f"{lacking} lacks {len(absent)} label(s) of {dim!r}, such as {absent[0]!r}. {_ADVICE}"
                )
        positions[dim] = found.get_indexer(wanted)
    return group.isel(positions)


def draws_in_order(group: xr.Dataset, name: str, labels: Labels) -> xr.Dataset:
    """As `in_order`, but draws may hold the last date alone, as they do with ``keep_paths=False``."""
    if "time" in labels and "time" in group.indexes and group.indexes["time"].equals(labels["time"][-1:]):
        labels = {**labels, "time": labels["time"][-1:]}
    return in_order(group, name, labels)


def check_dims(group: xr.Dataset, name: str, dims: list[str]) -> None:
    """Selecting one label takes the dim away, and what is left would be broadcast."""
    if absent := [dim for dim in dims if not group.sizes.get(dim)]:
        raise ValueError(f"{name} lacks the dim {absent[0]!r}. {_ADVICE}")


def _index(group: xr.Dataset, dim: str, name: str) -> pd.Index:
    check_dims(group, name, [dim])
    index = group.get_index(dim)
    if index.has_duplicates:
        raise ValueError(f"{name} repeats {index[index.duplicated()][0]!r} along {dim!r}. {_ADVICE}")
    return index
