"""A builder's equations on the scale that the prior saw: T dates, M variables and n coefficients."""

import numpy as np
import xarray as xr

from ..models.components.gaps.labels import MISSING
from ..models.kinds import Floats
from ..models.results.description import DESCRIPTION
from ..models.results.fit import Fit
from ..models.results.labels import select
from ..models.results.missing import read_missing
from ..models.results.pooling import pooled
from .group import builders_part


class Equations:
    """The standardised data of a fit, and the part of its posterior that sparsifying reads or carries over.

    Where a VAR has missing values, `y` and `X` hold their posterior means. A regression's count as zero.
    """

    def __init__(self, fit: Fit) -> None:
        fit.check_all_dates("sparsifying")
        self.fit, self.design = fit, fit.design
        self.posterior = _with_fitted_dates(fit, builders_part(fit, fit.group("posterior")))
        typical = self.design
        if self.design.has_gaps:
            missing = read_missing(self.design, self.posterior)
            self.posterior = select(self.posterior, "gap", missing.indexes["gap"], "posterior")
            typical = self.design.completed(missing.mean(["chain", "draw"]).to_numpy())
        self.observed = ~np.isnan(typical.y)
        self.y, self.X = np.where(self.observed, typical.y_std, 0.0), typical.X_std

    def data(self, draws: xr.Dataset, rows: slice) -> tuple[Floats, Floats]:
        """`y` and `X` in some pooled draws, each with its own draw of any missing values."""
        if not self.design.has_gaps:
            return self.y, self.X
        completed = self.design.completed(pooled(draws[MISSING], "gap")[rows])
        return completed.y_std, completed.X_std

    @property
    def has_all_dates(self) -> bool:
        """Whether the coefficients and the error variances are known at every date."""
        changing = self.fit.law.changes or self.fit.drifting or self.fit.has_error_scales
        return not changing or self.posterior.sizes["time"] == len(self.X)

    def error_factors(self, draws: xr.Dataset) -> Floats:
        """What multiplies each error's variance: (draws, T or 1, M or 1)."""
        factors = self.fit.errors.fitted(lambda name: pooled(draws[name], "time", "series"))
        return np.broadcast_to(factors, (draws.sizes["chain"] * draws.sizes["draw"], *factors.shape[-2:]))

    def check_whole(self, variable: xr.DataArray, purpose: str) -> None:
        """Refuse a variable that changes over time and was kept for the last date only."""
        if variable.sizes.get("time", len(self.X)) == len(self.X):
            return
        remedy = " Or use the default rule of savs, which needs no paths."
        if self.fit.steps.has_scales:
            remedy = ""
        raise ValueError(
            f"{purpose} needs {variable.name} at every date, but the result has {variable.sizes['time']} of "
            f"{len(self.X)}. Sample with keep_paths=True (in a backtest, among sample_kwargs), and fewer "
            f"draws if memory is short.{remedy}"
        )

    def reduced_residuals(self, y: Floats, X: Floats, path: Floats) -> Floats:
        """``y_t - B_t x_t`` without the lag-0 terms: (draws, T, M) from paths (draws, T or 1, n)."""
        size = self.design.n_common
        common = path if X.shape[-1] == size else path[:, :, self.design.column_index < size]
        common, X = common.reshape(*path.shape[:2], -1, size), X[..., :size]
        # Constant coefficients take one matrix product for all dates, which is several times faster.
        return y - (X @ common[:, 0].mT if path.shape[1] == 1 else (common @ X[..., None])[..., 0])

    def errors(self, y: Floats, X: Floats, path: Floats) -> Floats:
        """The error of each equation, (draws, T, M)."""
        design, errors = self.design, self.reduced_residuals(y, X, path)
        current = errors.copy() if design.on_residual.any() else X[..., design.n_common :]
        for i, span in enumerate(design.equation_spans):
            lag0 = path[:, :, span][:, :, design.n_common :]
            errors[:, :, i] -= (lag0 * current[..., : lag0.shape[2]]).sum(axis=-1)
        return errors


def _with_fitted_dates(fit: Fit, posterior: xr.Dataset) -> xr.Dataset:
    """The draws must hold the dates of the data, or the last alone, as they do with ``keep_paths=False``."""
    if "time" not in posterior.indexes:
        return posterior
    select(fit.constant, "time", posterior.indexes["time"], DESCRIPTION)
    if posterior.indexes["time"].equals(fit.design.time[-1:]):
        return posterior
    return select(posterior, "time", fit.design.time, "posterior")
