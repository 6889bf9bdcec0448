"""One table of a fit."""

import warnings
from numbers import Real
from typing import Any

import pandas as pd
import xarray as xr

from ..compat import Result, get_group
from ..periods import locate
from ..results.components import coefficient_draws, is_own, sparse_coefficients
from ..results.labels import check_format

DRAWS = ("chain", "draw")


def summary(
    idata: Result,
    *,
    time: Any = None,
    interval: float = 0.9,
    group: str = "posterior",
    probabilities: bool = True,
) -> pd.DataFrame:
    """Estimate, interval, and the probabilities of zero, constant and drifting, for each coefficient.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`.
    time : date, optional
        The date of the estimates of a TVP model, such as ``"2008Q4"``. By default the last.
    interval : float
        The probability of the equal-tailed interval.
    group : {"posterior", "posterior_sparse"}
        The draws for the estimate and the interval.
    probabilities : bool
        Whether to add the probabilities, which are shares of the sparse draws.

    Returns
    -------
    pandas.DataFrame
        ``estimate`` (the median), ``lower`` and ``upper`` in the user's units; ``p_zero`` (neither a
        constant part nor drift), ``p_constant`` (a constant part alone) and ``p_drifting``, which sum to
        one. Under ``own_lag_mean``, zero stands for the column ``prior_mean``. An intercept is zero on
        standardised data, where the fit passes through the means. Where your own model has several
        components, a row is named like ``path[inflation]``.

    Examples
    --------
    >>> models.summary(sparsify.savs(idata)).query("p_zero < 0.5")
    """
    constant = get_group(idata, "constant_data")
    check_format(constant.attrs, "The result")
    tables, sparse = [], sparse_coefficients(idata)
    for draws, zeros in zip(coefficient_draws(idata, group), sparse, strict=True):
        beta = draws["beta"]
        if not is_own(idata):
            beta = _at(beta, constant.indexes["time"].sort_values(), time)
        elif "time" in beta.dims:
            beta = _at(beta, beta.indexes["time"], time)
        lower, estimate, upper = quantiles(beta, interval)
        columns = {"estimate": estimate, "lower": lower, "upper": upper}
        if probabilities and zeros is not None:
            level = zeros["beta0"] != 0
            drift = zeros["sqrt_theta"] != 0 if "sqrt_theta" in zeros else xr.zeros_like(level)
            classes = {"p_zero": ~level & ~drift, "p_constant": level & ~drift, "p_drifting": drift}
            columns |= {name: chosen.mean(DRAWS) for name, chosen in classes.items()}
            if "prior_mean" in constant:
                columns["prior_mean"] = constant["prior_mean"]
        labels = beta.indexes["coefficient"]
        tables.append(
            pd.DataFrame({name: c.sel(coefficient=labels).to_series() for name, c in columns.items()})
        )
    if probabilities and all(zeros is None for zeros in sparse):
        warnings.warn(
            "The probabilities of zero, constant and drifting need sparse draws. Call sparsify.savs(idata) "
            "first, or pass probabilities=False.",
            stacklevel=2,
        )
    return pd.concat(tables)


def _at(beta: xr.DataArray, dates: pd.Index, time: Any) -> xr.DataArray:
    position = -1 if time is None else locate(dates, time, "time")
    if "time" not in beta.dims:
        return beta
    if dates[position] not in beta.indexes["time"]:
        raise ValueError(f"The result has no draws for time={time!r}. Sample with keep_paths=True.")
    return beta.sel(time=dates[position])


def quantiles(draws: xr.DataArray, interval: float) -> xr.DataArray:
    """Lower end, median and upper end over chains and draws, along a new first dim."""
    if not isinstance(interval, Real) or not 0 < interval < 1:
        raise ValueError(f"interval must be a probability between 0 and 1, such as 0.9; got {interval!r}.")
    return draws.quantile([(1 - interval) / 2, 0.5, (1 + interval) / 2], DRAWS, skipna=False)
