"""Sparsify the components of a user's model, as its result describes them."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..models.components.increments.law import PREFIX
from ..models.kinds import Floats, Rng
from ..models.notices import IncompleteWarning, warn
from ..models.results.description import DESCRIPTION, get_description
from ..models.results.labels import select
from ..models.results.own_fit import ComponentCoefficients, OwnFit
from ..models.results.pooling import pooled
from .group import earlier_results
from .loss import DRAWS, Loss, divergence
from .regressions import ColumnReader, Regressions, WeightedColumns
from .rule import Rule
from .target import Sparsified, Target
from .thinning import spaced


class ComponentRegressions(Regressions):
    """One regression of R observations, weighted by their Fisher information."""

    def __init__(self, component: ComponentCoefficients, posterior: xr.Dataset) -> None:
        self.about, dims = component.about, component.dims
        name, row = component.path, f"{component.path}_row"
        if absent := [key for key in (name, f"{name}_weights", *component.parts) if key not in posterior]:
            raise ValueError(f"The posterior lacks {absent}. Pass the result of models.sample unchanged.")
        constant = get_description(component.idata)
        for dim in (*self.about.dims, row):
            # Each group must have all labels of the other. The draws keep their order.
            select(posterior, dim, constant.get_index(dim), "posterior")
            constant = select(constant, dim, posterior.get_index(dim), DESCRIPTION)
        super().__init__(component, posterior)

        self.weights, regressors = pooled(posterior[f"{name}_weights"], row), f"{name}_regressors"
        shape = (self.weights.shape[1], len(self.labels))
        if regressors in posterior:
            self.x = pooled(posterior[regressors], row, *dims).reshape(len(self.weights), *shape)
        else:
            self.x = constant[regressors].transpose(row, *dims).to_numpy().reshape(shape)
        self.date = constant[f"{name}_date"].to_numpy() if component.time else np.zeros(shape[0], int)
        self.elements = max(1, math.prod(shape) * len(self.parts))

    def _x_in(self, draws: int | slice) -> Floats:
        return self.x[draws] if self.x.ndim == 3 else self.x

    def columns(self, rule: Rule) -> ColumnReader:
        if self.about.regressors == "varying" and self.x.ndim == 2:
            remedy = "" if self.coefficients.breaks else ", or use the default rule of savs"
            raise ValueError(
                f"The regressors of {self.about.name!r} differ between draws, and were too many to keep "
                f"for {rule.needs_columns or 'savs'}. Sample fewer draws{remedy}."
            )

        def read_columns(rows: slice, path: Floats) -> Iterator[WeightedColumns]:
            weights = self.weights[rows] if rule.weighted else np.ones((1, 1))
            yield WeightedColumns(slice(None), self._x_in(rows), weights)

        return read_columns

    def sparse(self, rule: Rule, cores: int) -> dict[str, xr.DataArray]:
        variables = super().sparse(rule, cores)
        if self.coefficients.breaks:
            variables[str(self.about.innovations)] = self.like_paths(self._innovations(variables))
        return variables

    def _innovations(self, sparse: dict[str, xr.DataArray]) -> Floats:
        """Those from which the graph makes paths that have been cut into steps."""
        level, drift, path = (
            self.as_paths(sparse[name]) for name in (*self.coefficients.parts, self.about.name)
        )
        names = {f"{PREFIX}_{key}": name for key, name in (self.about.parameters or {}).items()}
        psi = self.coefficients.steps.psi(lambda name: self.as_paths(self.posterior[names[name]]))
        variance = psi * np.ones(path.shape)
        variance[:, 0] += self.about.initial_variance
        steps = np.diff(path - level, axis=1, prepend=0.0)
        return steps / np.where(steps == 0, 1.0, drift * np.sqrt(variance))

    def loss(self, sparse: xr.Dataset) -> float:
        """As for the builders' models, with the inverse information for the error variance."""
        chains, draws = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        some = np.add.outer(draws * np.arange(chains), spaced(self.posterior, DRAWS)).ravel()
        before, after = (
            np.array([np.einsum("rk,rk->r", self._x_in(s), paths[s, self.date]) for s in some])
            for paths in (self.paths, self.as_paths(sparse[self.coefficients.path]))
        )
        with np.errstate(divide="ignore"):
            variance = (1 / self.weights[some]).mean(axis=0) + before.var(axis=0)
        return math.fsum(divergence(before, after, variance, False)) / max(len(self.date), 1)


class ComponentTarget(Target):
    """Each component is sparsified given the dense draws of the others."""

    title = "the components of yours"
    coefficients: list[ComponentCoefficients]

    def __init__(self, fit: OwnFit, var_name: str | None) -> None:
        self.idata, self.fit = fit.idata, fit
        self.coefficients = _chosen(fit.coefficients, var_name)
        self.has_breaks = any(component.breaks for component in fit.coefficients)

    def sparsify(self, rule: Rule, cores: int, *, median: bool = False, rng: Rng | None = None) -> Sparsified:
        self.refuse(redraw_variance=rng is not None, median=median)
        posterior = self.fit.group("posterior")
        regressions = [ComponentRegressions(component, posterior) for component in self.coefficients]
        variables: dict[str, xr.DataArray] = {}
        for regression in regressions:
            variables |= regression.sparse(rule, cores)
        sparse, written = posterior.assign(variables), list(variables)
        losses = np.array([regression.loss(sparse) for regression in regressions])
        loss = Loss([component.path for component in self.coefficients], losses)
        return Sparsified(sparse, written, earlier_results(self.idata, sparse, written), loss)


def _chosen(components: list[ComponentCoefficients], var_name: str | None) -> list[ComponentCoefficients]:
    """Those that were asked for and can be sparsified, with a warning about any that cannot."""
    names = [component.name for component in components]
    if var_name is not None and var_name not in names:
        raise ValueError(f"var_name={var_name!r} is none of the components {names}. For others, give X too.")
    if not components:
        raise ValueError("The model has no component of coefficients. Name yours with var_name and X.")
    asked = [component for component in components if var_name in (None, component.name)]
    faults = [
        f"{component.name!r} cannot be sparsified, because {component.about.why_not_linear}."
        for component in asked
        if not component.about.regressors
    ]
    message = " ".join([*faults, "If it is constant and multiplies a matrix, give var_name and X."])
    if len(faults) == len(asked):
        raise ValueError(message)
    if faults:
        warn(IncompleteWarning, message)
    return [component for component in asked if component.about.regressors]
