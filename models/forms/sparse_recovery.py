"""Values of the priors' random variables from which the graph computes the sparse coefficients.

A sparse draw keeps the prior scales of its dense draw, so a coefficient's standard normal is its sparse value
over that scale. Sparsifying may refit a coefficient whose scale was zero, and then the scale has to change.
"""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import xarray as xr

from ..kinds import Floats, Integers
from ..priors.base import Shrinkage
from .base import Recovered
from .recovery import coefficient_blocks, coefficient_parts, of_members, values_of

LOCAL_SCALES = "local_scales"
"""The posterior's attribute that holds `local_scales`."""

_LOWEST = -600.0  # Of the log variance of a coefficient that is not zero. Far below it, a scale underflows.

_Where: TypeAlias = tuple[int, slice, slice]


def local_scales(shrinkages: Sequence[Shrinkage]) -> str:
    """In JSON, for each block that has one: a local variable and the log variance's slope in it.

    Only a scale that is held in logs can be too small to represent.
    """
    found = {}
    for shrinkage in shrinkages:
        scope = shrinkage.scope
        if scope._locals and scope._locals[0].lower is None and not scope._indicator:
            kernel = shrinkage.prior.kernel(int(np.max(scope.count)), len(scope._hypers))
            if kernel.linear and kernel.local_power:
                found[shrinkage.value.name] = (scope._locals[0].name, float(kernel.local_power))
    return json.dumps(found)


def sparse_coefficients(sparse: xr.Dataset, dense: xr.Dataset) -> Iterator[Recovered]:
    """Each block's coefficients, and any of its local variables that must differ from the dense draws'."""
    scales = json.loads(dense.attrs[LOCAL_SCALES])
    parts, log_variances = coefficient_parts(sparse), coefficient_parts(dense, "_log_prior_variance")
    for name, dim, members in coefficient_blocks(dense):
        block, sizes = _Block(parts, log_variances, members), {dim: len(members)}
        if not name.endswith("_z"):
            yield Recovered(name, sizes, block.values)
        elif (indicator := name.removesuffix("_z") + "_included") in dense:
            yield Recovered(indicator, sizes, block.indicators, np.int64)
            yield Recovered(name, sizes, partial(block.normals, block.slab()))
        elif name in scales:
            local, power = scales[name]
            yield Recovered(local, sizes, partial(block.local_scales, values_of(dense, local), power))
            yield Recovered(name, sizes, partial(block.normals, _LOWEST))
        else:
            yield Recovered(name, sizes, partial(block.normals, -np.inf))


class _Block:
    """The coefficients under one prior. `where` is a chain, some of its draws, and some of the members."""

    def __init__(self, parts: list[Floats], log_variances: list[Floats], members: Integers) -> None:
        self.values = partial(of_members, parts, members)
        self.log_variances = partial(of_members, log_variances, members)
        self.chains = len(parts[0])

    def indicators(self, *where: *_Where) -> Floats:
        return (self.values(*where) != 0).astype(float)

    def slab(self) -> float:
        """The log variance of any included coefficient, if the draws show that it is always the same."""
        drawn = (self.log_variances(chain, slice(None), slice(None)) for chain in range(self.chains))
        seen = {bound(own) for one in drawn if (own := one[one > -np.inf]).size for bound in (np.min, np.max)}
        return float(seen.pop()) if len(seen) == 1 else -np.inf

    def normals(self, lowest: float, *where: *_Where) -> Floats:
        """Infinite where the scale is still zero, so that the graph cannot give a wrong number unnoticed."""
        values, scales = self.values(*where), np.exp(0.5 * np.maximum(self.log_variances(*where), lowest))
        with np.errstate(divide="ignore", over="ignore"):
            return np.divide(values, scales, out=np.zeros(values.shape), where=values != 0)

    def local_scales(self, dense: Floats, power: float, *where: *_Where) -> Floats:
        lacking = np.maximum(_LOWEST - self.log_variances(*where), 0.0)
        return dense[where] + np.where(self.values(*where) != 0, lacking, 0.0) / power
