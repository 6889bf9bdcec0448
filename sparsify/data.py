"""A result's data on the scale that the prior saw, with any draws of a VAR's missing values."""

import numpy as np
import xarray as xr

from ..models.kinds import Floats

MISSING = "missing"


class Data:
    """From groups in the order fitted."""

    def __init__(
        self, constant: xr.Dataset, observed: xr.Dataset, posterior: xr.Dataset, first_lag: int, means: Floats
    ) -> None:
        self.constant, self.posterior, self.first_lag, self.means = constant, posterior, first_lag, means
        self.lags, self.X = int(constant.attrs["lags"]), constant["X"].transpose("time", "column").to_numpy()
        self.y = observed["y"].transpose("time", ...).to_numpy().reshape(len(self.X), -1)
        self.n_common = first_lag + self.lags * len(means)

    def typical(self) -> tuple[Floats, Floats]:
        """The responses (T, M) and columns (T, C)."""
        if not self.lags or not (np.isnan(self.X).any() or np.isnan(self.y).any()):
            return self._standardised(self.y, self.X)
        if MISSING not in self.posterior:
            raise ValueError(f"The posterior lacks {MISSING!r}. Pass the result of models.sample unchanged.")
        return self.completed(self.posterior[MISSING].mean(["chain", "draw"]).to_numpy())

    def completed(self, missing: Floats) -> tuple[Floats, Floats]:
        """The same for values (..., gaps), with their leading axes."""
        lags, lead = self.lags, missing.shape[:-1]
        presample = self.X[0, self.first_lag : self.n_common].reshape(lags, -1)[::-1]
        series = np.tile(np.vstack([presample, self.y]), (*lead, 1, 1))
        columns = self.constant.indexes["variable"].get_indexer(self.posterior["gap_variable"].to_numpy())
        series[..., lags + self.posterior["gap_row"].to_numpy(), columns] = missing
        if np.isnan(series).any():
            raise ValueError("The posterior lacks some of the missing values. Pass the whole result.")
        blocks = [series[..., lags - lag : lags - lag + len(self.y), :] for lag in [*range(1, lags + 1), 0]]
        X = np.concatenate([np.tile(self.X[:, : self.first_lag], (*lead, 1, 1)), *blocks], axis=-1)
        return self._standardised(blocks[-1], X[..., : self.X.shape[1]])

    def _standardised(self, y: Floats, X: Floats) -> tuple[Floats, Floats]:
        y_center, y_scale, x_center, x_scale = (
            np.atleast_1d(self.constant[name]) for name in ("y_center", "y_scale", "x_center", "x_scale")
        )
        y, X = (y - y_center) / y_scale, (X - x_center) / x_scale
        if self.means.any():  # The prior saw each variable less its mean times its first lag.
            lagged = slice(self.first_lag, self.first_lag + len(self.means))
            y -= self.means * X[..., lagged] * x_scale[lagged] / y_scale
            X[..., self.n_common :] = y[..., : X.shape[-1] - self.n_common]
        return y, X
