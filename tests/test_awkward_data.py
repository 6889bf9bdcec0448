"""Data that break naive samplers must fit, and every later step must stay finite."""

import numpy as np
import pandas as pd
import pytest

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from support import shared_file

SHORT = {"draws": 50, "tune": 300, "thin": 4, "chains": 2}
US = models.datasets.us_macro()


def fit(model, exog=None, **size):
    """Sample, sparsify and forecast, and require that every number is finite."""
    idata = models.sample(model, random_seed=1, progressbar=False, check_convergence=False, **SHORT | size)
    sparsify.savs(idata)
    groups = [get_group(idata, name) for name in ("posterior", "posterior_sparse", "log_likelihood")]
    groups.append(models.forecast(idata, 2, exog=exog, group="posterior_sparse", random_seed=1))
    assert [name for group in groups for name in group if not np.isfinite(group[name]).all()] == []
    return idata


def error_sd(idata):
    return np.exp(idata["posterior"]["log_variance"].median(["chain", "draw"]) / 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:'rate' stays at one value")
@pytest.mark.parametrize("volatility", ["StochasticVolatility", "RandomWalkVolatility", "ConstantVariance"])
def test_a_policy_rate_at_its_floor(volatility):
    rate = models.datasets.us_macro(transform=False)["tbilrate"]
    data = US[["inflation"]].assign(rate=(rate - 4).clip(lower=0))[-90:]
    assert (data["rate"].rolling(12).max() == 0).any()
    fit(models.tvp_var(data, 2, volatility=getattr(models, volatility)()))


def test_a_collapse_and_rebound_like_those_of_2020():
    data = US[-80:].copy()
    data.loc["2005Q2":"2005Q3", "gdp_growth"] = [-33.0, 30.0]
    sd = error_sd(fit(models.tvp_var(data, 2))).sel(series="gdp_growth")
    assert sd.sel(time="2005-04-01") > 2 * sd.median()


def test_the_quarters_of_2020():
    data = models.datasets.read_fred(shared_file("data/fred-qd.csv"), series=["CE16OV", "GDPC1", "FEDFUNDS"])
    sd = error_sd(fit(models.tvp_var(data.loc["2000":], 2))).sel(series="CE16OV")
    assert sd.idxmax().dt.year == 2020


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.filterwarnings("ignore:.* gave up much of the fit")
def test_units_of_1e9_beside_units_of_1e_minus_6(standardize):
    units = np.array([1e9, 1e-6])
    idata = fit(models.tvp_var(US.iloc[-80:, :2] * units, 1, standardize=standardize))
    if standardize:
        assert ((error_sd(idata) / units > 0.1) & (error_sd(idata) / units < 30)).all()


def test_a_local_level_of_30_observations_with_no_regressor():
    level = np.repeat([0.0, 10.0], 15)
    idata = fit(models.tvp_regression(level + np.random.default_rng(0).normal(size=30), None))
    path = idata["posterior"]["beta"].median(["chain", "draw"]).to_numpy()[:, 0]
    np.testing.assert_allclose(path[[5, 25]], [0, 10], atol=2.5)


@pytest.mark.slow
def test_5000_daily_returns():
    rng, days = np.random.default_rng(0), pd.bdate_range("2001-01-01", periods=5001)
    days = days.drop(pd.Timestamp("2001-12-25"))
    market = pd.Series(0.01 * rng.standard_t(4, 5000), days, name="S&P 500")
    returns = (1.2 * market + 0.01 * rng.standard_t(4, 5000)).round(4).rename("stock")
    idata = fit(models.tvp_regression(returns, market), exog=[0.0, 0.01], draws=20, tune=100, thin=1)
    assert idata["posterior"]["beta"].sel(coefficient="S&P 500").mean() == pytest.approx(1.2, abs=0.1)


def test_three_draws_thinned_by_two():
    idata = fit(models.tvp_var(US[-40:], 1), draws=3, thin=2)
    assert idata["posterior"].sizes["draw"] == 3


def test_step_and_impulse_dummies():
    X = pd.DataFrame({"step": np.arange(80) >= 40, "impulse": np.arange(80) == 20})
    y = 5 * X["step"] - 12 * X["impulse"] + np.random.default_rng(0).normal(size=80)
    future = np.array([[1, 0], [1, 0]])
    fit(models.tvp_regression(y, X), exog=future)
    idata = fit(models.regression(y, X, volatility=models.ConstantVariance()), exog=future)
    np.testing.assert_allclose(models.summary(idata)["estimate"][["step", "impulse"]], [5, -12], rtol=0.3)


def test_missing_responses_are_skipped_and_predicted():
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    y, missing = 3 * x + 0.3 * rng.normal(size=80), [0, 30, 31, 32, 79]
    idata = fit(models.tvp_regression(np.where(np.isin(range(80), missing), np.nan, y), x), exog=[0, 0])
    assert idata["log_likelihood"]["observation_time"].to_numpy().tolist() == sorted(
        set(range(80)) - set(missing)
    )
    predicted = models.posterior_predictive(idata, random_seed=1)["posterior_predictive"]["y"]
    np.testing.assert_allclose(predicted.mean(["chain", "draw"])[missing], y[missing], atol=1)


def test_a_result_too_large_for_memory_is_refused_at_once_with_the_ways_out():
    with pytest.raises(MemoryError, match=r"keep_paths=False"):
        models.sample(models.tvp_var(US, 2), draws=10**9, progressbar=False)
