"""Apply a rule to a set of coefficients, of a builder's model or of a user's, and rebuild their paths."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from ..models.kinds import Flags, Floats, Integers
from ..models.results.pooling import like, pooled
from ..models.results.reader import CoefficientSet
from .checks import check_finite
from .chunks import for_chunks
from .rule import Absorb, RegressionDraws, Rule, absorb_nothing
from .steps import Sparse, solve_in_steps


class WeightedColumns(NamedTuple):
    """The regression of the coefficients in `span`. The other fields are as in `RegressionDraws`."""

    span: slice
    x: Floats
    weights: Floats
    free: Flags | bool = False
    absorb: Absorb = absorb_nothing


ColumnReader: TypeAlias = Callable[[slice, Floats], Iterator[WeightedColumns]]
"""For some draws and their `standard_paths`. The spans must cover the coefficients in order."""

Solver: TypeAlias = Callable[[slice], Sparse]
"""For some draws."""


class Regressions(ABC):
    """A set of coefficients as plain arrays, of S draws, T dates and n coefficients."""

    date: Integers
    """The number of the date to which each row of a regression belongs."""
    elements: int
    """The size of one draw's regressions, which bounds how many are solved at a time."""
    unit: Floats | float = 1.0
    groups: Integers | None = None
    positive = False

    def __init__(self, coefficients: CoefficientSet, posterior: xr.Dataset) -> None:
        self.coefficients, self.posterior = coefficients, posterior
        self.labels = coefficients.labels(posterior)
        self.path_dims = [coefficients.time, *coefficients.dims] if coefficients.time else coefficients.dims
        self.parts = [self._by_coefficient(name) for name in coefficients.parts]
        self.paths = self.as_paths(posterior[coefficients.path])

    def _by_coefficient(self, name: str) -> Floats:
        if name not in self.posterior:
            raise ValueError(f"The posterior lacks {name}. Pass the result of models.sample unchanged.")
        values = pooled(self.posterior[name], *self.coefficients.dims).reshape(-1, len(self.labels))
        check_finite(values, name)
        return values

    def as_paths(self, variable: xr.DataArray) -> Floats:
        """A variable on the dims of the paths or of the levels, as (S, T or 1, n)."""
        values = pooled(variable, *self.path_dims)
        return values.reshape(len(values), -1, len(self.labels))

    @abstractmethod
    def columns(self, rule: Rule) -> ColumnReader:
        """Refuse a result that lacks what the rule needs."""

    def standard_paths(self, rows: slice) -> Floats:
        """Of some draws, on the scale of the levels and drifts."""
        return self.paths[rows]

    def write_paths(self, rows: slice, found: Sparse, out: Floats) -> None:
        """Put the sparse paths of some draws in `out`, on the scale of the result's paths."""
        out[:] = self.sparse_paths(rows, found)

    def sparse_paths(self, rows: slice, found: Sparse) -> Floats:
        """On the scale of the levels and drifts."""
        if found.path is not None:
            return found.path
        if found.ratio is None:
            return found.level[:, None]
        deviations = self.standard_paths(rows) - self.parts[0][rows, None]
        return found.level[:, None] + found.ratio[:, None] * deviations

    def sparse(self, rule: Rule, cores: int) -> dict[str, xr.DataArray]:
        """The sparse variables: the level, any drift and breaks, and the path."""
        own, rule = self.coefficients, rule.for_coefficients(self.labels, self.unit)
        solver, elements = self.solver(rule)
        parts, paths = [np.empty(part.shape) for part in self.parts], np.empty(self.paths.shape)
        breaks = np.empty(paths.shape if own.breaks else 0, bool)

        def work(rows: slice) -> None:
            found = solver(rows)
            parts[0][rows] = found.level
            if found.ratio is not None:
                parts[1][rows] = np.where(found.ratio == 0, 0.0, found.ratio * self.parts[1][rows])
            if found.breaks is not None:
                breaks[rows] = found.breaks
            self.write_paths(rows, found, paths[rows])

        for_chunks(work, len(paths), elements * rule.effort, cores)
        pairs = zip(own.parts, parts, strict=True)
        variables = {name: like(self.posterior[name], values, *own.dims) for name, values in pairs}
        if own.breaks:
            variables[own.breaks] = self.like_paths(breaks)
        return variables | {own.path: self.like_paths(paths)}

    def like_paths(self, values: Floats | Flags) -> xr.DataArray:
        return like(self.posterior[self.coefficients.path], values, *self.path_dims)

    def solver(self, rule: Rule) -> tuple[Solver, int]:
        """With the number of elements that it handles for each draw."""
        if rule.needs_columns or self.coefficients.breaks:
            return self._by_columns(rule), self.elements
        # The sampler kept the weighted column norms, so this needs no paths.
        norms = [self._by_coefficient(f"{name}_norm") for name in self.coefficients.parts]
        level, ratio = rule.solve_by_norms(self.parts, norms)
        return lambda rows: Sparse(level[rows], None if ratio is None else ratio[rows]), self.paths[0].size

    def _by_columns(self, rule: Rule) -> Solver:
        read_columns = self.columns(rule)

        def solve(rows: slice, path: Floats, columns: WeightedColumns) -> Sparse:
            span, path = columns.span, path[:, :, columns.span]
            terms = RegressionDraws(
                span,
                columns.x,
                columns.weights,
                self.parts[0][rows, span],
                free=columns.free,
                absorb=columns.absorb,
                groups=self.groups,
                positive=self.positive,
            )
            if self.coefficients.drift:
                terms = terms._replace(drift=self.parts[1][rows, span], path=path[:, self.date])
            if self.coefficients.breaks:
                return solve_in_steps(rule, terms, path, self.date)
            return Sparse(*rule.solve(terms))

        def solver(rows: slice) -> Sparse:
            path = self.standard_paths(rows)
            return Sparse.joined([solve(rows, path, columns) for columns in read_columns(rows, path)])

        return solver
