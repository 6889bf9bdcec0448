"""Variables of a model that follow from draws of the others."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ..graphs import Function
from ..kinds import Floats, Label, Point

_DRAWS = 100  # Read at a time, since some variables of a result are computed as they are read.


def dims_of(model: pm.Model, name: str, ndim: int) -> list[str]:
    """As PyMC names them in a trace."""
    given = [*model.named_vars_to_dims.get(name, ()), *[None] * ndim][:ndim]
    return [dim or f"{name}_dim_{k}" for k, dim in enumerate(given)]


def labels_of(model: pm.Model, dim: str, size: int) -> list[Label] | pd.Index:
    """From a list, NumPy would make a matrix of tuples, and text of numbers that stand among text."""
    labels = list(model.coords.get(dim) or range(size))
    index = pd.Index(labels, tupleize_cols=False)
    return index if index.inferred_type.startswith("mixed") else labels


def _mixed_labels(model: pm.Model) -> dict[str, pd.Index]:
    """Of the dims whose labels are tuples, or of several types."""
    labels = {dim: labels_of(model, dim, 0) for dim in model.coords}
    return {dim: index for dim, index in labels.items() if isinstance(index, pd.Index)}


@contextmanager
def labels_as_text(model: pm.Model) -> Iterator[None]:
    """While PyMC makes a trace, since it fails on tuples when sampling is over. See `with_model_labels`."""
    mixed = _mixed_labels(model)
    given = {dim: model.coords[dim] for dim in mixed}
    model.coords.update({dim: tuple(map(str, labels)) for dim, labels in mixed.items()})
    try:
        yield
    finally:
        model.coords.update(given)


def with_model_labels(model: pm.Model, group: xr.Dataset) -> xr.Dataset:
    """A group of a trace, in which PyMC has turned mixed labels into text or tuples into a MultiIndex."""
    for dim, labels in _mixed_labels(model).items():
        if dim not in group.indexes:
            continue
        index, texts = group.indexes[dim], list(map(str, labels))
        if isinstance(index, pd.MultiIndex):
            group = group.drop_vars([dim, *index.names]).assign_coords(
                {dim: index.to_flat_index().rename(dim)}
            )
        elif list(index) == texts:  # By position, since 1 and "1" have the same text.
            group = group.assign_coords({dim: labels})
        elif set(index) <= set(texts):
            group = group.assign_coords({dim: labels[[texts.index(text) for text in index]]})
    return group


def labelled(
    model: pm.Model, name: str, values: Floats, draws: xr.Dataset, dims: list[str] | None = None
) -> xr.DataArray:
    """An array (chain, draw, ...) with the labels that it would have in a trace."""
    dims = ["chain", "draw", *(dims or dims_of(model, name, values.ndim - 2))]
    coords = {
        dim: draws.indexes[dim] if dim in draws.indexes else labels_of(model, dim, size)
        for dim, size in zip(dims, values.shape, strict=True)
    }
    return xr.DataArray(values, coords, dims)


def each_draw(draws: xr.Dataset, names: list[str]) -> Iterator[tuple[tuple[int, int], Point]]:
    """Yield the position of every draw, and its values of these variables."""
    for chain in range(draws.sizes["chain"]):
        for first in range(0, draws.sizes["draw"], _DRAWS):
            stop = min(first + _DRAWS, draws.sizes["draw"])
            some = {name: draws[name].variable[chain, first:stop].to_numpy() for name in names}
            for k in range(stop - first):
                yield (chain, first + k), {name: values[k] for name, values in some.items()}


def compute(function: Function, names: list[str], draws: xr.Dataset) -> dict[str, Floats]:
    """The function's outputs at every draw, under these names."""
    out: dict[str, Floats] = {}
    for position, inputs in each_draw(draws, [root.name for root in function.inputs]) if names else ():
        for name, value in zip(names, function(inputs), strict=True):
            if name not in out:
                out[name] = np.empty((draws.sizes["chain"], draws.sizes["draw"], *value.shape), value.dtype)
            out[name][position] = value
    return out
