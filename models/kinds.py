"""The names of the types that most files use."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

Records: TypeAlias = NDArray[np.void]
"""An array with named fields."""

Rows: TypeAlias = slice | Integers
"""Chooses along one axis."""

Index: TypeAlias = int | Rows | tuple[Any, ...]
"""Anything that NumPy takes in brackets."""

Rng: TypeAlias = np.random.Generator
Seed: TypeAlias = int | np.random.Generator | None

Read: TypeAlias = Callable[[str], Floats]
"""Gives some draws of a variable of a result, by its name."""

Tensor: TypeAlias = Any
"""A variable of a PyTensor graph, or an array or number that stands for one. PyTensor's own types differ
between the supported versions."""

Point: TypeAlias = Mapping[str, NDArray[Any]]
"""Values of a graph's variables, by name."""

Coords: TypeAlias = dict[str, Any]
"""Labels by the name of their dim or coordinate, as PyMC and xarray take them."""

Compiled: TypeAlias = Any
"""A function that Numba compiles."""

Label: TypeAlias = Any
"""A date as a user writes it, or any other label of an index."""

Table: TypeAlias = Any
"""Data as a user passes them: an array, or a series or table of pandas or another library."""
