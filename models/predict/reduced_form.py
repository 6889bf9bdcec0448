"""The reduced form of any VAR, at any of its dates."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..compat import Result
from ..forms.system import System
from ..kinds import Floats, Label, Rows
from ..periods import locate, positions
from .arguments import check_memory
from .draws import Draws


class ChosenDates:
    """The fitted dates of a VAR that a ``time=`` argument asks for."""

    def __init__(self, idata: Result, group: str, time: Label) -> None:
        self.draws = Draws(idata, group)
        self.design = design = self.draws.design
        if design.kind != "var":
            raise ValueError("This needs a VAR, but the result is that of a regression.")
        self.several = True
        if isinstance(time, xr.DataArray):
            time = time.to_numpy()[()]
        if isinstance(time, str) and time == "all":
            self.positions = list(range(len(design.time)))
        elif isinstance(time, slice):
            first = 0 if time.start is None else positions(design.dates, time.start, "time")[0]
            last = self.draws.last if time.stop is None else positions(design.dates, time.stop, "time")[-1]
            self.positions = list(range(first, last + 1, time.step or 1))
        elif np.ndim(time):
            self.positions = [locate(design.dates, label, "time") for label in time]
        else:
            self.several = False
            self.positions = [self.draws.last if time is None else locate(design.dates, time, "time")]
        if not self.positions:
            raise ValueError(f"time={time!r} holds no date.")

    def allocate(self, *shape: int, advice: str) -> Floats:
        """An array (S, dates, ...) to fill."""
        check_memory((self.draws.count, len(self.positions), *shape), advice)
        return np.empty((self.draws.count, len(self.positions), *shape))

    def systems(self) -> Iterator[tuple[tuple[Rows, int], System]]:
        """Each batch of draws at each date, with its place in such an array."""
        for batch in self.draws.batches():
            for k, position in enumerate(self.positions):
                yield (batch.rows, k), batch.at(position)

    def label(self, values: np.ndarray, **coords: ArrayLike) -> xr.DataArray:
        """Label such an array; it has a time axis if several dates were asked for."""
        array = self.draws.label(values, time=self.design.time[self.positions], **coords)
        return array if self.several else array.isel(time=0)


def reduced_form(idata: Result, *, time: Label = None, group: str = "posterior") -> xr.Dataset:
    """Write every draw of a VAR as y_t = c + G x_t + A_1 y_{t-1} + ... + A_p y_{t-p} + e_t.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample` for a VAR of any form.
    time : date, list of dates, slice or "all", optional
        By default the last date. A period such as ``"2008Q4"`` serves as a date. Several dates add a
        ``time`` dimension.
    group : {"posterior", "posterior_sparse"}
        The draws to use.

    Returns
    -------
    xarray.Dataset
        For each chain and draw, in the user's units: ``lag_matrices`` (lag, variable, variable_2), the
        effect on ``variable`` of the lagged ``variable_2``; ``intercept`` (variable), zero in a model
        without one; ``covariance`` (variable, variable_2) of e_t; and, if the model has exogenous
        regressors, ``exog`` (variable, regressor).

    Examples
    --------
    >>> models.reduced_form(idata, time="2008Q4")["lag_matrices"].sel(lag=1).mean(["chain", "draw"])
    """
    dates = ChosenDates(idata, group, time)
    design, lag_columns = dates.design, dates.draws.lag_columns
    size, names = len(design.variables), design.variables
    both = dates.allocate(size, design.n_common + size, advice="Ask for fewer dates.")
    slopes, covariance = both[..., :-size], both[..., -size:]
    for place, system in dates.systems():
        slopes[place] = system.reduced_slopes()
        covariance[place] = system.impact @ system.impact.mT

    lag_matrices = slopes[..., lag_columns].reshape(*slopes.shape[:3], design.lags, size).swapaxes(2, 3)
    intercept = slopes[..., 0] if design.intercept else np.zeros(slopes.shape[:3])
    lags = np.arange(1, design.lags + 1)
    arrays = {
        "lag_matrices": dates.label(lag_matrices, lag=lags, variable=names, variable_2=names),
        "intercept": dates.label(intercept, variable=names),
        "covariance": dates.label(covariance, variable=names, variable_2=names),
    }
    if design.exog_names:
        exog = slopes[..., design.intercept : lag_columns.start]
        arrays["exog"] = dates.label(exog, variable=names, regressor=design.exog_names)
    return xr.Dataset(arrays)
