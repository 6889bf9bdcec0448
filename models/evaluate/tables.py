"""Cut a backtest into the series that scores and tests are computed from."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..notices import IncompleteWarning, warn
from ..predict.arguments import choose
from .origin import DIMS

JOINT = "joint"
"""In a table of scores, the row of the variables taken together."""

LOSSES = ("squared_error", "absolute_error", "crps", "log_score")

_AXES = ("model", "origin", "horizon", "variable")
# What a Dataset from an earlier release may lack, and a variable with the same dimensions.
_ADDED = {"explosive_effect": "crps", "joint_size": "explosive_share"}
_NEEDED = (*(name for name in DIMS if name not in _ADDED), "observed", "target")

Benchmark = str | Mapping[str, str]


class Cell(NamedTuple):
    """One horizon and variable: a column a model, and a row for each origin at which all have a value."""

    horizon: int
    variable: str
    values: pd.DataFrame
    overlap: int
    """How many neighbours on each side share some of a forecast's errors."""


def read_backtest(result: object) -> xr.Dataset:
    """Refuse anything but a whole backtest, and put its dimensions, origins and horizons in order."""
    if not isinstance(result, xr.Dataset) or not set(_NEEDED) & set(result.variables):
        raise TypeError(f"Expected the Dataset that models.backtest returns, got {type(result).__name__}.")
    if absent := [name for name in _NEEDED if name not in result.variables]:
        raise TypeError(f"Expected the Dataset that models.backtest returns, but this one lacks {absent}.")
    for dim in _AXES:
        if dim not in result.dims:
            raise ValueError(f"The backtest has lost its dimension {dim!r}. Select with a list: {dim}=[...].")
        if dim not in result.indexes:
            raise ValueError(f"The backtest has lost the labels of {dim!r}. Restore them with assign_coords.")
        if (index := result.indexes[dim]).has_duplicates:
            raise ValueError(
                f"The backtest has two {dim}s of one name, {index[index.duplicated()][0]!r}. Drop one, or "
                "rename it with assign_coords."
            )
    if "released" in result.coords and "model" in result["released"].dims:
        raise ValueError("These backtests have different publication lags, so they cannot be compared.")
    if "model" in (*result["observed"].dims, *result["target"].dims):
        raise ValueError(
            "Join backtests of the same origins with xr.concat([...], 'model', data_vars='minimal')."
        )
    _check_complete(result)
    ordered = [dim for dim in ("origin", "horizon", "quantile") if dim in result.indexes]
    return _migrated(result).sortby(ordered).transpose(*_AXES, ...)


def _migrated(result: xr.Dataset) -> xr.Dataset:
    """With missing values for what an earlier release did not record."""
    return result.assign({name: np.nan * result[like] for name, like in _ADDED.items() if name not in result})


def _check_complete(result: xr.Dataset) -> None:
    """Refuse the holes that reindexing leaves, or joining backtests of other origins or variables."""
    advice = "Select the origins, horizons and variables that all backtests share before you join them."
    if not result["forecast_mean"].size or result["target"].isnull().any():
        raise ValueError(f"The backtest is empty, or has origins or horizons that it did not run. {advice}")
    made = result["forecast_mean"].notnull()
    if "failure" in result:  # A model that ran has forecasts, or says why it has none.
        for model in result["model"].to_numpy()[result["failure"].isnull().all("origin").to_numpy()]:
            raise ValueError(
                f"The backtest lacks forecasts by {str(model)!r}. Select the models that it ran."
            )
    # What a window holds already has no nowcast.
    holes = (made.any("variable") & ~made & (result["horizon"] > 0)).any(["origin", "horizon"]).to_series()
    if holes.any():
        names = dict(zip(holes.index.names, holes.idxmax(), strict=True))
        raise ValueError(
            f"The backtest lacks forecasts of {names['variable']!r} by {names['model']!r}. {advice}"
        )


def labels(result: xr.Dataset, dim: str) -> list[str]:
    """The names of a backtest's models or variables."""
    return [str(name) for name in result[dim].to_numpy()]


def benchmarks(result: xr.Dataset, benchmark: Benchmark) -> dict[str, str]:
    """The benchmark of each model that has one."""
    models = labels(result, "model")
    pairs = dict(benchmark) if isinstance(benchmark, Mapping) else dict.fromkeys(models, benchmark)
    choose(list({*pairs, *pairs.values()}), models, "benchmark")
    return pairs


def compared(result: xr.Dataset, pairs: Mapping[str, str]) -> xr.Dataset:
    """The part of a backtest that has the models of some pairs."""
    return result.sel(model=[name for name in labels(result, "model") if name in {*pairs, *pairs.values()}])


def _of_other_variables(result: xr.Dataset) -> list[str]:
    """The models whose joint score covers variables that a selection has dropped.

    Every model forecasts every variable that is left, so the number tells.
    """
    size = result["joint_size"]
    other = (size.notnull() & (size != result.sizes["variable"])).any(set(size.dims) - {"model"})
    return [name for name, flag in zip(labels(result, "model"), other.to_numpy(), strict=True) if flag]


