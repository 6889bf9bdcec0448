"""Forecasts from real fits."""

import os
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from support.fits import may_explode
from support.results import pooled, var_data

sample = partial(models.sample, chains=1, progressbar=False, check_convergence=False, log_likelihood=False)
DATA = var_data(62)
TRAIN = DATA[:-2]


def test_the_conjugate_density_matches_its_closed_form():
    idata = sample(models.conjugate_var(TRAIN[-30:], 2), draws=20_000, random_seed=1)
    exact = models.one_step_predictive(idata)
    mean, scale, degrees = (exact[name].to_numpy() for name in ("mean", "scale", "degrees_of_freedom"))
    y = DATA.iloc[-2].to_numpy()
    density = models.log_predictive_density(idata, DATA[-2:-1]).isel(time=0)
    assert density["joint"] == pytest.approx(stats.multivariate_t.logpdf(y, mean, scale, degrees), abs=0.02)
    marginal = stats.t(degrees, mean, np.sqrt(np.diag(scale)))
    np.testing.assert_allclose(density["marginal"], marginal.logpdf(y), atol=0.02)
    pits = marginal.cdf(pooled(models.forecast(idata, 1, random_seed=2)["y"])[:, 0])
    assert stats.kstest(pits, "uniform").pvalue.min() > 1e-3


MODELS = {
    "regression": lambda: models.regression(
        TRAIN["rate"], TRAIN[["output"]], volatility=models.ConstantVariance()
    ),
    "tvp_regression": lambda: models.tvp_regression(TRAIN["rate"], TRAIN[["output"]]),
    "structural": lambda: models.tvp_var(TRAIN, 2),
    "reduced": lambda: models.tvp_var(TRAIN, 2, form="reduced", volatility=models.RandomWalkVolatility()),
    "correlation": lambda: models.var(TRAIN, 2, form="correlation", volatility=models.RandomWalkVolatility()),
    "conjugate": lambda: models.conjugate_var(TRAIN, 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@may_explode
def test_paths_or_none_saved_or_not_the_forecasts_are_the_same(name, tmp_path):
    whole, light = (
        sparsify.savs(sample(MODELS[name](), draws=100, tune=100, thin=1, keep_paths=keep, random_seed=1))
        for keep in (True, False)
    )
    models.save(light, tmp_path / "fit.nc")
    loaded = models.load(tmp_path / "fit.nc")
    regression = "regression" in name
    future = {"exog": DATA if regression else None, "random_seed": 2}
    calls = [
        partial(models.forecast, steps=2, **future),
        partial(models.log_predictive_density, observed=DATA, **future),
        *([] if regression else [models.reduced_form, models.impulse_responses]),
    ]
    for call in calls:
        for group in ("posterior", "posterior_sparse"):
            xr.testing.assert_allclose(call(whole, group=group), call(loaded, group=group))
        assert not call(whole).equals(call(whole, group="posterior_sparse"))
    replicated = get_group(models.posterior_predictive(whole, random_seed=3), "posterior_predictive")["y"]
    observed, spread = get_group(whole, "observed_data")["y"], replicated.std(["chain", "draw"])
    # The errors have no lower bound, since a drifting intercept may pass through every observation.
    assert (((observed - replicated.mean(["chain", "draw"])) / spread) ** 2).mean() < 1.2**2
    assert (spread.mean("time") < 1.2 * observed.std("time")).all()


def simulate_tvp_var_sv(dates, rng):
    """A structural VAR(1) of three variables; intercepts, own lags and one lag-0 term drift."""
    beta = np.hstack([rng.normal(0, 0.5, (3, 1)), 0.4 * np.eye(3), np.tril(rng.normal(0, 0.4, (3, 3)), -1)])
    drift = np.hstack([np.full((3, 1), 0.05), 0.01 * np.eye(3), 0.02 * np.eye(3, k=-2)])
    y, log_variance = np.zeros((dates + 1, 3)), rng.normal(0, 0.25 / np.sqrt(1 - 0.9**2), 3)
    for t in range(1, dates + 1):
        beta += drift * rng.standard_normal(beta.shape)
        log_variance = 0.9 * log_variance + 0.25 * rng.standard_normal(3)
        for i in range(3):
            y[t, i] = beta[i] @ [1, *y[t - 1], *y[t]] + np.exp(log_variance[i] / 2) * rng.standard_normal()
    return pd.DataFrame(y[1:])


@pytest.mark.slow
def test_90_percent_intervals_cover():
    sets, covered = int(os.environ.get("SHRINKZOO_COVERAGE_SETS", "80")), []
    for seed in range(sets):
        data = simulate_tvp_var_sv(154, np.random.default_rng(seed))
        idata = sample(
            models.tvp_var(data[:-4], 1), draws=300, tune=200, thin=1, keep_paths=False, random_seed=seed
        )
        y = pooled(models.forecast(idata, 4, random_seed=sets + seed)["y"])
        low, high = np.quantile(y, [0.05, 0.95], axis=0, method="weibull")
        covered.append(((low < data[-4:]) & (data[-4:] < high)).to_numpy().mean(axis=1)[[0, 3]])
    rate, error = np.mean(covered, axis=0), stats.sem(covered)
    print(f"Coverage at 1 and 4 steps: {rate.round(3)}, standard errors {error.round(3)}")
    assert (np.abs(rate - 0.9) < 3 * error).all()
