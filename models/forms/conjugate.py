"""Constant coefficients and covariance under the Minnesota prior, whose posterior has a closed form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from ..components.volatility import Law
from ..conjugate.draws import ExactDraws, draw
from ..conjugate.posterior import Posterior
from ..data.design import Design, Floats
from .base import Form, Integration, Read, Recovered
from .recovery import values_of
from .system import invert_unit_triangle


@dataclass(frozen=True)
class Conjugate(Form):
    name = "conjugate"
    error_matrix = "precision"

    def coords(self, design: Design) -> dict[str, Any]:
        return {
            "time": design.time,
            "variable": design.variables,
            "variable_2": design.variables,
            "column": design.columns,
            "coefficient": design.labels,
        }

    def graph(self, posterior: Posterior, guarded: Callable[[Any], Any]) -> None:
        """Add the prior and the likelihood to the model in context."""
        design, dummies = posterior.design, posterior.dummies
        variables, columns = len(design.variables), design.n_common
        prior_scale = 1 / dummies.diagonal()[:columns]
        # Bartlett's decomposition, as NUTS cannot sample pm.Wishart: the precision is D^-1 B'B D^-1.
        degrees = posterior.prior_degrees - np.arange(variables)[::-1]
        bartlett = pt.diag(pt.sqrt(pm.ChiSquared("bartlett_diagonal", degrees, dims="variable")))
        if variables > 1:
            below = np.tril_indices(variables, -1)
            bartlett = pt.set_subtensor(bartlett[below], pm.Normal("bartlett_lower", shape=len(below[0])))
        bartlett = guarded(bartlett)
        inverse_root = bartlett / (posterior.residual_scale * design.y_scale)
        pm.Deterministic("precision", inverse_root.T @ inverse_root, dims=("variable", "variable_2"))
        root = posterior.residual_scale[:, None] * pt.linalg.solve_triangular(
            bartlett, np.eye(variables), lower=True
        )
        coefficients = pm.MatrixNormal(
            "coefficient_matrix",
            mu=dummies[:columns, columns:].T * prior_scale,
            rowchol=root,
            colchol=np.diag(prior_scale),
            dims=("variable", "column"),
        )
        coefficients = guarded(coefficients)
        pm.Deterministic("beta0", coefficients.ravel(), dims="coefficient")
        pm.MvNormal(
            "y",
            mu=design.y_center + design.y_scale * pt.dot(design.X_std, coefficients.T),
            chol=design.y_scale[:, None] * root,
            observed=design.y,
            dims=("time", "variable"),
        )

    def draw(self, posterior: Posterior, count: int, seed: int, cores: int) -> ExactDraws:
        return draw(posterior, count, seed, cores)

    def graph_variables(
        self, design: Design, law: Law, constant: xr.Dataset, posterior: xr.Dataset
    ) -> tuple[list[Recovered], bool]:
        size, beta0 = len(design.variables), values_of(posterior, "beta0")
        matrix = partial(_as_it_is, beta0.reshape(*beta0.shape[:2], size, design.n_common))
        scale = constant["residual_scale"].to_numpy() * design.y_scale
        bartlett = partial(_bartlett, values_of(posterior, "precision"), scale)
        recovered = [
            Recovered("coefficient_matrix", {"variable": size, "column": design.n_common}, matrix),
            Recovered("bartlett_diagonal", {"variable": size}, partial(bartlett, True)),
        ]
        if pairs := size * (size - 1) // 2:
            recovered.append(
                Recovered("bartlett_lower", {"bartlett_lower_dim_0": pairs}, partial(bartlett, False))
            )
        return recovered, True

    def leave_one_out(self, drifting: bool) -> Integration:
        return Integration.NOTHING

    def error_root(self, read: Read) -> Any:
        # Factoring in reverse order gives precision = G'G with G lower triangular; the root is G^-1.
        lower = np.linalg.cholesky(read("precision")[:, ::-1, ::-1])[:, ::-1, ::-1].mT
        diagonal = np.diagonal(lower, axis1=1, axis2=2)
        return invert_unit_triangle(-lower / diagonal[:, :, None]) / diagonal[:, None, :]

    def errors(self, terms: Floats | None, sd: Floats, root: Any) -> tuple[Floats | None, Floats]:
        return None, root


def _as_it_is(values: Floats, chain: int, draws: slice, rows: slice) -> Floats:
    return values[chain, draws, rows]


def _bartlett(
    precision: Floats, scale: Floats, diagonal: bool, chain: int, draws: slice, rows: slice
) -> Floats:
    """Parts of the lower triangular B for which the precision of the scaled errors is B'B."""
    reversed_order = (precision[chain, draws] * np.outer(scale, scale))[:, ::-1, ::-1]
    factor: Any = np.linalg.cholesky(reversed_order)[:, ::-1, ::-1].mT
    if diagonal:
        return factor.diagonal(axis1=1, axis2=2)[:, rows] ** 2
    return factor[:, *np.tril_indices(len(scale), -1)][:, rows]
