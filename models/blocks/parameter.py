"""A random variable of the graph, in the sampler's coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import expit

from ..kinds import Floats, Tensor


@dataclass(frozen=True)
class Parameter:
    """A random variable of the graph. The sampler holds it as PyMC does: as is, in logs, or as a logit."""

    name: str
    value_name: str
    dims: tuple[str, ...]
    lower: Any = None
    upper: Any = None

    @classmethod
    def of(cls, variable: Tensor, bounds: tuple[Tensor, Tensor] | None = None) -> "Parameter":
        model = pm.modelcontext(None)
        transform = getattr(model.rvs_to_transforms[variable], "name", None)
        known = {None: (None, None), "log": (0.0, None), "logodds": (0.0, 1.0)}
        if bounds is None and transform not in known:
            raise ValueError(f"{variable.name} has the transform {transform!r}: give its bounds.")
        dims = tuple(model.named_vars_to_dims.get(variable.name, ()))
        return cls(variable.name, model.rvs_to_values[variable].name, dims, *(bounds or known[transform]))

    def constrain(self, x: Floats) -> Floats:
        if self.lower is None:
            return x
        return np.exp(x) if self.upper is None else self.lower + (self.upper - self.lower) * expit(x)

    def unconstrain(self, value: Floats) -> Floats:
        if self.lower is None:
            return value
        return np.log(value - self.lower) - (0.0 if self.upper is None else np.log(self.upper - value))

    def restarted(self, draw: xr.Dataset, current: Floats) -> Floats:
        """Its unconstrained value in a draw of a result, or `current` where that lies on a bound."""
        with np.errstate(divide="ignore"):
            value = self.unconstrain(draw[self.name].to_numpy())
        return np.where(np.isfinite(value), value, current)
