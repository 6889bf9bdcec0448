"""Tests of equal predictive accuracy."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr

from ..data.design import Floats
from ..predict.arguments import whole_number
from .tables import Benchmark, Cell, benchmarks, cells, check_backtest, losses, table, warn_of_failures

_FEWEST = 5


def diebold_mariano(
    result: xr.Dataset, benchmark: Benchmark, *, loss: str = "squared_error", lags: int | None = None
) -> pd.DataFrame:
    """Test that each model has its benchmark's expected loss (Diebold and Mariano, 1995).

    The variance sums the autocovariances up to the overlap of neighbouring forecasts, with Bartlett's
    weights if the plain sum is not positive. The statistic has the small-sample correction of Harvey,
    Leybourne and Newbold (1997), and is referred to Student's t.

    Parameters
    ----------
    result : xarray.Dataset
        What `backtest` returns.
    benchmark : str or dict
        As in `scores`.
    loss : {"squared_error", "absolute_error", "crps", "log_score"}
        The loss of a forecast; that of the log score is its negative.
    lags : int, optional
        The number of autocovariances. By default h - 1 at horizon h, fewer if origins are skipped.

    Returns
    -------
    pandas.DataFrame
        Indexed by horizon, variable and model: the mean ``difference`` in loss (below 0 is better), the
        ``statistic``, its two-sided ``p_value``, and the number of ``origins``.

    Examples
    --------
    >>> models.diebold_mariano(result, "horseshoe")
    """
    values = losses(result, loss)
    warn_of_failures(result)
    return _equal_means(result, values, benchmark, lags)


def amisano_giacomini(
    result: xr.Dataset, benchmark: Benchmark, *, weights: xr.DataArray | None = None, lags: int | None = None
) -> pd.DataFrame:
    """Test that each model has its benchmark's expected log score (Amisano and Giacomini, 2007).

    Parameters
    ----------
    result, benchmark, lags
        As in `diebold_mariano`, whose variance and reference distribution are used.
    weights : xarray.DataArray, optional
        Non-negative weights on some of origin, horizon and variable, such as a function of
        ``result["observed"]`` that stresses the tails. By default equal.

    Returns
    -------
    pandas.DataFrame
        As `diebold_mariano`, but a ``difference`` in log score, so above 0 is better.

    Examples
    --------
    >>> models.amisano_giacomini(result, "horseshoe")
    """
    values = -losses(result, "log_score")
    if weights is not None:
        if not isinstance(weights, xr.DataArray) or set(weights.dims) - {"origin", "horizon", "variable"}:
            raise TypeError("weights must be a DataArray on some of origin, horizon and variable.")
        if (weights < 0).any():
            raise ValueError("weights must not be negative.")
        values = values * weights
    warn_of_failures(result)
    return _equal_means(result, values, benchmark, lags)


def _equal_means(
    result: xr.Dataset, values: xr.DataArray, benchmark: Benchmark, lags: int | None
) -> pd.DataFrame:
    pairs = {model: other for model, other in benchmarks(result, benchmark).items() if model != other}
    rows = {}
    for cell in cells(result, values):
        used = cell.overlap if lags is None else whole_number(lags, "lags", 0)
        count = enough_origins(cell, used + 2)
        for model, other in pairs.items():
            difference = (cell.values[model] - cell.values[other]).to_numpy()
            variance = long_run_variance(difference, used, bartlett=False)
            if variance <= 0:
                variance = long_run_variance(difference, used, bartlett=True)
            correction = (count - used - 1) * (count - used) / count**2
            with np.errstate(divide="ignore", invalid="ignore"):
                statistic = difference.mean() * np.sqrt(correction * count) / np.sqrt(variance)
            statistic = statistic if difference.any() else 0.0
            rows[cell.horizon, cell.variable, model] = {
                "difference": difference.mean(),
                "statistic": statistic,
                "p_value": 2 * stdtr(count - 1, -abs(statistic)),
                "origins": count,
            }
    return table(rows)


def long_run_variance(series: Floats, lags: int, *, bartlett: bool) -> float:
    """The variance plus twice the autocovariances up to ``lags``."""
    centered = series - series.mean()
    total = centered @ centered
    for lag in range(1, lags + 1):
        total += 2 * (1 - bartlett * lag / (lags + 1)) * (centered[lag:] @ centered[:-lag])
    return float(total / len(series))


def enough_origins(cell: Cell, needed: int = 0) -> int:
    """The number of origins in a cell, if a test can use so few."""
    needed = max(needed, _FEWEST)
    if len(cell.values) < needed:
        raise ValueError(
            f"{cell.variable!r} has {len(cell.values)} scored origins at horizon {cell.horizon}, but the "
            f"test needs at least {needed}. Start the backtest earlier."
        )
    return len(cell.values)


def model_confidence_set(
    result: xr.Dataset,
    *,
    loss: str = "squared_error",
    size: float = 0.1,
    replications: int = 2000,
    block_size: int | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Find the models that cannot be told from the best (Hansen, Lunde and Nason, 2011).

    Parameters
    ----------
    result, loss
        As in `diebold_mariano`.
    size : float
        The set holds the best model with probability 1 - size, at least.
    replications : int
        Draws of the stationary bootstrap, on which the range statistic is computed by ``arch``.
    block_size : int, optional
        The bootstrap's mean block length; by default the square root of the number of origins.
    random_seed : int or Generator, optional
        Seed of the bootstrap.

    Returns
    -------
    pandas.DataFrame
        Indexed by horizon, variable and model: the mean ``loss``, the ``p_value``, and whether the model
        is ``included``.

    Examples
    --------
    >>> models.model_confidence_set(result, loss="log_score", size=0.25, random_seed=1)
    """
    from arch.bootstrap import MCS

    if len(check_backtest(result)) < 2:
        raise ValueError("A model confidence set needs a backtest of at least two models.")
    if not 0 < size < 1:
        raise ValueError(f"size must lie between 0 and 1, got {size!r}.")
    replications, rng = whole_number(replications, "replications"), np.random.default_rng(random_seed)
    block_size = None if block_size is None else whole_number(block_size, "block_size")
    warn_of_failures(result)
    rows: dict[Any, Any] = {}
    for cell in cells(result, losses(result, loss)):
        enough_origins(cell)
        # Models with identical losses have no variance between them; they enter once and share a verdict.
        distinct, which = np.unique(cell.values.to_numpy(), axis=1, return_inverse=True)
        p_values = np.ones(1)
        if distinct.shape[1] > 1:
            procedure = MCS(distinct, size, replications, block_size, seed=rng)
            procedure.compute()
            p_values = procedure.pvalues["Pvalue"].sort_index().to_numpy()
        for model, p_value in zip(cell.values, p_values[which.ravel()], strict=True):
            row = {"loss": cell.values[model].mean(), "p_value": p_value, "included": p_value > size}
            rows[cell.horizon, cell.variable, model] = row
    return table(rows)
