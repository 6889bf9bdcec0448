"""Draws that take no memory, because they are computed from other draws whenever they are read."""

import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri
from xarray.backends import BackendArray
from xarray.core import indexing

from ..kinds import Floats, Integers

Compute = Callable[[int, slice, slice], Floats]
"""The values for one chain, some of its draws, and a range of the next axis."""

DERIVED = "derived"
"""The attribute that marks such a variable."""

_ELEMENTS = 500_000


def lazy(name: str, sizes: dict[str, int], compute: Compute, dtype: type = float) -> Any:
    """An ``xr.Variable`` on chain, draw and more. Where `compute` gives NaN it holds a fixed normal draw."""
    array = _Array(name, tuple(sizes.values()), compute, dtype)
    return xr.Variable(tuple(sizes), indexing.LazilyIndexedArray(array), {DERIVED: "from the other draws"})


class _Array(BackendArray):
    def __init__(self, name: str, shape: tuple[int, ...], compute: Compute, dtype: type) -> None:
        self.name, self.shape, self.dtype, self.compute = name, shape, np.dtype(dtype), compute

    def __deepcopy__(self, _: object) -> "_Array":
        return self  # It is never written to, and a copy would take its sources along.

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Floats:
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        chains, draws, rows, *rest = (np.atleast_1d(positions) for positions in wanted)
        out = np.empty([positions.size for positions in wanted], self.dtype)
        step = max(1, _ELEMENTS // (max(1, len(rows)) * math.prod(self.shape[3:])))
        for c, chain in enumerate(chains if out.size else []):
            for first in range(0, len(draws), step):
                some = draws[first : first + step]
                block = self.compute(chain, slice(some[0], some[-1] + 1), slice(rows[0], rows[-1] + 1))
                block = block[np.ix_(some - some[0], rows - rows[0], *rest)]
                lost = np.nonzero(np.isnan(block))
                places = [positions[k] for positions, k in zip([some, rows, *rest], lost, strict=True)]
                block[lost] = self._normals(np.ravel_multi_index((chain, *places), self.shape))
                out[c, first : first + step] = block
        return out.reshape([positions.size for positions in wanted if positions.ndim])

    def _normals(self, places: Integers | np.int64) -> Floats:
        """A hash of the place (SplitMix64; Steele, Lea and Flood 2014), so that all selections agree."""
        bits = (places.astype(np.uint64) + (zlib.crc32(self.name.encode()) << 32)) * 0x9E3779B97F4A7C15
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
        return ndtri((((bits ^ (bits >> 31)) >> 12) + 0.5) / 2**52)
