"""Quick models and hand-built results for tests of backtests and their scores."""

import numpy as np
import xarray as xr
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.evaluate.origin import QUANTILES
from support.designs import var_design

from .results import build, kinds_of, known_parameters

QUIET = {"workers": 1, "progressbar": False, "random_seed": 1}
SAMPLED = {
    "postprocess": {"sparse": sparsify.savs},
    "sample_kwargs": {"draws": 50, "tune": 100, "thin": 1, "chains": 2},
    "warm_start": True,
    "warm_tune": 10,
    "cold_every": 2,
}


def tvp(train):
    return models.tvp_var(train, 1)


# Kinds of draws: a shift of the intercepts in error sd, and factors of the lag matrix and the covariance.
SCATTER = [(0.0, 1.0, 1.0), (1.0, 0.8, 0.5), (6.0, 0.5, 2.0)]
SHARES = np.bincount(kinds_of(1000, len(SCATTER))) / 1000


def least_squares(train, exog=None, scatter=SCATTER):
    """A VAR(1) whose draws are a skewed mixture around least squares: a fit that costs next to nothing."""
    regressors = None if exog is None else train.pop(exog)
    design = var_design(train, 1, exog=regressors, form="conjugate")
    slopes = np.linalg.lstsq(design.X, design.y, rcond=None)[0].T
    covariance = np.atleast_2d(np.cov((design.y - design.X @ slopes.T).T))
    sets = []
    for shift, persistence, variance in scatter:
        own = slopes.copy()
        own[:, 0] += shift * np.sqrt(np.diag(covariance))
        own[:, -len(own) :] *= persistence
        sets.append(known_parameters("conjugate", own, variance * covariance))
    return build(design, sets, draws=500)


def run(data, functions=None, **arguments):
    """A short serial backtest, by default of `least_squares`."""
    defaults = QUIET | {"first_origin": data.index[-5], "horizons": [1, 3]}
    return models.backtest(data, functions or {"ols": least_squares}, **defaults | arguments)


def gaussian_backtest(observed, forecasts, horizon=1):
    """A backtest of one series from each model's predictive means and standard deviations."""
    origins = np.arange(len(observed))
    mean, sd = (np.array([np.broadcast_to(f[k], len(origins)) for f in forecasts.values()]) for k in (0, 1))
    z = (observed - mean) / sd
    log_score = stats.norm.logpdf(z) - np.log(sd)
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    each = {"forecast_mean": mean, "log_score": log_score, "crps": crps, "pit": stats.norm.cdf(z)}
    dims = ("model", "origin", "horizon", "variable", "quantile")
    quantiles = stats.norm.ppf(QUANTILES, mean[..., None], sd[..., None])
    return xr.Dataset(
        {
            name: (dims[:4], values[..., None, None])
            for name, values in (each | {"normalized_error": z}).items()
        }
        | {
            "forecast_quantile": (dims, quantiles[:, :, None, None]),
            "joint_log_score": (dims[:3], log_score[..., None]),
            "explosive_share": (dims[:2], 0.0 * mean),
            "failure": (dims[:2], np.where(np.isnan(mean), "failed", "")),
            "observed": (dims[1:4], observed[:, None, None]),
        },
        dict(zip(dims, (list(forecasts), origins, [horizon], ["y"], QUANTILES), strict=True))
        | {"target": (dims[1:3], origins[:, None] + horizon)},
    )


def varied_backtest(origins=40, seed=0):
    """A backtest of three models, two horizons and three variables, with other numbers in every cell."""
    rng, cells = np.random.default_rng(seed), []
    for horizon in (1, 3):
        cells.append([])
        for scale, name in zip((1.0, 5.0, 0.2), "cab", strict=True):
            signal, error = scale * rng.standard_normal((2, origins))
            forecasts = {
                model: (
                    signal + noise * scale * rng.standard_normal(origins),
                    scale * rng.uniform(1, 2, origins),
                )
                for model, noise in (("tvp", 0.3), ("ar", 0.9), ("bvar", 0.5))
            }
            cells[-1].append(
                gaussian_backtest(signal + error, forecasts, horizon).assign_coords(variable=[name])
            )
    joining = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    result = xr.concat([xr.concat(row, "variable", **joining) for row in cells], "horizon", **joining)
    joint = result["log_score"].sum("variable")
    result["joint_log_score"] = joint + rng.normal(0, 0.3, joint.shape)
    result["explosive_share"] += rng.uniform(0, 0.1, result["explosive_share"].shape)
    return result
