"""One table of a fit."""

import json
import warnings
from numbers import Real
from typing import Any

import pandas as pd
import xarray as xr

from ..compat import Result, get_group, group_names
from ..results.labels import check_format
from .arguments import locate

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
        Whether to add the probabilities, which are shares of the draws of ``sparsify.savs``.

    Returns
    -------
    pandas.DataFrame
        ``estimate`` (the median), ``lower`` and ``upper`` in the user's units; ``p_zero`` (neither a
        constant part nor drift), ``p_constant`` (a constant part alone) and ``p_drifting``, which sum to
        one. An intercept is zero on standardised data, where the fit passes through the means.

    Examples
    --------
    >>> models.summary(sparsify.savs(idata)).query("p_zero < 0.5")
    """
    constant = get_group(idata, "constant_data")
    check_format(constant.attrs, "The result")
    dates = constant.indexes["time"].sort_values()
    beta = get_group(idata, group)["beta"]
    position = -1 if time is None else locate(dates, time, "time")
    if "time" in beta.dims:
        if dates[position] not in beta.indexes["time"]:
            raise ValueError(f"The result has no draws for time={time!r}. Sample with keep_paths=True.")
        beta = beta.sel(time=dates[position])
    lower, estimate, upper = quantiles(beta, interval)
    columns = {"estimate": estimate, "lower": lower, "upper": upper}
    if probabilities and (sparse := sparse_coefficients(idata)) is not None:
        level = sparse["beta0"] != 0
        drift = sparse["sqrt_theta"] != 0 if "sqrt_theta" in sparse else xr.zeros_like(level)
        classes = {"p_zero": ~level & ~drift, "p_constant": level & ~drift, "p_drifting": drift}
        columns |= {name: draws.mean(DRAWS) for name, draws in classes.items()}
    elif probabilities:
        warnings.warn(
            "The probabilities of zero, constant and drifting need sparse draws. Call sparsify.savs(idata) "
            "first, or pass probabilities=False.",
            stacklevel=2,
        )
    labels = beta.indexes["coefficient"]
    return pd.DataFrame(
        {name: column.sel(coefficient=labels).to_series() for name, column in columns.items()}
    )


def quantiles(draws: xr.DataArray, interval: float) -> xr.DataArray:
    """Lower end, median and upper end over chains and draws, along a new first dim."""
    if not isinstance(interval, Real) or not 0 < interval < 1:
        raise ValueError(f"interval must be a probability between 0 and 1, such as 0.9; got {interval!r}.")
    return draws.quantile([(1 - interval) / 2, 0.5, (1 + interval) / 2], DRAWS, skipna=False)


def sparse_coefficients(idata: Result) -> xr.Dataset | None:
    """The sparse group, unless there is none or only a precision matrix was sparsified."""
    if "posterior_sparse" not in group_names(idata):
        return None
    sparse = get_group(idata, "posterior_sparse")
    return sparse if "beta0" in json.loads(sparse.attrs.get("sparsified", "[]")) else None
