"""Sparsify the components of a user's model, as its result describes them."""

import json
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..models.kinds import Floats
from ..models.notices import IncompleteWarning, warn
from .checks import check_finite
from .chunks import for_chunks
from .compat import Result, find_group, get_group
from .fit import spaced
from .labels import check_dims, check_format, in_order
from .loss import DRAWS, Loss, divergence
from .rule import Rule, Terms
from .steps import BREAKS, Sparse, solve_in_steps

_KIND = "components"


class Component(NamedTuple):
    """The fields of ``models.results.components.Description`` that concern coefficients."""

    name: str
    dims: list[str]
    time: str | None
    level: str
    drift: str | None
    proportional: dict[str, str] | None
    regressors: str | None
    why_not_linear: str | None
    dependents: list[str]
    innovations: str | None
    initial_variance: float
    increments: str | None
    parameters: dict[str, str] | None

    @property
    def breaks(self) -> str:
        return f"{self.name}_{BREAKS}"

    @property
    def parts(self) -> list[str]:
        return [self.level, *filter(None, [self.drift])]

    @property
    def coefficient_dims(self) -> list[str]:
        return [dim for dim in self.dims if dim != self.time]


def components_of(idata: Result) -> list[Component] | None:
    """None, unless the result is of a user's model."""
    constant = find_group(idata, "constant_data")
    if constant is None or _KIND not in constant.attrs:
        return None
    check_format(constant)
    entries = [entry for entry in json.loads(constant.attrs[_KIND]) if entry["level"]]
    return [Component(*(entry.get(field) for field in Component._fields)) for entry in entries]


def choose(components: list[Component], var_name: str | None) -> list[Component]:
    """Those to sparsify. For the public function to call, so that the warning points at the user's line."""
    names = [component.name for component in components]
    if var_name is not None and var_name not in names:
        raise ValueError(f"var_name={var_name!r} is none of the components {names}. For others, give X too.")
    if not components:
        raise ValueError("The model has no component of coefficients. Name yours with var_name and X.")
    asked = [component for component in components if var_name in (None, component.name)]
    faults = [
        f"{c.name!r} cannot be sparsified, because {c.why_not_linear}." for c in asked if not c.regressors
    ]
    message = " ".join([*faults, "If it is constant and multiplies a matrix, give var_name and X."])
    if len(faults) == len(asked):
        raise ValueError(message)
    if faults:
        warn(IncompleteWarning, message)
    return [component for component in asked if component.regressors]


def labels_of(component: Component, draws: xr.Dataset, *, named: bool = False) -> pd.Index:
    """One for each coefficient, as in ``models.summary``."""
    indexes = [draws.get_index(dim) for dim in component.coefficient_dims]
    if len(indexes) == 1 and not named:
        return indexes[0]
    labels = [", ".join(map(str, key)) for key in pd.MultiIndex.from_product(indexes)]
    return pd.Index(
        [f"{component.name}[{label}]" if named else label for label in labels], name="coefficient"
    )


