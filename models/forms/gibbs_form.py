"""What the forms that the Gibbs sampler fits answer for, and the parts of the graph that they share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from ..components.errors import ErrorModel
from ..components.volatility import Law, Volatility
from ..components.volatility.base import LogVariance
from ..data.design import Design
from ..gibbs.state import Data
from ..kinds import Floats
from ..priors.base import Block
from ..priors.scope import Parameter
from .base import Form, Recovered
from .recovery import coefficients, paths

DENSITY = "y_log_density"
"""A potential. Were it named ``y``, PyMC would return its values as posterior predictions."""


class Sweeps(NamedTuple):
    """A form's kernel, ready for one chain. Its *units* can run at once."""

    run: Callable[..., None]
    """An `entry` like `run_structural`."""
    data: Data
    sizes: list[int]
    """For each unit, the most coefficients in one of its equations."""
    arguments: list[Any]
    """For each unit, what `run` takes after the draws."""


class Noise(NamedTuple):
    """The errors in the graph."""

    sd: Any
    """By date, in the user's units."""
    errors: ErrorModel | None = None
    parameter: Any = None
    common: Any = None
    """(T, M, factors): what one standard deviation of each factor adds."""


class Latent(NamedTuple):
    """A form's factors, for the sampler."""

    loadings: Block
    log_variance: LogVariance


@dataclass(frozen=True)
class GibbsForm(Form):
    def coords(self, design: Design) -> dict[str, Any]:
        """The dims of the form's own variables. Data that the form cannot take are refused here."""
        return {}

    def add_factors(self, design: Design, volatility: Volatility, first: int) -> tuple[Any, Latent | None]:
        """Add any to the model in context, with loadings numbered from `first`. Returns `Noise.common`."""
        return None, None

    @abstractmethod
    def likelihood(self, design: Design, beta: Any, noise: Noise) -> dict[Parameter, tuple[Any, ...]]:
        """Add ``y`` to the model in context, for standardised coefficients.

        With gaps the design holds tensors, and `DENSITY` stands for ``y``: PyMC observes only constants.

        Returns the form's own random variables, each with its index into ``State.dependence``.
        """

    def dependence_width(self, n_equations: int) -> int:
        return 0

    def moves(self, drifting: bool) -> list[str]:
        """The fields of `Moves` that its kernel calls, beside those of any regression."""
        return []

    @abstractmethod
    def sweeps(self, data: Data, joined: bool, threads: int) -> Sweeps:
        """With `joined`, missing values make all equations depend on each other. A unit may use `threads`."""

    def deterministics(self, dependence: Floats) -> dict[str, tuple[tuple[str, ...], Floats]]:
        """What the result holds beside those variables, with its dims, from draws of their state."""
        return {}

    def graph_variables(
        self, design: Design, law: Law, constant: xr.Dataset, posterior: xr.Dataset
    ) -> tuple[list[Recovered], bool]:
        recovered = list(coefficients(posterior))
        if complete := posterior.sizes["time"] == constant.attrs["n_dates"]:
            recovered += paths(design, law, constant, posterior)
        return recovered, complete


def by_equation(design: Design) -> Floats:
    """The matrix that sums terms (..., n) into equations (..., M)."""
    return (design.equation_index[:, None] == np.arange(len(design.variables))).astype(float)


def fit_of(design: Design, beta: Any) -> Any:
    """(T, M), standardised, of the terms whose regressors are data."""
    return (design.X_std[:, design.column_index] * ~design.on_residual * beta) @ by_equation(design)


def observe_independent(design: Design, fit: Any, noise: Noise) -> None:
    """Add ``y`` to the model in context, with errors that are independent."""
    mean, sd, y = design.baseline + design.y_scale * fit, noise.sd, design.y
    dims: tuple[str, ...] = ("time", "variable")
    if design.kind == "regression":
        mean, y, dims = mean[:, 0], y[:, 0], ("time",)
        if len(rows := np.flatnonzero(~np.isnan(y))) < len(y):
            pm.modelcontext(None).add_coord("observed_time", design.time[rows])
            mean, sd, y, dims = mean[rows], sd[rows], y[rows], ("observed_time",)
    if design.gaps:
        square = ((y - mean) / sd) ** 2
        normal = -0.5 * (square + np.log(2 * np.pi))
        density = noise.errors._log_density(square, 1, noise.parameter) if noise.errors else normal
        pm.Potential(DENSITY, density - pm.math.log(sd), dims=dims)
    elif noise.errors is None:
        pm.Normal("y", mean, sd, observed=y, dims=dims)
    else:
        noise.errors._observe("y", mean, sd, noise.parameter, observed=y, dims=dims)
