"""The operations of `lanes` in NumPy, for ``NUMBA_DISABLE_JIT=1``. Those that only draw are left out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kinds import Floats


class _Value(np.ndarray[Any, Any]):
    """An array that is a value: after ``a = b = splat(0.0)``, ``a += x`` leaves ``b`` alone."""

    def _not_in_place(self, _: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = _not_in_place


def operations(width: int) -> dict[str, Callable[..., Any]]:
    """The operations on `width` lanes, by name."""
    index = np.arange(width)

    def splat(value: ArrayLike) -> Floats:
        return np.full(width, value, dtype=float).view(_Value)

    def store(array: Floats, offset: int, value: Floats) -> None:
        array.reshape(-1)[offset : offset + width] = value

    return {
        "splat": splat,
        "ramp": lambda start: splat(start + index),
        "load": lambda array, offset: splat(array.reshape(-1)[offset : offset + width]),
        "store": store,
        "load_within": lambda array, offset: splat(np.append(array[offset:], np.zeros(width))[:width]),
        "store_within": lambda array, offset, value: store(array, offset, value[: len(array) - offset]),
        "copy": lambda out, source: np.copyto(out[: len(source)], source),
        "with_lane": lambda value, k, scalar: splat(np.where(index == k, scalar, value)),
        "sqrt": np.sqrt,
        "square_root": np.sqrt,
        "exp": np.exp,
        "log": np.log,
        "where_less": lambda a, b, then, otherwise: splat(np.where(a < b, then, otherwise)),
        "maximum": lambda a, b: splat(np.where(b < a, a, b)),
        "total": lambda value: np.asarray(value).sum(),
        "largest": lambda value: np.asarray(value).max(),
    }
