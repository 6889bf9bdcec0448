"""Sparsify the components of a user's model, as its result describes them."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..models.components.increments.law import PREFIX
from ..models.kinds import Floats, Rng, Rows
from ..models.notices import IncompleteWarning, warn
from ..models.results.components import LAST_DATE
from ..models.results.own_fit import ComponentCoefficients, OwnFit
from .absorbing import Absorbers
from .component_design import ComponentDesign
from .group import earlier_results
from .loss import DRAWS, Loss, divergence
from .regressions import ColumnReader, Regressions, Solver, WeightedColumns
from .rule import Absorb, Rule, absorb_nothing
from .target import Sparsified, Target
from .thinning import spaced


class ComponentRegressions(Regressions):
    """One component, less what the model's other linear terms can absorb of it."""

    def __init__(self, component: ComponentCoefficients, posterior: xr.Dataset, absorbers: Absorbers) -> None:
        self.about, self.design = component.about, ComponentDesign(component, posterior)
        super().__init__(component, posterior)
        self.unit, self.positive = (
            component.by_coefficient(self.about.unit, posterior, 1.0),
            bool(self.about.positive),
        )
        if self.about.groups:
            self.groups = component.by_coefficient(self.about.groups, posterior, 0).astype(np.int64)
        if (
            self.positive
        ):  # The signs are not identified. On its positive side, a path is nearly its absolute value.
            sign = np.where(self.paths.mean(axis=1) < 0, -1.0, 1.0)
            self.parts, self.paths = [sign * part for part in self.parts], sign[:, None] * self.paths
        self.date, self.absorbers = self.design.date, absorbers
        self.is_absorbed = absorbers.reach(component.path) and not self.design.is_averaged
        rows = absorbers.n_rows if self.is_absorbed else len(self.date)
        self.elements = max(1, rows * len(self.labels) * len(self.parts))

    def _absorb(self, draws: Rows, *, weighted: bool = True) -> Absorb:
        if not self.is_absorbed:
            return absorb_nothing
        return self.absorbers.leftover(self.about.name, draws, weighted=weighted)

    def solver(self, rule: Rule) -> tuple[Solver, int]:
        """The stored norms are those of the columns before anything is absorbed."""
        if self.is_absorbed:
            return self._by_columns(rule), self.elements
        found = super().solver(rule)
        if self.absorbers.reach(self.about.name):
            warn(
                IncompleteWarning,
                f"The regressors of {self.about.name!r} differ between draws and were too many to keep, so "
                "the other linear terms cannot absorb what is dropped. Sample fewer draws.",
            )
        return found

    def columns(self, rule: Rule) -> ColumnReader:
        if self.design.is_averaged:
            remedy = "" if self.coefficients.breaks else ", or use the default rule of savs"
            raise ValueError(
                f"The regressors of {self.about.name!r} differ between draws, and were too many to keep "
                f"for {rule.needs_columns or 'savs'}. Sample fewer draws{remedy}."
            )

        def read_columns(rows: slice, path: Floats) -> Iterator[WeightedColumns]:
            weights = self.design.weights[rows] if rule.weighted else np.ones((1, 1))
            absorb = self._absorb(rows, weighted=rule.weighted)
            yield WeightedColumns(slice(None), self.design.x_in(rows), weights, absorb=absorb)

        return read_columns

    def sparse(self, rule: Rule, cores: int) -> dict[str, xr.DataArray]:
        variables = super().sparse(rule, cores)
        if self.coefficients.breaks:
            variables[str(self.about.innovations)] = self.like_paths(self._innovations(variables))
        if self.about.positive:
            variables[self.about.positive] = abs(variables[self.about.name])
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
        weights, absorb = self.design.weights[some], self._absorb(some)

        def fitted(paths: Floats) -> Floats:
            values = np.vstack([self.design.fitted(paths, slice(s, s + 1)) for s in some])
            return absorb(values[:, :, None], weights)[0][:, : len(self.date), 0]

        before, after = (fitted(self.as_paths(own[self.about.shown])) for own in (self.posterior, sparse))
        with np.errstate(divide="ignore"):
            variance = (1 / weights).mean(axis=0) + before.var(axis=0)
        return math.fsum(divergence(before, after, variance, False)) / max(len(self.date), 1)


class ComponentTarget(Target):
    """Each component is sparsified given the dense draws of the others, apart from their intercepts."""

    title = "the components of yours"
    coefficients: list[ComponentCoefficients]

    def __init__(self, fit: OwnFit, var_name: str | None) -> None:
        if LAST_DATE in fit.group("posterior").attrs:
            raise ValueError("Sparsifying your own model needs its paths. Sample with keep_paths=True.")
        self.idata, self.fit = fit.idata, fit
        self.coefficients = _chosen(fit.coefficients, var_name)
        self.has_breaks = any(component.breaks for component in fit.coefficients)

    def sparsify(self, rule: Rule, cores: int, *, median: bool = False, rng: Rng | None = None) -> Sparsified:
        self.refuse(redraw_variance=rng is not None, median=median)
        posterior = self.fit.group("posterior")
        absorbers = Absorbers(self.fit, posterior, [component.path for component in self.coefficients])
        regressions = [
            ComponentRegressions(component, posterior, absorbers) for component in self.coefficients
        ]
        variables: dict[str, xr.DataArray] = {}
        for regression in regressions:
            variables |= regression.sparse(rule, cores)
        sparse, written = posterior.assign(variables), list(variables)
        losses = np.array([regression.loss(sparse) for regression in regressions])
        loss = Loss([component.about.shown for component in self.coefficients], losses)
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
