"""Constant coefficients and covariance under the Minnesota prior, whose posterior has a closed form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from ..components.errors.law import DECAY, SCALE
from ..components.volatility import Law
from ..conjugate.draws import ExactDraws, draw
from ..conjugate.extremes import DECAY_PRIOR, SCALES, Extremes
from ..conjugate.hierarchy import Hierarchy
from ..conjugate.minnesota import level_rows
from ..conjugate.posterior import Posterior
from ..data.design import Design
from ..kinds import Coords, Floats, Read, Tensor
from ..priors.minnesota import HYPERPRIORS
from .base import Form, Integration, Recovered
from .recovery import values_of
from .system import Root, invert_unit_triangle, solve_rows


class _InThePrecision(Law):
    """The precision matrix holds the errors' variances, so their log variances count as zero."""

    @property
    def variables(self) -> list[str]:
        return []

    def latent(self, read: Read) -> Floats:
        return np.zeros(read("precision").shape[:2])


@dataclass(frozen=True)
class Conjugate(Form):
    name = "conjugate"
    error_matrix = "precision"

    def coords(self, design: Design) -> Coords:
        return {
            "time": design.time,
            "series": design.variables,
            "series_2": design.variables,
            "column": design.columns,
            "coefficient": design.labels,
        }

    def graph(
        self, posterior: Posterior, hierarchy: Hierarchy | None, guarded: Callable[[Tensor], Tensor]
    ) -> None:
        """Add the prior and the likelihood to the model in context."""
        design, dummies, scale = posterior.design, pt.as_tensor(posterior.dummies), None
        variables, columns = len(design.variables), design.n_common
        if hierarchy:
            dummies, scale = (
                _learned_dummies(hierarchy),
                hierarchy.extremes and _error_scale(hierarchy.extremes),
            )
        prior_root = pt.linalg.solve_triangular(dummies[:columns, :columns], np.eye(columns), lower=False)
        scale_root = dummies[columns:, columns:].T
        # Bartlett's decomposition, as NUTS cannot sample pm.Wishart: with LL' the prior's scale matrix, the
        # precision is L^-T B'B L^-1.
        degrees = posterior.prior_degrees - np.arange(variables)[::-1]
        bartlett = pt.diag(pt.sqrt(pm.ChiSquared("bartlett_diagonal", degrees, dims="series")))
        if variables > 1:
            below = np.tril_indices(variables, -1)
            bartlett = pt.set_subtensor(bartlett[below], pm.Normal("bartlett_lower", shape=len(below[0])))
        bartlett = guarded(bartlett)
        inverse_root = bartlett @ pt.linalg.solve_triangular(
            scale_root, np.diag(1 / design.y_scale), lower=True
        )
        pm.Deterministic("precision", inverse_root.T @ inverse_root, dims=("series", "series_2"))
        root = scale_root @ pt.linalg.solve_triangular(bartlett, np.eye(variables), lower=True)
        coefficients = pm.MatrixNormal(
            "coefficient_matrix",
            mu=(prior_root @ dummies[:columns, columns:]).T,
            rowchol=root,
            colchol=pt.linalg.cholesky(prior_root @ prior_root.T)
            if len(posterior.extra_rows)
            else prior_root,
            dims=("series", "column"),
        )
        coefficients = guarded(coefficients)
        pm.Deterministic("beta0", coefficients.ravel(), dims="coefficient")
        pm.MvNormal(
            "y",
            mu=design.y_center + design.y_scale * pt.dot(design.X_std, coefficients.T),
            chol=design.y_scale[:, None] * (root if scale is None else scale[:, None, None] * root),
            observed=design.y,
            dims=("time", "series"),
        )

    def draw(self, posterior: Posterior, count: int, seed: int, cores: int) -> ExactDraws:
        return draw(posterior, count, seed, cores)

    def graph_variables(
        self, design: Design, law: Law, constant: xr.Dataset, posterior: xr.Dataset
    ) -> tuple[list[Recovered], bool]:
        size, beta0 = len(design.variables), values_of(posterior, "beta0")
        matrix = partial(_as_it_is, beta0.reshape(*beta0.shape[:2], size, design.n_common))
        scale = constant["residual_scale"].to_numpy() * design.y_scale
        bartlett = partial(_bartlett, values_of(posterior, "precision"), np.diag(scale))
        recovered = [
            Recovered("coefficient_matrix", {"series": size, "column": design.n_common}, matrix),
            Recovered("bartlett_diagonal", {"series": size}, partial(bartlett, "bartlett_diagonal")),
        ]
        if pairs := size * (size - 1) // 2:
            recovered.append(
                Recovered(
                    "bartlett_lower", {"bartlett_lower_dim_0": pairs}, partial(bartlett, "bartlett_lower")
                )
            )
        if {"sum_of_coefficients", "initial_observation"} & {*constant}:  # Then the result holds the factor.
            return recovered[:1], "bartlett_diagonal" in posterior
        return recovered, True

    def sparse_variables(
        self, design: Design, law: Law, constant: xr.Dataset, sparse: xr.Dataset, dense: xr.Dataset
    ) -> list[Recovered]:
        own, _ = self.graph_variables(design, law, constant, sparse)
        parts = {name: dense[name] for name in ("bartlett_diagonal", "bartlett_lower") if name in dense}
        precisions = values_of(dense, "precision"), values_of(sparse, "precision")
        recovered = own[:1]
        for name, variable in parts.items():
            sizes = {str(dim): size for dim, size in variable.sizes.items() if dim not in ("chain", "draw")}
            recovered.append(Recovered(name, sizes, partial(_moved_bartlett, parts, *precisions, name)))
        if SCALES in dense:
            scales = values_of(sparse[[SCALE]].sel(time=dense.indexes["extreme_date"].to_numpy()), SCALE)
            recovered.append(Recovered(SCALES, {"extreme_date": scales.shape[2]}, partial(_as_it_is, scales)))
        return recovered

    def leave_one_out(self, drifting: bool) -> Integration:
        return Integration.NOTHING

    def volatility(self, law: Law) -> Law:
        return _InThePrecision(law.name, law.mean, prefixes=())

    def error_root(self, read: Read) -> Root:
        lower = _lower_root(read("precision"))  # The errors' root is its inverse.
        diagonal = np.diagonal(lower, axis1=1, axis2=2)
        return invert_unit_triangle(-lower / diagonal[:, :, None]) / diagonal[:, None, :]

    def errors(self, terms: Floats | None, sd: Floats, root: Root) -> tuple[Floats | None, Floats]:
        return None, root

    def error_variables(self) -> dict[str, tuple[str, ...]]:
        return {"precision": ("series", "series_2")}

    def error_variances(self, read: Read) -> Floats:
        covariance = np.asarray(np.linalg.inv(read("precision")), float)
        return covariance.diagonal(axis1=1, axis2=2)[:, None]


