"""Cut a backtest into the series that scores and tests are computed from."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..predict.arguments import choose
from .origin import DIMS
from .plan import JOINT

LOSSES = ("squared_error", "absolute_error", "crps", "log_score")

Benchmark = str | Mapping[str, str]


class Cell(NamedTuple):
    """One horizon and variable: a column a model, and a row for each origin at which all have a value."""

    horizon: int
    variable: str
    values: pd.DataFrame
    overlap: int
    """How many neighbours on each side share some of a forecast's errors."""


def check_backtest(result: Any) -> list[str]:
    """Refuse anything but a backtest, and return its models."""
    if not isinstance(result, xr.Dataset) or not {*DIMS, "observed", "target"} <= set(result.variables):
        raise TypeError(f"Expected the Dataset that models.backtest returns, got {type(result).__name__}.")
    for dim in ("model", "origin", "horizon", "variable"):
        if dim not in result.dims:
            raise ValueError(f"The backtest has lost its dimension {dim!r}. Select with a list: {dim}=[...].")
    if "model" in result["observed"].dims:
        raise ValueError("Join backtests with xr.concat([...], 'model', data_vars='minimal').")
    if result.indexes["model"].has_duplicates:
        raise ValueError("The backtest has two models of one name. Rename one with assign_coords.")
    return [str(name) for name in result["model"].to_numpy()]


def benchmarks(result: xr.Dataset, benchmark: Benchmark) -> dict[str, str]:
    """The benchmark of each model that has one."""
    models = check_backtest(result)
    pairs = dict(benchmark) if isinstance(benchmark, Mapping) else dict.fromkeys(models, benchmark)
    choose(list({*pairs, *pairs.values()}), models, "benchmark")
    return pairs


def with_joint(result: xr.Dataset) -> xr.DataArray:
    """The log scores, with the joint one as a further variable if there are several."""
    if result.sizes["variable"] == 1:
        return result["log_score"]
    joint = result["joint_log_score"].expand_dims(variable=[JOINT])
    return xr.concat([result["log_score"], joint], "variable")


def losses(result: xr.Dataset, loss: str) -> xr.DataArray:
    """Each forecast's loss; smaller is better."""
    check_backtest(result)
    if loss not in LOSSES:
        raise ValueError(f"loss must be one of {LOSSES}, got {loss!r}.")
    if loss == "log_score":
        return -with_joint(result)
    errors = result["forecast_mean"] - result["observed"]
    return {"squared_error": errors**2, "absolute_error": abs(errors), "crps": result["crps"]}[loss]


def cells(result: xr.Dataset, values: xr.DataArray) -> Iterator[Cell]:
    """Split an array on (model, origin, horizon, variable)."""
    origins = result["origin"].to_numpy()
    for horizon in values["horizon"].to_numpy():
        targets = result["target"].sel(horizon=horizon).to_numpy()
        overlap = int((np.searchsorted(origins, targets) - np.arange(len(origins))).max()) - 1
        for variable in values["variable"].to_numpy():
            series = values.sel(horizon=horizon, variable=variable).transpose("origin", "model")
            yield Cell(int(horizon), str(variable), pd.DataFrame(series.to_pandas()).dropna(), overlap)


def warn_of_failures(result: xr.Dataset) -> None:
    """Say so when failed fits shorten the sample on which the models are compared."""
    failed = result["explosive_share"].isnull().any("model")
    if failed.any():
        warnings.warn(
            f"{int(failed.sum())} of {failed.size} origins are left out for every model, because a fit "
            "failed there. See the backtest's 'failure'.",
            stacklevel=3,
        )


def table(rows: Mapping[tuple[int, str, str], Mapping[str, Any]]) -> pd.DataFrame:
    """A frame indexed by horizon, variable and model, whose order of rows is also the sorted one."""
    if not rows:
        raise ValueError("There is nothing to compare: the backtest needs a model besides the benchmark.")
    factors = [pd.factorize(pd.Index(level)) for level in zip(*rows, strict=True)]
    index = pd.MultiIndex(
        levels=[labels for _, labels in factors],
        codes=[codes for codes, _ in factors],
        names=["horizon", "variable", "model"],
    )
    return pd.DataFrame(list(rows.values()), index)


def log_scores(
    result: xr.Dataset, horizon: int | None, variable: str | None
) -> tuple[pd.DataFrame, pd.Index]:
    """Log scores (origin, model) at one horizon, by default the shortest, and the dates they are for."""
    check_backtest(result)
    horizons = result["horizon"].to_numpy().tolist()
    if horizon is not None and horizon not in horizons:
        raise ValueError(f"horizon must be one of the backtest's, {horizons}; got {horizon!r}.")
    at = result.sel(horizon=min(horizons) if horizon is None else horizon)
    if variable is None or variable == JOINT:
        values = at["joint_log_score"]
    else:
        choose(variable, [str(name) for name in result["variable"].to_numpy()], "variable")
        values = at["log_score"].sel(variable=variable)
    frame = pd.DataFrame(values.transpose("origin", "model").to_pandas())
    return frame, pd.Index(at["target"].to_numpy(), name="time")
