"""Warn when explosive draws decide a backtest's forecasts or their scores."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..notices import AccuracyWarning, warn
from ..periods import describe
from ..predict.growth import MEAN, REFIT
from .tables import JOINT


def report_explosions(result: xr.Dataset, dropping: bool) -> None:
    """Say which of the forecasts of a backtest that has just run are decided by explosive draws."""
    effect = result["explosive_effect"]
    if (hit := effect > 0).any():
        what = "the mean and the band" if (effect > MEAN).any() else "the mean"
        remedy = "Ask" if dropping else "Pass drop_explosive=True if some draws are stable, ask"
        warn(
            AccuracyWarning,
            f"In the backtest, explosive draws decide {what} of forecasts by {_where(hit)}. The result's "
            f"'explosive_effect' marks them. {remedy} for shorter horizons, or {REFIT}.",
        )


def warn_of_explosions(result: xr.Dataset, values: Mapping[str, xr.DataArray]) -> None:
    """Warn if explosive forecasts move the average of some values by more than its standard error.

    ``values`` is by the name of the loss, since only the errors of the mean feel a few wild draws.
    """
    effect = result["explosive_effect"]
    if not (effect > 0).any():
        return
    effect = xr.concat([effect, effect.max("variable").expand_dims(variable=[JOINT])], "variable")
    hit = xr.zeros_like(effect, dtype=bool)
    for loss, series in values.items():
        series = series.where(series.notnull().all("model"))
        marked = (effect > (0 if loss.endswith("error") else MEAN)) & series.notnull()
        others = series.where(~marked)
        count = others.count("origin")
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            mean = others.sum("origin") / count
            error = np.sqrt(((others - mean) ** 2).sum("origin")) / count
            stands = abs(series.sum("origin") / series.count("origin") - mean) <= error
        hit = hit | (marked & ~stands).reindex_like(hit, fill_value=False)
    if hit.any():
        warn(
            AccuracyWarning,
            f"These scores are decided by explosive draws, in forecasts by {_where(hit)}. Select the other "
            f"origins, run the backtest with drop_explosive=True if some draws are stable, or {REFIT}.",
        )


def _where(hit: xr.DataArray) -> str:
    """The models, origins and horizons that are marked."""
    by_origin, origins = hit.any(["horizon", "variable"]).transpose("model", "origin"), hit.indexes["origin"]
    parts = [
        f"{str(model)!r} at {row.sum()} of {len(row)} origins (first at {describe(origins, row.argmax())})"
        for model, row in zip(hit["model"].to_numpy(), by_origin.to_numpy(), strict=True)
        if row.any()
    ]
    horizons = hit["horizon"].to_numpy()[hit.any(["model", "origin", "variable"]).to_numpy()]
    more = f" and by {len(parts) - 3} more models" if len(parts) > 3 else ""
    return f"{', '.join(parts[:3])}{more}, from horizon {horizons.min()}"
