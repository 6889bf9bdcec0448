"""Average and cumulative scores of a backtest."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .tables import Benchmark, benchmarks, cells, check_backtest, log_scores, losses, table, warn_of_failures


def scores(result: xr.Dataset, *, benchmark: Benchmark | None = None) -> pd.DataFrame:
    """Average each model's scores over the origins at which every model has one.

    Parameters
    ----------
    result : xarray.Dataset
        What `backtest` returns, or a selection of its origins or models.
    benchmark : str or dict, optional
        A model's name, or a dict that gives some models a benchmark each. RMSE and CRPS then become
        ratios (below 1 is better) and the log score a difference (above 0 is better).

    Returns
    -------
    pandas.DataFrame
        Indexed by horizon, variable and model: ``rmse`` of the predictive mean, ``log_score`` (the
        average log predictive likelihood), ``crps``, and the number of ``origins``. The variable
        ``"joint"`` holds the log score of all variables together.

    Examples
    --------
    >>> models.scores(result, benchmark="horseshoe")["rmse"].unstack("variable")
    """
    models = check_backtest(result)
    pairs = None if benchmark is None else benchmarks(result, benchmark)
    warn_of_failures(result)
    rows: dict[tuple[int, str, str], dict[str, Any]] = defaultdict(dict)
    for column, loss in (("log_score", "log_score"), ("rmse", "squared_error"), ("crps", "crps")):
        for horizon, variable, values, _ in cells(result, losses(result, loss)):
            mean = values.mean()
            score = {"log_score": -mean, "rmse": np.sqrt(mean.abs()), "crps": mean}[column]
            for model in pairs or models:
                value = score[model]
                if pairs:
                    against = score[pairs[model]]
                    value = value - against if column == "log_score" else value / against
                rows[horizon, variable, model] |= {column: value, "origins": len(values)}
    return table(rows)[["rmse", "log_score", "crps", "origins"]]


def log_bayes_factors(
    result: xr.Dataset, benchmark: Benchmark, *, horizon: int | None = None, variable: str | None = None
) -> pd.DataFrame:
    """Cumulative log predictive Bayes factors over a benchmark.

    Parameters
    ----------
    result : xarray.Dataset
        What `backtest` returns.
    benchmark : str or dict
        As in `scores`.
    horizon : int, optional
        By default the shortest.
    variable : str, optional
        By default the joint density of all variables.

    Returns
    -------
    pandas.DataFrame
        A row for each date forecast, and a column a model. A rising line is beating its benchmark.

    Examples
    --------
    >>> models.log_bayes_factors(result, "horseshoe").plot()
    """
    pairs = benchmarks(result, benchmark)
    values, targets = log_scores(result, horizon, variable)
    warn_of_failures(result)
    values = values.set_axis(targets).dropna()
    return (values[list(pairs)] - values[list(pairs.values())].to_numpy()).cumsum()
