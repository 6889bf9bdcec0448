"""Have the identified quantities converged?"""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..builders.recipe import Recipe
from ..kinds import Flags, Floats
from ..notices import SamplingWarning, warn
from .diagnostics import FEWEST_DRAWS, diagnostics
from .modes import describe_modes

_WORST_R_HAT, _LEAST_ESS = 1.01, 400
_SLOWEST = 32  # Quantities of each kind among which modes are sought.


def identified(posterior: xr.Dataset, recipe: Recipe) -> dict[str, xr.DataArray]:
    last = posterior.isel(time=-1).assign_coords(recipe.design.coefficient_coords())
    quantities: dict[str, xr.DataArray] = {}
    for block in recipe.blocks:
        block.watch(last, quantities)
    return quantities


class Assessment(NamedTuple):
    """Each field but the last has one element for each quantity."""

    names: list[str]
    equations: NDArray[np.str_]  # The variable in whose equation it lies, or "" if that is not known.
    r_hat: Floats
    ess: Floats
    slowest: dict[str, Floats]  # The draws of a few that failed, by name.

    @property
    def failed(self) -> Flags:
        return (self.r_hat > _WORST_R_HAT) | (self.ess < _LEAST_ESS)

    def warn(self, advice: str) -> None:
        names, faults = self.names, []
        if (count := np.sum(self.r_hat > _WORST_R_HAT)) > 0:
            faults.append(
                f"The chains disagree: R-hat is above {_WORST_R_HAT} for {count} of {len(names)} quantities, "
                f"at worst {np.nanmax(self.r_hat):.3f} for {names[np.nanargmax(self.r_hat)]}."
            )
        if (count := np.sum(self.ess < _LEAST_ESS)) > 0:
            faults.append(
                f"The effective sample size is below {_LEAST_ESS} for {count} of {len(names)} quantities, "
                f"at worst {np.nanmin(self.ess):.0f} for {names[np.nanargmin(self.ess)]}."
            )
        if faults:
            warn(
                SamplingWarning,
                " ".join([*faults, *describe_modes(self.slowest), f"Estimates may be imprecise: {advice}."]),
            )


def _assess(name: str, array: xr.DataArray) -> Assessment:
    labels = product(*(array.get_index(dim).tolist() for dim in array.dims[2:]))
    names = [f"{name} of {', '.join(map(repr, label))}" if label else name for label in labels]
    owners = array.coords.get("equation", array.coords.get("series", xr.DataArray("")))
    values = array.to_numpy().reshape(*array.shape[:2], -1).transpose(2, 0, 1)
    parts = [
        diagnostics(np.ascontiguousarray(values[k : k + 128], float)) for k in range(0, len(values), 128)
    ]
    r_hat, ess = map(np.concatenate, zip(*parts, strict=True))
    found = Assessment(names, owners.broadcast_like(array[0, 0]).to_numpy().ravel(), r_hat, ess, {})
    slowest = [k for k in np.argsort(ess)[:_SLOWEST] if found.failed[k]]
    return found._replace(slowest={names[k]: values[k].astype(float) for k in slowest})


def assess(arrays: Mapping[str, xr.DataArray]) -> Assessment | None:
    """None if the draws are too few."""
    if next(iter(arrays.values())).sizes["draw"] < FEWEST_DRAWS:
        return None
    names, *rest, slowest = zip(*(_assess(name, array) for name, array in arrays.items()), strict=True)
    equations, r_hat, ess = map(np.concatenate, rest)
    draws = {name: values for own in slowest for name, values in own.items()}
    return Assessment([name for own in names for name in own], equations, r_hat, ess, draws)


def warn_if_unconverged(arrays: Mapping[str, xr.DataArray], method: str) -> None:
    if (found := assess(arrays)) is None:
        warn(
            SamplingWarning,
            f"{next(iter(arrays.values())).sizes['draw']} draws are too few to judge convergence.",
        )
    else:
        found.warn("use method='gibbs'" if method == "nuts" else "run longer, with a larger thin")
