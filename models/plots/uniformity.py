"""Probability integral transforms against the uniform distribution."""

import numpy as np
import xarray as xr
from scipy.stats import kstwo

from ..kinds import Floats
from ..predict.arguments import choose
from .canvas import BLUE, Artist, Axes, Figure, Names, by_variable, legend, panels, zero_line


def excess(ax: Axes, values: Floats, **style: object) -> Artist:
    """Draw their distribution function less the uniform one."""
    u = np.r_[0, np.sort(values).repeat(2), 1]
    ax.set_xlim(0, 1)
    return ax.plot(u, np.arange(len(values) + 1).repeat(2) / len(values) - u, **style)[0]


def uniform_band(ax: Axes, count: int) -> Artist:
    """Kolmogorov and Smirnov's, of 95%."""
    limit = kstwo.ppf(0.95, count)
    return ax.axhspan(-limit, limit, color="0.92", zorder=0)


def loo_pits(values: xr.DataArray, *, variables: Names = None) -> Figure:
    """The distribution function of leave-one-out PITs, less the uniform one.

    A calibrated model stays near zero. A line that dips and then rises shows distributions that are too
    wide, and the reverse too narrow. The band assumes independent values, which these are only roughly.

    Parameters
    ----------
    values : xarray.DataArray
        What `models.loo_pit` returns.
    variables : str or list of str, optional
        By default all.

    Examples
    --------
    >>> models.plots.loo_pits(models.loo_pit(idata))
    """
    if not isinstance(values, xr.DataArray) or len(set(values.dims) - {"variable"}) != 1:
        raise TypeError("Pass the array that models.loo_pit(idata) returns.")
    values = by_variable(values)
    values = values.isel(variable=choose(variables, values["variable"].to_numpy().tolist(), "variables"))
    picture, axes = panels(values["variable"].to_numpy().tolist(), sharey=True)
    for ax, own in zip(axes, values.transpose("variable", ...).to_numpy(), strict=True):
        own = own[~np.isnan(own)]  # A missing response has no PIT.
        entries = {"left out": excess(ax, own, color=BLUE), "95% band": uniform_band(ax, len(own))}
        zero_line(ax)
    picture.suptitle("Leave-one-out PITs: distribution function less the uniform")
    legend(picture, entries)
    return picture
