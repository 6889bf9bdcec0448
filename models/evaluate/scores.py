"""Average and cumulative scores of a backtest."""

from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from .explosions import warn_of_explosions
from .tables import (
    Benchmark,
    at_horizon,
    benchmarks,
    by_origin,
    cells,
    compared,
    labels,
    log_scores,
    losses,
    read_backtest,
    table,
    targets,
    warn_of_failures,
)


def scores(result: xr.Dataset, *, benchmark: Benchmark | None = None) -> pd.DataFrame:
    """Average each model's scores over the origins at which every model has one.

    Parameters
    ----------
    result : xarray.Dataset
        What `backtest` returns, or a selection from it, in any order.
    benchmark : str or dict, optional
        A model's name, or a dict that gives some models a benchmark each. RMSE and CRPS then become
        ratios (below 1 is better) and the log score a difference (above 0 is better).

    Returns
    -------
    pandas.DataFrame
        Indexed by horizon, variable and model: ``rmse`` of the predictive mean, ``log_score`` (the
        average log predictive likelihood), ``crps``, and the number of ``origins``. The variable
        ``"joint"`` holds the log score of all variables together. It is absent after a selection of
        variables, since the score would be that of the others too.

    Examples
    --------
    >>> models.scores(result, benchmark="horseshoe")["rmse"].unstack("variable")
    """
    result = read_backtest(result)
    models = labels(result, "model")
    pairs = None if benchmark is None else benchmarks(result, benchmark)
    warn_of_failures(result)
    rows: dict[tuple[int, str, str], dict[str, float]] = defaultdict(dict)
    each = {loss: losses(result, loss) for loss in ("log_score", "squared_error", "crps")}
    warn_of_explosions(compared(result, pairs) if pairs else result, each)
    for column, own in zip(("log_score", "rmse", "crps"), each.values(), strict=True):
        for horizon, variable, values, _ in cells(result, own):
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
        By default the shortest from 1 on.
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
    result = at_horizon(read_backtest(result), horizon)
    pairs = benchmarks(result, benchmark)
    chosen = log_scores(result, variable)
    warn_of_failures(result)
    warn_of_explosions(compared(result, pairs), {"log_score": chosen})
    values = by_origin(chosen).set_axis(targets(result)).dropna()
    return (values[list(pairs)] - values[list(pairs.values())].to_numpy()).cumsum()
