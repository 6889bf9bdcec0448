"""Chains that do not move at all."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..data import Design
from ..notices import SamplingWarning, warn
from .diagnostics import FEWEST_DRAWS

_MOST_REPEATS = 0.95


def stuck_equations(posterior: xr.Dataset, design: Design) -> dict[str, str]:
    """The series whose parameters keep one value in a chain, which no longer run would mend, and which."""
    if posterior.sizes["draw"] < FEWEST_DRAWS:
        return {}
    last = posterior.isel(time=-1)
    stuck: dict[str, str] = {}
    for name in ("log_variance", "volatility_persistence", "volatility_scale", "beta0"):
        if name not in last:
            continue
        values = np.atleast_3d(last[name].to_numpy())
        # A coefficient may rightly stay in a point mass at zero.
        repeats = ((values[:, 1:] == values[:, :-1]) & (values[:, 1:] != 0)).mean(axis=1)
        owners = design.equation_index if name == "beta0" else np.arange(len(design.variables))
        for chain, k in np.argwhere(repeats > _MOST_REPEATS):
            stuck.setdefault(design.variables[owners[k]], f"its {name} hardly ever moves in chain {chain}")
    return stuck


def warn_if_stuck(posterior: xr.Dataset, design: Design, method: str) -> bool:
    stuck = stuck_equations(posterior, design)
    advice = (
        "Use method='gibbs'."
        if method == "nuts"
        else "The usual cause is an error that vanishes at some dates, through repeated values or an "
        "identity. Leave `rounding` at its default, drop the series, or use ConstantVariance()."
    )
    for variable, fault in stuck.items():
        warn(
            SamplingWarning,
            f"The sampler is stuck in the equation of {variable!r}: {fault}. These draws are not from the "
            f"posterior, and more of them will not help. {advice}",
        )
    return bool(stuck)


def stuck_variables(arrays: Mapping[str, xr.DataArray]) -> list[str]:
    """Among the continuous variables of a user's model."""
    stuck = []
    for name, array in arrays.items():
        values = array.to_numpy().reshape(*array.shape[:2], -1)
        if values.dtype.kind == "f" and values.shape[1] >= FEWEST_DRAWS:
            repeats = ((values[:, 1:] == values[:, :-1]) & (values[:, 1:] != 0)).mean(axis=1)
            stuck += [name] * bool((repeats > _MOST_REPEATS).any())
    return stuck


def warn_if_any_stuck(arrays: Mapping[str, xr.DataArray]) -> bool:
    if stuck := stuck_variables(arrays):
        warn(
            SamplingWarning,
            f"The sampler is stuck: {', '.join(stuck)} hardly ever moves in a chain. These draws are not "
            "from the posterior, and more of them will not help. The usual cause is an error that vanishes "
            "at some dates, through repeated values or an identity. Add a known variance to the scale.",
        )
    return bool(stuck)