class Regression:
    """A component's draws as plain arrays: S draws, R observations, T dates and K coefficients."""

    def __init__(self, idata: Result, posterior: xr.Dataset, component: Component) -> None:
        self.component, name, dims = component, component.name, component.coefficient_dims
        constant, row = get_group(idata, "constant_data"), f"{name}_row"
        needed = [name, f"{name}_weights", *component.parts, *(f"{part}_norm" for part in component.parts)]
        if absent := [variable for variable in needed if variable not in posterior]:
            raise ValueError(f"The posterior lacks {absent}. Pass the result of models.sample unchanged.")
        check_dims(posterior, "posterior", [*component.dims, row])
        constant = in_order(
            constant, "constant_data", {d: posterior.get_index(d) for d in [*component.dims, row]}
        )
        self.posterior, self.labels = posterior, labels_of(component, posterior)
        self.weights, regressors = self._flat(f"{name}_weights", [row]), f"{name}_regressors"
        shape = (self.weights.shape[1], len(self.labels))
        if regressors in posterior:
            self.x = self._flat(regressors, [row, *dims]).reshape(len(self.weights), *shape)
        else:
            self.x = constant[regressors].transpose(row, *dims).to_numpy().reshape(shape)
        self.parts = [self._flat(part, dims) for part in component.parts]
        self.norms = [self._flat(f"{part}_norm", dims) for part in component.parts]
        check_finite(np.hstack(self.parts), name)
        self.paths = self._flat(name, component.dims).reshape(len(self.weights), -1, len(self.labels))
        self.date = np.zeros(shape[0], int)
        if component.time:
            position = constant[f"{component.time}_position"]
            if len(position) != position.attrs["length"]:
                raise ValueError(f"The result lacks some {component.time!r} that were fitted. Pass it whole.")
            self.order = position.to_numpy().argsort()
            self.date = self.order[constant[f"{name}_date"].to_numpy()]

    def _flat(self, name: str, dims: list[str]) -> Floats:
        values = np.asarray(self.posterior[name].transpose("chain", "draw", *dims), dtype=float)
        return values.reshape(values.shape[0] * values.shape[1], -1)

    def _x_in(self, draws: int | slice) -> Floats:
        return self.x[draws] if self.x.ndim == 3 else self.x

    def _like(self, name: str, dims: list[str], values: Floats) -> xr.DataArray:
        ordered = self.posterior[name].transpose("chain", "draw", *dims)
        return ordered.copy(data=values.reshape(ordered.shape))

    def _solve(self, rule: Rule, cores: int) -> Sparse:
        stepping = bool(self.component.increments)
        if not (rule.needs_columns or stepping):
            return Sparse(*rule.solve_by_norms(self.parts, self.norms))
        if self.component.regressors == "varying" and self.x.ndim == 2:
            raise ValueError(
                f"The regressors of {self.component.name!r} differ between draws, and were too many to keep "
                f"for {rule.needs_columns or 'savs'}. Sample fewer draws"
                + ("." if stepping else ", or use the default rule of savs.")
            )
        level, ratio = np.empty((2, *self.parts[0].shape))
        paths, breaks = np.empty(self.paths.shape), np.empty(self.paths.shape, bool)

        def work(rows: slice) -> None:
            weights = self.weights[rows] if rule.weighted else np.ones((1, 1))
            drifts = (self.parts[1][rows], self.paths[rows][:, self.date]) if self.component.drift else ()
            terms = Terms(slice(None), self._x_in(rows), weights, self.parts[0][rows], *drifts)
            if stepping:
                found = solve_in_steps(
                    rule, terms, self.paths[rows][:, self.order], self.order.argsort()[self.date]
                )
                paths[rows, self.order], breaks[rows, self.order] = found.path, found.breaks
            else:
                found = Sparse(*rule.solve(terms))
            level[rows] = found.level
            if found.ratio is not None:
                ratio[rows] = found.ratio

        for_chunks(work, len(level), self._x_in(0).size * len(self.parts) * rule.effort + 1, cores)
        if stepping:
            return Sparse(level, ratio, paths, breaks)
        return Sparse(level, ratio if self.component.drift else None)

    def sparse(self, rule: Rule, cores: int) -> xr.Dataset:
        component, dims = self.component, self.component.coefficient_dims
        level, ratio, stepped, breaks = self._solve(rule.for_coefficients(self.labels), cores)
        variables = {component.level: self._like(component.level, dims, level)}
        self.sparse_paths = level[:, None]
        if component.drift and ratio is not None:
            drift = np.where(ratio == 0, 0.0, ratio * self.parts[1])
            if stepped is None:
                self.sparse_paths = level[:, None] + ratio[:, None] * (self.paths - self.parts[0][:, None])
            else:
                self.sparse_paths = stepped
                variables[component.breaks] = self._like(component.name, component.dims, breaks)
                innovations = self._innovations(stepped - level[:, None], drift)
                variables[str(component.innovations)] = self._like(
                    component.name, component.dims, innovations
                )
            variables[component.drift] = self._like(component.drift, dims, drift)
            variables[component.name] = self._like(component.name, component.dims, self.sparse_paths)
        return xr.Dataset(variables)

    def _innovations(self, deviations: Floats, drift: Floats) -> Floats:
        """Those from which the graph makes these paths."""
        component, out = self.component, np.empty(deviations.shape)
        log_psi = self._flat((component.parameters or {})["log_psi"], component.dims).reshape(out.shape)
        variance = np.exp(log_psi[:, self.order])
        variance[:, 0] += component.initial_variance
        steps = np.diff(deviations[:, self.order], axis=1, prepend=0.0)
        out[:, self.order] = steps / np.where(steps == 0, 1.0, drift[:, None] * np.sqrt(variance))
        return out

    def loss(self) -> float:
        """As for the builders' models, with the inverse information for the error variance."""
        chains, draws = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        some = np.add.outer(draws * np.arange(chains), spaced(self.posterior, DRAWS)).ravel()
        dense, sparse = (
            np.array([np.einsum("rk,rk->r", self._x_in(s), paths[s, self.date]) for s in some])
            for paths in (self.paths, self.sparse_paths)
        )
        with np.errstate(divide="ignore"):
            variance = (1 / self.weights[some]).mean(axis=0) + dense.var(axis=0)
        return math.fsum(divergence(dense, sparse, variance, False)) / max(len(self.date), 1)


def sparse_components(
    idata: Result, posterior: xr.Dataset, components: list[Component], rule: Rule, cores: int
) -> tuple[xr.Dataset, Loss]:
    """The sparse variables. Each component is sparsified given the dense draws of the others."""
    regressions = [Regression(idata, posterior, component) for component in components]
    variables = xr.merge([regression.sparse(rule, cores) for regression in regressions], join="exact")
    names = [component.name for component in components]
    return variables, Loss(names, np.array([regression.loss() for regression in regressions]))


def made_consistent(
    sparse: xr.Dataset, posterior: xr.Dataset, components: list[Component], sparsified: list[str]
) -> xr.Dataset:
    """A point of the model's graph: its random variables give the sparse values, and nothing is stale."""
    for component in components:
        measures = [f"{component.name}_{measure}" for measure in ("weights", "regressors", "row")]
        sparse = sparse.drop_vars([*measures, *(f"{part}_norm" for part in component.parts)], errors="ignore")
        if component.level not in sparsified:
            continue
        sparse = sparse.drop_vars(component.dependents, errors="ignore")
        if component.proportional is None and "incomplete" in sparse:  # A builder's graph then refuses it.
            sparse["incomplete"] = xr.ones_like(sparse["incomplete"])
        for part, name in (component.proportional or {}).items():
            if name in posterior and sparse[part].shape == posterior[part].shape:
                sparse[name] = _in_proportion(posterior[name], sparse[part], posterior[part])
    return sparse


def _in_proportion(value: xr.DataArray, sparse: xr.DataArray, dense: xr.DataArray) -> xr.DataArray:
    ratio = (sparse / dense.where(sparse != 0)).fillna(0.0)
    # Without dims, PyMC names each variable's axes after it.
    own = [dim for dim in sorted(map(str, value.dims)) if dim not in ratio.dims]
    theirs = [dim for dim in sorted(map(str, ratio.dims)) if dim not in value.dims]
    return value * ratio.rename(dict(zip(theirs, own, strict=True)))
