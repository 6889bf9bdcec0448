"""Dynamic model selection and averaging with a forgetting factor (Raftery, Kárný and Ettler, 2010)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_ndtr, log_softmax, logsumexp, ndtr, ndtri_exp

from ..kinds import Floats
from ..predict.arguments import choose
from ..predict.growth import MEAN
from .explosions import warn_of_explosions
from .origin import DIMS, QUANTILES
from .tables import at_horizon, by_origin, labels, log_scores, read_backtest, released


def model_weights(
    result: xr.Dataset,
    *,
    forgetting: float = 0.99,
    among: Sequence[str] | None = None,
    horizon: int | None = None,
    variable: str | None = None,
) -> pd.DataFrame:
    """Weigh models at each origin by the predictive likelihoods that were known by then.

    The weights start equal. From one origin to the next they are multiplied by the likelihoods of the
    outcomes that have come in, raised to the power ``forgetting``, and normalised. An outcome that some
    model failed to forecast counts for none.

    Parameters
    ----------
    result : xarray.Dataset
        What `backtest` returns.
    forgetting : float
        In (0, 1]. At 1 these are the posterior model probabilities; less discounts the past faster.
    among : list of str, optional
        The models to weigh. By default all.
    horizon, variable : optional
        The log score to learn from; by default the joint one at the shortest horizon from 1 on.

    Returns
    -------
    pandas.DataFrame
        A row an origin and a column a model. Rows sum to one.

    Examples
    --------
    >>> models.model_weights(result, forgetting=0.99).plot.area()
    """
    members = at_horizon(_members(read_backtest(result), among), horizon)
    log_weights = _log_weights(members, forgetting, variable)
    warn_of_explosions(members, {"log_score": log_scores(members, variable)})
    return log_weights.apply(np.exp)


def _members(result: xr.Dataset, among: Sequence[str] | None) -> xr.Dataset:
    return result.isel(model=choose(among, labels(result, "model"), "among"))


def _log_weights(members: xr.Dataset, forgetting: float, variable: str | None) -> pd.DataFrame:
    if not 0 < forgetting <= 1:
        raise ValueError(f"forgetting must lie in (0, 1], got {forgetting!r}.")
    values = by_origin(scores := log_scores(members, variable))
    evidence = np.where(values.isna().to_numpy().any(axis=1, keepdims=True), 0.0, values.to_numpy())
    arrived = released(members, str(scores["variable"].item())).searchsorted(values.index, side="right")
    log_weights = np.zeros(values.shape)
    for k in range(1, len(values)):
        log_weights[k] = forgetting * (log_weights[k - 1] + evidence[arrived[k - 1] : arrived[k]].sum(axis=0))
    return pd.DataFrame(log_softmax(log_weights, axis=1), values.index, values.columns)


def combine_models(
    result: xr.Dataset,
    *,
    method: Literal["select", "average"] = "select",
    name: str | None = None,
    forgetting: float = 0.99,
    among: Sequence[str] | None = None,
    horizon: int | None = None,
    variable: str | None = None,
) -> xr.Dataset:
    """Add to a backtest the forecasts of dynamic model selection or averaging.

    Parameters
    ----------
    result : xarray.Dataset
        What `backtest` returns.
    method : {"select", "average"}
        At each origin, take the model of the highest weight (in a tie the first of ``among``, or else
        the first by name), or the mixture of all. A mixture's mean, log scores and PITs are exact; its
        quantiles and CRPS are interpolated from the models' quantiles.
        Models whose fit failed at an origin are passed over there.
    name : str, optional
        The new model's name: by default ``"DMS"`` or ``"DMA"``.
    forgetting, among, horizon, variable
        As in `model_weights`.

    Returns
    -------
    xarray.Dataset
        A copy of ``result`` with one more model, for `scores` and the tests.

    Examples
    --------
    >>> models.scores(models.combine_models(result, method="select"), benchmark="horseshoe")
    """
    if method not in ("select", "average"):
        raise ValueError(f"method must be 'select' or 'average', got {method!r}.")
    name = name or {"select": "DMS", "average": "DMA"}[method]
    result = read_backtest(result)
    if name in labels(result, "model"):
        raise ValueError(f"The backtest has a model {name!r} already. Choose another name=.")
    if "quantile" not in result.dims or (method == "average" and not _has_all_quantiles(result)):
        raise ValueError("Combining needs the quantiles from 1% to 99%. Select among them afterwards.")
    members = _members(result, sorted(labels(result, "model")) if among is None else among)
    frame = _log_weights(at_horizon(members, horizon), forgetting, variable)
    fitted = members["explosive_share"].notnull().to_numpy()
    # Where every fit failed, any choice gives missing values.
    log_weights = log_softmax(np.where(fitted | ~fitted.any(axis=0), frame.to_numpy().T, -np.inf), axis=0)
    arrays = {key: members[key].to_numpy() for key in DIMS}
    if method == "select":
        best = log_weights.argmax(axis=0), np.arange(len(frame))
        combined = {key: values[best] for key, values in arrays.items()}
    else:
        combined = _mixture(arrays, log_weights)
    added = members.isel(model=[0]).assign_coords(model=[name])
    for key, values in combined.items():
        added[key] = ("model", "origin", *DIMS[key]), values[None]
    size = members["joint_size"].fillna(result.sizes["variable"])
    added["joint_size"] = size.max("model").expand_dims(model=[name])
    added["failure"] = ("model", "origin"), np.where(fitted.any(axis=0), "", "Every model failed.")[None]
    return xr.concat([result, added], "model", data_vars="minimal", coords="minimal", compat="override")


def _has_all_quantiles(result: xr.Dataset) -> bool:
    levels = result["quantile"].to_numpy()
    return levels.shape == QUANTILES.shape and np.allclose(levels, QUANTILES)


def _mixture(arrays: dict[str, Floats], log_weights: Floats) -> dict[str, Floats]:
    def spread(values: Floats) -> Floats:
        return np.broadcast_to(
            log_weights.reshape(log_weights.shape + (1,) * (values.ndim - 2)), values.shape
        )

    def mean(values: Floats) -> Floats:
        return np.where(np.isfinite(spread(values)), np.exp(spread(values)) * values, 0.0).sum(axis=0)

    def log_mean(values: Floats) -> Floats:
        return logsumexp(np.where(np.isfinite(spread(values)), spread(values) + values, -np.inf), axis=0)

    mixed = {key: mean(arrays[key]) for key in ("forecast_mean", "explosive_share", "crps")}
    # A wild mean carries over at any weight, and a wild band only if it reaches the mixture's.
    effect = arrays["explosive_effect"]
    shares = np.exp(spread(effect))
    carried = np.where(shares > 0.1, effect, np.minimum(effect, MEAN))
    mixed["explosive_effect"] = np.fmax.reduce(np.where(shares > 0, carried, np.nan))
    mixed |= {key: log_mean(arrays[key]) for key in ("log_score", "joint_log_score")}
    below, above = (log_mean(log_ndtr(sign * arrays["normalized_error"])) for sign in (1, -1))
    mixed["normalized_error"] = np.sign(above - below) * ndtri_exp(np.minimum(below, above))
    mixed["pit"] = ndtr(mixed["normalized_error"])
    mixed["forecast_quantile"] = np.full(arrays["forecast_quantile"].shape[1:], np.nan)
    for cell in map(tuple, np.argwhere(np.isfinite(mixed["forecast_mean"]))):
        used = np.isfinite(log_weights[:, cell[0]])
        weights = np.exp(log_weights[used, cell[0]])
        quantiles, gain = _pooled(arrays["forecast_quantile"][(used, *cell)], weights)
        mixed["forecast_quantile"][cell] = quantiles
        mixed["crps"][cell] -= gain
    return mixed


def _pooled(quantiles: Floats, weights: Floats) -> tuple[Floats, float]:
    """A mixture's quantiles, and how far its CRPS lies below the members' mean CRPS.

    That is the integrated variance of the members' CDFs.
    """
    grid = np.sort(quantiles, axis=None)
    cdfs = np.array([np.interp(grid, own, QUANTILES, left=0, right=1) for own in quantiles])
    cdf = weights @ cdfs
    return np.interp(QUANTILES, cdf, grid), float(np.trapezoid(weights @ (cdfs - cdf) ** 2, grid))
