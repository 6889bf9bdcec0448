"""One table of a fit."""

from numbers import Real
from typing import Literal

import pandas as pd
import xarray as xr

from ..calendars import with_calendar
from ..compat import Result
from ..kinds import Label
from ..notices import IncompleteWarning, warn
from ..periods import locate
from ..results.reader import Reader
from ..results.reading import read

DRAWS = ("chain", "draw")
_CORNERS = {"sparse": "zero = negligible", "exact": "zero = exactly 0"}


def summary(
    idata: Result,
    *,
    time: Label = None,
    interval: float = 0.9,
    group: str = "posterior",
    probabilities: bool | Literal["exact", "sparse"] = True,
) -> pd.DataFrame:
    """Estimate, interval, and the probabilities of zero, constant and drifting, for each coefficient.

    The probabilities are of one of two kinds. Those of sparse draws give the chance that a term is
    *negligible*, which is not the chance that it is zero: small terms count too. A fit under `SpikeAndSlab`
    also has *exact* posterior probabilities that a term is zero, which need no sparsification.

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
    probabilities : bool, "sparse" or "exact"
        Which kind to add, if any. True takes those of the sparse draws if the result has them, and otherwise
        the exact ones of a `SpikeAndSlab` fit.

    Returns
    -------
    pandas.DataFrame
        ``estimate`` (the median), ``lower`` and ``upper`` in the user's units; ``p_zero`` (neither a
        constant part nor drift), ``p_constant`` (a constant part alone) and ``p_drifting``, which sum to
        one. Under ``own_lag_mean``, zero stands for the column ``prior_mean``. An intercept is zero on
        standardised data, where the fit passes through the means. Where your own model has several
        components, a row is named like ``path[inflation]``. The table's top left corner says which kind of
        probabilities it holds, and so does ``attrs["probabilities"]``.

    Examples
    --------
    >>> models.summary(sparsify.savs(idata)).query("p_zero < 0.5")
    >>> models.summary(models.sample(models.regression(y, X, prior=models.SpikeAndSlab())))
    """
    fit = read(idata)
    kind, counted = _draws_with_zeros(fit, probabilities)
    tables = []
    for coefficients, zeros in zip(fit.required_coefficients(), counted, strict=True):
        beta = coefficients.draws(group)["beta"]
        if coefficients.time:
            beta = _at(beta, coefficients.dates(), time, fit.calendar)
        lower, estimate, upper = quantiles(beta, interval)
        columns = {"estimate": estimate, "lower": lower, "upper": upper}
        if zeros is not None:
            columns |= _class_probabilities(zeros)
        labels = beta.indexes["coefficient"]
        tables.append(
            pd.DataFrame({name: c.sel(coefficient=labels).to_series() for name, c in columns.items()})
        )
    table = pd.concat(tables)
    if kind:
        table.columns.name, table.attrs["probabilities"] = _CORNERS[kind], kind
        if fit.prior_mean is not None:
            table["prior_mean"] = fit.prior_mean
    elif probabilities:
        warn(
            IncompleteWarning,
            "The probabilities that a term is negligible, constant or drifting need sparse draws. Call "
            "sparsify.savs(idata) first, or pass probabilities=False.",
        )
    return table


def _class_probabilities(draws: xr.Dataset) -> dict[str, xr.DataArray]:
    level = draws["beta0"] != 0
    drift = draws["sqrt_theta"] != 0 if "sqrt_theta" in draws else xr.zeros_like(level)
    classes = {"p_zero": ~level & ~drift, "p_constant": level & ~drift, "p_drifting": drift}
    return {name: chosen.mean(DRAWS) for name, chosen in classes.items()}


def _draws_with_zeros(fit: Reader, asked: bool | str) -> tuple[str | None, list[xr.Dataset | None]]:
    """The kind of probabilities, if any, and the draws of each set of coefficients whose zeros give them."""
    if isinstance(asked, str) and asked not in _CORNERS:
        raise ValueError(f"probabilities must be True, False, 'sparse' or 'exact'; got {asked!r}.")
    if not asked:
        return None, [None] * len(fit.coefficients)
    sparse = [coefficients.sparse_draws() for coefficients in fit.coefficients]
    if asked != "exact" and any(draws is not None for draws in sparse):
        return "sparse", sparse
    if asked == "sparse":
        raise ValueError("probabilities='sparse' needs sparse draws. Call sparsify.project(idata) first.")
    exact = [coefficients.exact_draws() for coefficients in fit.coefficients]
    if any(draws is not None for draws in exact):
        return "exact", exact
    if asked == "exact":
        raise ValueError(
            "probabilities='exact' needs a fit under models.SpikeAndSlab. Under the other priors, NMIG and "
            "SSVS too, no term is exactly zero. sparsify.project gives the chance that a term is negligible."
        )
    return None, exact


def _at(beta: xr.DataArray, dates: pd.Index, time: Label, calendar: str) -> xr.DataArray:
    position = -1 if time is None else locate(with_calendar(dates, calendar), time, "time")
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
