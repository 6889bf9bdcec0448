"""The errors have a constant correlation matrix, so that the order of the variables does not matter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks import check_number
from ..data.design import Design, Floats
from ..gibbs.correlation import Errors, run_correlation
from ..gibbs.state import Data, aligned, round_up
from ..priors.distributions import scaled_beta
from ..priors.scope import Parameter
from .base import Integration, Read
from .gibbs_form import GibbsForm, Sweeps, fit_of


@dataclass(frozen=True)
class Correlation(GibbsForm):
    """``State.dependence`` holds the logits of (partial correlation + 1) / 2 below its diagonal."""

    lkj_concentration: float = 1.0
    name = "correlation"
    error_matrix = "correlation"

    def __post_init__(self) -> None:
        check_number(self.lkj_concentration, "lkj_concentration")

    def coords(self, design: Design) -> dict[str, Any]:
        if len(names := design.variables) < 2:
            raise ValueError("form='correlation' needs two or more variables.")
        pairs = [f"{names[i]}, {names[j]}" for i, j in zip(*np.tril_indices(len(names), -1), strict=True)]
        return {"variable_2": names, "pair": pairs}

    def likelihood(self, design: Design, beta: Any, sd: Any) -> dict[Parameter, tuple[Any, ...]]:
        size, mean = len(design.variables), design.y_center + design.y_scale * fit_of(design, beta)
        factor, parameter = _correlation_factor(size, self.lkj_concentration)
        functions = {"dist": _correlated_draw, "logp": _correlated_density, "signature": "(m),(m),(m,m)->(m)"}
        pm.CustomDist("y", mean, sd, factor, **functions, observed=design.y, dims=("time", "variable"))
        return {parameter: np.tril_indices(size, -1)}

    def dependence_width(self, n_equations: int) -> int:
        return n_equations

    def sweeps(self, data: Data) -> Sweeps:
        size, dates = data.y.shape
        errors = Errors(
            concentration=float(self.lkj_concentration),
            standard=aligned(size, dates),
            others=aligned(dates),
            factor=aligned(size, round_up(size)),
            root=aligned(size, round_up(size)),
            solved=aligned(size, round_up(size)),
        )
        return Sweeps(run_correlation, data, [len(data.x)], [errors])

    def deterministics(self, dependence: Floats) -> dict[str, tuple[tuple[str, ...], Floats]]:
        left = -np.log(np.cosh(dependence / 2))
        factor = (np.tanh(dependence / 2) + np.eye(dependence.shape[-1])) * np.exp(
            left.cumsum(axis=-1) - left
        )
        return {"correlation": (("variable", "variable_2"), np.einsum("...ik,...jk->...ij", factor, factor))}

    def leave_one_out(self, drifting: bool) -> Integration:
        return Integration.OWN_DATE

    def error_root(self, read: Read) -> Any:
        return np.linalg.cholesky(read("correlation"))

    def errors(self, terms: Floats | None, sd: Floats, root: Any) -> tuple[Floats | None, Floats]:
        return None, sd[:, :, None] * root


def _correlation_factor(size: int, concentration: float) -> tuple[Any, Parameter]:
    """The Cholesky factor of an LKJ matrix, from the partial correlations of a C-vine."""
    rows, columns = np.tril_indices(size, -1)
    shape = concentration + (size - 2 - columns) / 2
    partial = scaled_beta("partial_correlation", shape, shape, -1.0, 1.0, dims="pair")
    below = pt.set_subtensor(pt.zeros((size, size))[rows, columns], partial)
    left = pt.log1p(-(below**2))
    factor = (below + np.eye(size)) * pt.exp(0.5 * (pt.cumsum(left, axis=1) - left))
    pm.Deterministic("correlation", factor @ factor.T, dims=("variable", "variable_2"))
    return factor, Parameter.of(partial, (-1.0, 1.0))


def _correlated_draw(mean: Any, sd: Any, factor: Any, size: Any) -> Any:
    return mean + sd * (pm.Normal.dist(size=mean.shape) @ factor.T)


def _correlated_density(value: Any, mean: Any, sd: Any, factor: Any) -> Any:
    factor = factor[0] if factor.ndim == 3 else factor
    shocks = pt.linalg.solve_triangular(factor, ((value - mean) / sd).T, lower=True).T
    return pt.sum(-0.5 * (shocks**2 + np.log(2 * np.pi)) - pt.log(sd) - pt.log(pt.diagonal(factor)), axis=-1)