def _as_it_is(values: Floats, chain: int, draws: slice, rows: slice) -> Floats:
    return values[chain, draws, rows]


def _learned_dummies(hierarchy: Hierarchy) -> Tensor:
    """``Posterior.dummies``, of hyperparameters that are added to the model in context."""
    base = hierarchy.base
    values = {name: getattr(base, name) for name in HYPERPRIORS}
    for name in hierarchy.learned:
        values[name] = pm.Gamma(name, HYPERPRIORS[name].shape, 1 / HYPERPRIORS[name].scale)
    unit = replace(base, tightness=1.0, sum_of_coefficients=None, initial_observation=None).dummies
    lagged = np.isin(np.arange(len(unit)), np.arange(base.design.first_lag, base.design.n_common))
    dummies = pt.as_tensor(unit) / (pt.as_tensor(values["tightness"]) ** lagged.astype(float))[:, None]
    rows = [own / values[name] for name, own in level_rows(base.design).items() if values[name] is not None]
    if not rows:
        return dummies
    stacked = pt.concatenate([dummies, *rows])
    return pt.linalg.cholesky(stacked.T @ stacked).T


def _error_scale(extremes: Extremes) -> Tensor:
    scales, decay = pm.Pareto(SCALES, 1.0, 1.0, dims="extreme_date"), pm.Beta(DECAY, *DECAY_PRIOR)
    return pm.Deterministic(SCALE, extremes.error_scale(scales, decay), dims="time")


def bartlett_parts(precision: Floats, scale_root: Floats) -> dict[str, Floats]:
    """Of the lower triangular B for which ``scale_root precision scale_root'`` is B'B, as in the graph."""
    return _parts_of(_lower_root(scale_root @ precision @ scale_root.T))


def _lower_root(matrices: Floats) -> Floats:
    """The lower triangular G for which each is G'G: Cholesky's factor in reverse order."""
    return np.asarray(np.linalg.cholesky(matrices[:, ::-1, ::-1]), float)[:, ::-1, ::-1].mT


def _parts_of(factor: Floats) -> dict[str, Floats]:
    size = factor.shape[-1]
    below = {"bartlett_lower": factor[:, *np.tril_indices(size, -1)]} if size > 1 else {}
    return {"bartlett_diagonal": factor.diagonal(axis1=1, axis2=2) ** 2} | below


def _bartlett(
    precision: Floats, scale_root: Floats, name: str, chain: int, draws: slice, rows: slice
) -> Floats:
    return bartlett_parts(precision[chain, draws], scale_root)[name][:, rows]


def _moved_bartlett(
    parts: dict[str, xr.DataArray], old: Floats, new: Floats, name: str, chain: int, draws: slice, rows: slice
) -> Floats:
    """B is the precision's lower root times a matrix that depends on the prior alone, and so is kept."""
    values = {
        part: variable.isel(chain=chain, draw=draws).transpose("draw", ...).to_numpy()
        for part, variable in parts.items()
    }
    size = old.shape[-1]
    factor = np.sqrt(values["bartlett_diagonal"])[:, None] * np.eye(size)
    factor[:, *np.tril_indices(size, -1)] = values.get("bartlett_lower", 0.0)
    of_prior = solve_rows(_lower_root(old[chain, draws]).mT, np.eye(size)).mT @ factor
    return _parts_of(_lower_root(new[chain, draws]) @ of_prior)[name][:, rows]
