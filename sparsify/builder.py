"""Sparsify the coefficients of a builder's model, with one weighted regression for each equation."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..models.kinds import Floats, Read, Rng
from ..models.results.fit import Fit
from ..models.results.pooling import pooled
from .equations import Equations
from .group import carried_over, earlier_results
from .loss import coefficient_loss
from .median import median_model
from .regressions import ColumnReader, Regressions, WeightedColumns
from .rule import Rule
from .steps import Sparse
from .target import Sparsified, Target
from .threshold import Threshold
from .variance import check_redraw, with_redrawn_variance


class BuilderRegressions(Regressions):
    """The levels and drifts are on the standardised scale, and the paths in the user's units."""

    def __init__(self, equations: Equations, posterior: xr.Dataset) -> None:
        super().__init__(equations.fit.coefficients[0], posterior)
        self.equations, self.fit, self.design = equations, equations.fit, equations.design
        self.date, self.elements = np.arange(len(equations.X)), len(equations.X) * len(self.labels)

    def standard_paths(self, rows: slice) -> Floats:
        if not self.fit.drifting:
            return self.parts[0][rows, None]
        return self.design.to_standard_units(self.paths[rows])

    def write_paths(self, rows: slice, found: Sparse, out: Floats) -> None:
        design, ratio = self.design, found.ratio
        if ratio is None or found.path is not None or len(design.carried.lag0):
            out[:] = design.to_user_units(self.sparse_paths(rows, found))
            return
        # Unless terms at lag 0 enter those at lag 1, the map can be applied in the user's units directly.
        # That takes only two passes over the paths.
        beta = self.paths[rows]
        old, new = design.to_user_units(self.parts[0][rows]), design.to_user_units(found.level)
        np.multiply(beta, ratio[:, None], out=out)
        out += (new - ratio * old)[:, None]
        if design.intercept and design.standardize:
            # The user's intercept moves with every slope, and each slope has a ratio of its own.
            for span in design.equation_spans:
                share = ((ratio[:, [span.start]] - ratio[:, span]) * design.centers[span])[:, :, None]
                out[:, :, span.start] += (beta[:, :, span] @ share - old[:, None, span] @ share)[:, :, 0]

    def columns(self, rule: Rule) -> ColumnReader:
        purpose = rule.needs_columns or "savs"
        self.equations.check_whole(self.posterior["beta"], purpose)
        errors = self._error_draws(purpose) if rule.weighted else None
        factors = self.equations.error_factors(self.posterior)
        fixed, unshrunk = self.fit.restricted("fixed_at_zero"), self.fit.restricted("unshrunk")

        def read_columns(rows: slice, path: Floats) -> Iterator[WeightedColumns]:
            own = given_others = self.equations.observed[None].astype(float)
            if errors is not None:
                own, given_others = self._weights(lambda name: errors[name][rows], factors[rows], path)
            for span, x, weights in self._by_equation(rows, path, own, given_others):
                # Columns that are fixed at zero must not stand in for the terms that are dropped.
                kept = x * ~fixed[span] if fixed[span].any() else x
                yield WeightedColumns(span, kept, weights, unshrunk[span])

        return read_columns

    def _error_draws(self, purpose: str) -> dict[str, Floats]:
        """The form's error variables, checked to hold every date. A constant log variance keeps one date."""
        for name in self.fit.errors.paths:
            self.equations.check_whole(self.posterior[name], purpose)
        arrays = {}
        for name, dims in self.fit.form.error_variables().items():
            variable = self.posterior[name]
            if self.fit.law.changes:
                self.equations.check_whole(variable, purpose)
            else:
                variable = variable.isel(time=slice(1), missing_dims="ignore")
            arrays[name] = pooled(variable, *dims)
        return arrays

    def _weights(self, read: Read, factors: Floats, path: Floats) -> tuple[Floats, Floats]:
        """The precision (S, T, M) of each standardised error: alone, and given the others."""
        variance = np.exp(read("log_variance")) + self.fit.rounding
        own = self.equations.observed * self.design.y_scale**2 / (variance * factors)
        return own, self.fit.form.precision_given_others(self.design, read, path, variance, own)

    def _by_equation(
        self, rows: slice, path: Floats, own: Floats, given_others: Floats
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Coefficients on residuals change their own equation's error only, and form a regression apart."""
        y, X = self.equations.data(self.posterior, rows)
        on_residual = self.design.on_residual
        residuals = self.equations.reduced_residuals(y, X, path) if on_residual.any() else None
        for i, span in enumerate(self.design.equation_spans):
            count = int(on_residual[span].sum())
            middle = span.stop - count
            yield slice(span.start, middle), X[..., : middle - span.start], given_others[:, :, i]
            if count and residuals is not None:
                yield slice(middle, span.stop), residuals[:, :, :count], own[:, :, i]


class BuilderTarget(Target):
    regressions: type[BuilderRegressions] = BuilderRegressions

    def __init__(self, fit: Fit) -> None:
        self.idata, self.fit, self.equations = fit.idata, fit, Equations(fit)
        self.coefficients, self.has_breaks = fit.coefficients, bool(fit.coefficients[0].breaks)

    def sparsify(self, rule: Rule, cores: int, *, median: bool = False, rng: Rng | None = None) -> Sparsified:
        if rng is not None:
            self.check_redraw()
        posterior = median_model(self.equations) if median else self.equations.posterior
        variables = self.regressions(self.equations, posterior).sparse(rule, cores)
        sparse, written = carried_over(posterior).assign(variables), list(variables)
        if rng is not None:
            sparse = self.redrawn(sparse, rng, cores)
        earlier = earlier_results(self.idata, sparse, written)
        return Sparsified(sparse, written, earlier, coefficient_loss(self.equations, sparse, median))

    def check_redraw(self) -> None:
        """Refuse a model in which the error variance has no conditional distribution in closed form."""
        check_redraw(self.equations)

    def redrawn(self, sparse: xr.Dataset, rng: Rng, cores: int) -> xr.Dataset:
        """With the error variance drawn given the sparse coefficients."""
        return with_redrawn_variance(self.equations, sparse, rng, cores)

    def penalty_factors(self, lagwise: bool) -> Floats:
        factors = self._lagwise_factors() if lagwise else 1.0
        return np.where(self.fit.restricted("unshrunk"), 0.0, factors)

    def _lagwise_factors(self) -> Floats:
        """Equation 14 of Hauzenberger, Huber and Onorante (2021). Terms that it leaves out get 1."""
        design = self.fit.design
        if design.kind != "var":
            raise ValueError(
                "lagwise=True is for VARs. In a regression, give a penalty for each coefficient."
            )
        own = (design.column_index - design.first_lag) % len(design.variables) == design.equation_index
        factors = np.where(design.lag > 0, (design.lag - own) ** 2, 1.0)
        if design.intercept:
            factors[design.column_index == 0] = 0.0
        return factors

    def remedy(self, rule: Threshold) -> str:
        if rule.weighted and rule.converge:
            return "Divide penalty by 10."
        options = "converge=True" if rule.weighted else "weighted=True, converge=True"
        refit = "" if self.equations.has_all_dates else "sample with keep_paths=True and "
        return (
            "This is usual for series in levels, whose lags are nearly collinear. So that the surviving "
            f"coefficients make up for the dropped ones, {refit}pass {options} and a tenth of the penalty. "
            "Or use sparsify.project, which always refits them."
        )