def with_joint(result: xr.Dataset) -> xr.DataArray:
    """The log scores, with the joint one as a further variable if it is that of these several variables."""
    if result.sizes["variable"] == 1 or _of_other_variables(result):
        return result["log_score"]
    joint = result["joint_log_score"].expand_dims(variable=[JOINT])
    return xr.concat([result["log_score"].drop_vars("released", errors="ignore"), joint], "variable")


def losses(result: xr.Dataset, loss: str) -> xr.DataArray:
    """Each forecast's loss; smaller is better."""
    if loss not in LOSSES:
        raise ValueError(f"loss must be one of {LOSSES}, got {loss!r}.")
    if loss == "log_score":
        return -with_joint(result)
    errors = result["forecast_mean"] - result["observed"]
    return {"squared_error": errors**2, "absolute_error": abs(errors), "crps": result["crps"]}[loss]


def cells(result: xr.Dataset, values: xr.DataArray) -> Iterator[Cell]:
    """Split an array on (model, origin, horizon, variable)."""
    origins, models = result["origin"].to_numpy(), values.indexes["model"]
    for horizon in values["horizon"].to_numpy():
        series = values.sel(horizon=horizon).transpose("variable", "origin", "model").to_numpy()
        for variable, own in zip(values["variable"].to_numpy(), series, strict=True):
            whole = ~np.isnan(own).any(axis=1)
            dates = released(result.sel(horizon=[horizon]), str(variable))
            # Origins without an outcome, as within a quarter, do not count as neighbours.
            kept = whole if whole.any() and "released" in result.coords else slice(None)
            later = np.searchsorted(origins[kept], dates[kept]) - np.arange(len(origins[kept]))
            if whole.any() or "released" not in result.coords:
                frame = pd.DataFrame(own[whole], columns=models)
                yield Cell(int(horizon), str(variable), frame, max(int(later.max()) - 1, 0))


def warn_of_failures(result: xr.Dataset) -> None:
    """Say so when failed fits shorten the sample on which the models are compared."""
    failed = result["explosive_share"].isnull().any("model")
    if failed.any():
        warn(
            IncompleteWarning,
            f"{int(failed.sum())} of {failed.size} origins are left out for every model, because a fit "
            "failed there. See the backtest's 'failure'.",
        )


def table(rows: Mapping[tuple[int, str, str], Mapping[str, object]]) -> pd.DataFrame:
    """A frame indexed by horizon, variable and model, whose order of rows is also the sorted one."""
    if not rows:
        raise ValueError(
            "There is nothing to compare: the backtest needs outcomes, and a model besides the benchmark."
        )
    factors = [pd.factorize(pd.Index(level)) for level in zip(*rows, strict=True)]
    index = pd.MultiIndex(
        levels=[labels for _, labels in factors],
        codes=[codes for codes, _ in factors],
        names=["horizon", "variable", "model"],
    )
    return pd.DataFrame(list(rows.values()), index)


def at_horizon(result: xr.Dataset, horizon: int | None) -> xr.Dataset:
    """The part of a backtest at one horizon, by default the shortest that is no nowcast, if any is."""
    horizons = result["horizon"].to_numpy().tolist()
    if horizon is not None and horizon not in horizons:
        raise ValueError(f"horizon must be one of the backtest's, {horizons}; got {horizon!r}.")
    usual = min((own for own in horizons if own > 0), default=max(horizons))
    return result.sel(horizon=[usual if horizon is None else horizon])


def log_scores(result: xr.Dataset, variable: str | None) -> xr.DataArray:
    """The log scores of one variable, by default the joint ones, with a ``variable`` axis of length one."""
    scores = _log_scores(result, variable)
    if not scores.notnull().all("model").any():
        warn(
            IncompleteWarning,
            f"No origin has a log score of {str(scores['variable'].item())!r} at horizon "
            f"{result['horizon'].item()}, so nothing tells the models apart. Choose another variable= or "
            "horizon=.",
        )
    return scores


def _log_scores(result: xr.Dataset, variable: str | None) -> xr.DataArray:
    if variable is not None and variable != JOINT:
        return result["log_score"].isel(variable=choose(variable, labels(result, "variable"), "variable"))
    if result.sizes["variable"] > 1 and (other := _of_other_variables(result)):
        raise ValueError(
            f"The joint score of {other} covers other variables than {labels(result, 'variable')}, and a "
            "selection cannot change that. Name one variable=, or run the backtest with these as variables=."
        )
    return with_joint(result).isel(variable=[-1])


def by_origin(values: xr.DataArray) -> pd.DataFrame:
    """An array of one horizon and variable as a frame (origin, model)."""
    return pd.DataFrame(values.isel(horizon=0, variable=0).transpose("origin", "model").to_pandas())


def released(result: xr.Dataset, variable: str) -> pd.Index:
    """The dates by which the outcomes of one horizon were known, of a variable or of all for `JOINT`."""
    if "released" not in result.coords:
        return targets(result)
    dates = (
        result["released"].max("variable") if variable == JOINT else result["released"].sel(variable=variable)
    )
    return pd.Index(dates.to_numpy().ravel(), name="time")


def targets(result: xr.Dataset) -> pd.Index:
    """The dates that a backtest of one horizon forecasts."""
    return pd.Index(result["target"].to_numpy().ravel(), name="time")
