"""Shrinkage factors, 1 / (1 + a prior variance): which variance each definition takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

# The local variance is the product of whichever of these a prior has, each to this power.
_LOCAL = {
    "local_scale": 2,
    "second_local_scale": 2,
    "log_local_scale": 2,
    "log_local_variance": 1,
    "log_mixing_variance": 1,
}


def check_definition(definition: str) -> None:
    if definition not in ("total", "local"):
        raise ValueError(f"definition must be 'total' or 'local', got {definition!r}.")


def log_local_variance(variables: Mapping[Any, Any], name: str) -> Any:
    """Of the prior called `name`, or None if it has no variance apart from the whole."""
    terms = [
        power * (value if label.startswith("log_") else np.log(value))
        for label, power in _LOCAL.items()
        if (value := variables.get(f"{name}_{label}")) is not None
    ]
    return sum(terms) if terms else None
