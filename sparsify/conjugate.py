"""Sparsify the conjugate VAR, with the defaults of Hauzenberger, Huber and Onorante (2021)."""

import numpy as np
import xarray as xr

from ..models.kinds import Floats, Rng
from ..models.results.pooling import pooled
from .builder import BuilderRegressions, BuilderTarget
from .group import DENSE_PRECISION
from .regressions import Solver
from .rule import RegressionDraws, Rule, constant_columns
from .steps import Sparse
from .variance import check_normal_errors, redraw_precision


class ConjugateRegressions(BuilderRegressions):
    """All equations have the same columns and one weight for all dates, so they share a Gram matrix.

    A draw's scales of extreme dates divide the columns, so that its equations still share one.
    """

    def solver(self, rule: Rule) -> tuple[Solver, int]:
        level, X, count = self.parts[0], self.equations.X, len(self.labels)
        weights = np.ones((len(level), len(self.design.variables)))
        if rule.weighted:
            precision = pooled(self.posterior["precision"], "series", "series_2")
            weights = precision.diagonal(axis1=1, axis2=2) * self.design.y_scale**2
        scales, free = np.sqrt(self.equations.error_factors(self.posterior)), constant_columns(X)

        def solve(rows: slice, x: Floats) -> Floats:
            stacked = level[rows].reshape(-1, self.design.n_common)
            index = np.arange(stacked.size).reshape(stacked.shape) % count
            terms = RegressionDraws(index, x, weights[rows].reshape(-1, 1), stacked, free=free)
            return rule.solve(terms)[0].reshape(-1, count)

        def solver(rows: slice) -> Sparse:
            if not self.fit.has_error_scales:
                return Sparse(solve(rows, X), None)
            each = [solve(slice(s, s + 1), X / scales[s]) for s in range(rows.start, rows.stop)]
            return Sparse(np.vstack(each), None)

        return solver, count


class ConjugateTarget(BuilderTarget):
    regressions = ConjugateRegressions
    lagwise = True

    def is_weighted(self, asked: bool | None) -> bool:
        return bool(asked)

    def check_redraw(self) -> None:
        check_normal_errors(self.fit)

    def redrawn(self, sparse: xr.Dataset, rng: Rng, cores: int) -> xr.Dataset:
        precision = redraw_precision(self.equations, sparse, rng)
        return sparse.assign({"precision": precision, DENSE_PRECISION: precision})
