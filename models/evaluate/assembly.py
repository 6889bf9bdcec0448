"""Lay out the origins of a backtest as one Dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..periods import future
from .origin import DIMS, QUANTILES, Outcome
from .plan import BacktestPlan, Task


def assemble(
    plan: BacktestPlan, outcomes: Mapping[Task, Outcome], failures: Mapping[Task, str]
) -> xr.Dataset:
    """The result of a backtest. A failed origin has missing values."""
    rows, names = plan.windows.rows, list(plan.models)
    width = 1 + len(plan.postprocess)  # A model's plain and post-processed forecasts lie side by side.
    result = xr.Dataset(coords=_labels(plan), attrs={"random_seed": plan.seed})
    for name, own in DIMS.items():
        dims = ("model", "origin", *own)
        values = np.full([result.sizes[dim] for dim in dims], np.nan)
        for (model, row), outcome in outcomes.items():
            first = names.index(model) * width
            values[first : first + width, rows.index(row)] = outcome.arrays[name]
        result[name] = dims, values
    messages = np.array([[failures.get((model, row), "") for row in rows] for model in names])
    result["observed"] = ("origin", "horizon", "variable"), np.stack([plan.observed(row) for row in rows])
    result["joint_size"] = ("model", "origin"), np.full(result["explosive_share"].shape, len(plan.variables))
    result["failure"] = ("model", "origin"), messages.repeat(width, axis=0)
    return result


def _labels(plan: BacktestPlan) -> dict[str, object]:
    """With the dates that are forecast and, under publication lags, those at which they became known."""
    table, rows = plan.windows.table, plan.windows.rows
    later = future(table.dates, max(plan.horizons[-1], 1) + int(plan.lags.max()))
    time, ahead = table.time.append(later).to_numpy(), np.add.outer(rows, plan.horizons)
    labels: dict[str, object] = {
        "model": np.array([label for model in plan.models for label in plan.labels(model)]),
        "origin": table.time[list(rows)].to_numpy(),
        "horizon": np.array(plan.horizons),
        "variable": np.array(plan.variables),
        "quantile": QUANTILES,
        "target": (("origin", "horizon"), time[ahead]),
    }
    if plan.windows.lags:
        labels["released"] = ("origin", "horizon", "variable"), time[np.add.outer(ahead, plan.lags)]
    return labels
