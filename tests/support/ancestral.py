"""Many draws from a PyMC graph at once, with nothing to compile. ``pm.draw`` would run it once for each."""

import numpy as np
import xarray as xr
from pytensor.compile.builders import OpFromGraph
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable

from support.designs import data_groups


def _perform(node, inputs):
    outputs = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")  # Or the reciprocal of a whole number is one too.
    node.op.perform(node, list(inputs), outputs)
    return [output[0] for output in outputs]


def _evaluate(variable, known, count, rng):
    """Its value, and whether that has a leading axis of draws."""
    node = variable.owner
    if variable in known:
        return known[variable]
    if node is None:
        return variable.data if hasattr(variable, "data") else variable.get_value(), False
    if isinstance(node.op, RandomVariable):
        (size, _), *inputs = (_evaluate(value, known, count, rng) for value in node.inputs[1:])
        if size is None:
            shapes = [np.shape(value)[many:] for value, many in inputs]
            size = np.broadcast_shapes(
                *(s[: len(s) - k] for s, k in zip(shapes, node.op.ndims_params, strict=True))
            )
        size = size[0] if np.ndim(size) == 2 else size
        draws = node.op.rng_fn(rng, *(value for value, _ in inputs), (count, *map(int, size)))
        results = [(None, False), (draws, True)]
    else:
        inputs = [_evaluate(value, known, count, rng) for value in node.inputs]
        if isinstance(node.op, OpFromGraph):
            inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
            return known.setdefault(
                variable, _evaluate(node.op.inner_outputs[variable.index], inner, count, rng)
            )
        if not any(many for _, many in inputs):
            results = [(value, False) for value in _perform(node, [value for value, _ in inputs])]
        elif isinstance(node.op, Elemwise):
            shape = np.broadcast_shapes(*(np.shape(value) for value, _ in inputs))
            results = [(_perform(node, [np.broadcast_to(value, shape) for value, _ in inputs])[0], True)]
        else:
            rows = [_perform(node, [v[k, ...] if many else v for v, many in inputs]) for k in range(count)]
            results = [(np.array(column), True) for column in zip(*rows, strict=True)]
    known.update(zip(node.outputs, results, strict=True))
    return known[variable]


def draw_many(variables, count, rng):
    """Joint draws of `variables`, each with a leading axis of length `count`."""
    known = {}
    with np.errstate(all="ignore"):
        return [_evaluate(variable, known, count, rng)[0] for variable in variables]


def trace_of(model):
    """Draws from the prior, laid out as pm.sample would."""
    variables = [*model.free_RVs, *model.deterministics]
    draws = draw_many(variables, 6, np.random.default_rng(0))
    arrays = {}
    for variable, values in zip(variables, draws, strict=True):
        dims = model.named_vars_to_dims.get(variable.name, [f"{variable.name}_dim_0"] * variable.ndim)
        values = np.broadcast_to(values, (6, *values.shape[values.ndim - variable.ndim :]))
        arrays[variable.name] = (("chain", "draw", *dims), values[None])
    coords = {dim: list(labels) for dim, labels in model.coords.items()} | {"chain": [0], "draw": range(6)}
    return {
        "posterior": xr.Dataset(arrays, coords),
        "observed_data": data_groups(model._shrinkzoo.design)["observed_data"],
        "constant_data": xr.Dataset({"model_checksum": model["model_checksum"].get_value()}),
    }
