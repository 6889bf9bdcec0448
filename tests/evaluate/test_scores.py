import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from arch.bootstrap import MCS
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from statsmodels.tsa.stattools import acovf

from shrinkzoo import models
from support.backtests import gaussian_backtest, least_squares, run
from support.results import NAMES, var_data

RNG = np.random.default_rng(0)
SIGNAL = RNG.standard_normal(120)
Y = SIGNAL + RNG.standard_normal(120)
FORECASTS = {"right": (SIGNAL, 1.0), "blind": (0.0, 1.5), "noisy": (SIGNAL + RNG.normal(0, 0.2, 120), 1.0)}
RESULT = gaussian_backtest(Y, FORECASTS)
LOG_SCORES = pd.DataFrame({name: stats.norm.logpdf(Y, *forecast) for name, forecast in FORECASTS.items()})


def test_scores_absolute_and_relative():
    table = models.scores(RESULT).loc[1, "y"]
    assert table.loc["right", "rmse"] == pytest.approx(np.sqrt(np.mean((Y - SIGNAL) ** 2)))
    np.testing.assert_allclose(table["log_score"], LOG_SCORES.mean())
    np.testing.assert_allclose(table["crps"], RESULT["crps"].mean("origin").squeeze())
    relative = models.scores(RESULT, benchmark="blind").loc[1, "y"]
    np.testing.assert_allclose(relative[["rmse", "crps"]], (table / table.loc["blind"])[["rmse", "crps"]])
    np.testing.assert_allclose(relative["log_score"], table["log_score"] - table.loc["blind", "log_score"])
    paired = models.scores(RESULT, benchmark={"right": "blind", "noisy": "right"}).loc[1, "y"]
    np.testing.assert_allclose(
        paired["rmse"], table["rmse"].iloc[[0, 2]] / table["rmse"].iloc[[1, 0]].to_numpy()
    )


@pytest.mark.filterwarnings("error")
def test_tables_of_real_backtests_joined_along_model():
    parts = [
        run(var_data(), {name: least_squares}, first_origin="1999Q4", window=window)
        for name, window in (("expanding", None), ("rolling", 20))
    ]
    result = models.combine_models(xr.concat(parts, "model", data_vars="minimal"), method="average")
    table = models.scores(result)
    assert list(table.loc[3].index.unique("variable")) == [*NAMES, "joint"]
    assert list(table.loc[3, "rate"].index) == ["expanding", "rolling", "DMA"]
    assert table["origins"].groupby("horizon").max().to_dict() == {1: 20, 3: 18}
    joint = result["joint_log_score"].sel(horizon=3, model="rolling").mean()
    assert table.loc[(3, "joint", "rolling"), "log_score"] == pytest.approx(joint)
    factors = models.log_bayes_factors(result, "rolling", horizon=3, variable="rate")
    assert factors.index[0] == pd.Timestamp("2000-07-01")
    tests = models.amisano_giacomini(result, "rolling")
    assert tests.loc[(3, "rate", "DMA"), "difference"] == pytest.approx(factors["DMA"].iloc[-1] / 18)
    assert models.calibration(result).notna().all(axis=None)


def test_log_bayes_factors():
    factors = models.log_bayes_factors(RESULT, "blind")
    np.testing.assert_allclose(factors, LOG_SCORES.sub(LOG_SCORES["blind"], axis=0).cumsum())
    assert list(factors.index) == list(range(1, 121))


def test_one_step_tests_are_paired_t_tests():
    ours = models.diebold_mariano(RESULT, "right").loc[1, "y", "noisy"]
    theirs = stats.ttest_rel((Y - FORECASTS["noisy"][0]) ** 2, (Y - SIGNAL) ** 2)
    np.testing.assert_allclose(ours[["statistic", "p_value"]], theirs[:2])
    weights = xr.DataArray(stats.norm.cdf(Y), {"origin": RESULT["origin"]})
    ours = models.amisano_giacomini(RESULT, "blind", weights=weights).loc[1, "y", "right"]
    theirs = stats.ttest_rel(weights.data * LOG_SCORES["right"], weights.data * LOG_SCORES["blind"])
    np.testing.assert_allclose(ours[["statistic", "p_value"]], theirs[:2])


@pytest.mark.parametrize(("step", "lags"), [(1, 3), (2, 1), (4, 0)])
def test_overlapping_forecasts_add_autocovariances(step, lags):
    result = gaussian_backtest(Y, FORECASTS, horizon=4).isel(origin=slice(None, None, step))
    difference = (np.abs(Y) - np.abs(Y - SIGNAL))[::step]
    n, h, covariances = len(difference), lags + 1, acovf(difference)
    expected = difference.mean() / np.sqrt((covariances[0] + 2 * covariances[1:h].sum()) / n)
    expected *= np.sqrt((n + 1 - 2 * h + h * (h - 1) / n) / n)
    table = models.diebold_mariano(result, "right", loss="absolute_error")
    assert table.loc[(4, "y", "blind"), "statistic"] == pytest.approx(expected)


def test_a_variance_that_is_not_positive_takes_bartletts_weights():
    difference = 0.1 + np.resize([1.0, -1.0], 40) + np.random.default_rng(3).normal(0, 0.3, 40)
    result = gaussian_backtest(np.zeros(40), {"one": (5 + difference, 1.0), "other": (5.0, 1.0)})
    assert acovf(difference)[:2] @ [1, 2] < 0
    fit = sm.OLS(difference, np.ones(40)).fit(cov_type="HAC", cov_kwds={"maxlags": 1})
    row = models.diebold_mariano(result, "other", loss="absolute_error", lags=1).iloc[0]
    expected = fit.tvalues[0] * np.sqrt((40 + 1 - 4 + 2 / 40) / 40)
    np.testing.assert_allclose(row[["statistic", "p_value"]], [expected, 2 * stats.t.sf(abs(expected), 39)])


def test_model_confidence_set_matches_arch_and_admits_twins():
    twins = gaussian_backtest(Y, FORECASTS | {"twin": FORECASTS["right"]})
    table = models.model_confidence_set(twins, loss="log_score", replications=500, random_seed=1).loc[1, "y"]
    procedure = MCS(-LOG_SCORES, 0.1, 500, seed=1)
    procedure.compute()
    np.testing.assert_allclose(table["p_value"][:3], procedure.pvalues["Pvalue"][list(FORECASTS)])
    assert table["included"][["right", "twin", "blind"]].tolist() == [True, True, False]
    assert models.diebold_mariano(twins, "right").loc[(1, "y", "twin"), "p_value"] == 1


def test_calibration_matches_statsmodels():
    z = (
        sm.tsa.ArmaProcess([1, -0.2]).generate_sample(100, 0.9, np.random.default_rng(1).standard_normal)
        + 0.1
    )
    row = models.calibration(gaussian_backtest(z, {"m": (0.0, 1.0)})).iloc[0]
    ratio = 2 * (sm.tsa.ARIMA(z, order=(1, 0, 0)).fit().llf - stats.norm.logpdf(z).sum())
    assert row["berkowitz"] == pytest.approx(ratio, abs=1e-4)
    assert row["berkowitz_p"] == pytest.approx(stats.chi2.sf(ratio, 3), rel=1e-3)
    for name, series, lags in (("mean_p", z, 5), ("variance_p", z**2 - 1, 3)):
        fit = sm.OLS(series, np.ones(100)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
        assert row[name] == pytest.approx(fit.pvalues[0])
    fit = sm.OLS(z[1:], sm.add_constant(z[:-1])).fit(cov_type="HC0")
    np.testing.assert_allclose(row[["autocorrelation", "autocorrelation_p"]], [fit.params[1], fit.pvalues[1]])
    assert row["coverage_90"] == np.mean(np.abs(z) < 1.6448536)


def test_berkowitz_keeps_its_size_on_overlapping_forecasts_and_has_power():
    shocks = np.random.default_rng(2).standard_normal((200, 163))
    errors = np.lib.stride_tricks.sliding_window_view(shocks, 4, axis=1).sum(axis=2)
    for sd, lowest, highest in ((2.0, 0.0, 0.1), (1.0, 0.95, 1.0)):
        result = gaussian_backtest(np.zeros(160), {str(k): (e, sd) for k, e in enumerate(errors)}, horizon=4)
        assert lowest <= (models.calibration(result)["berkowitz_p"] < 0.05).mean() <= highest


@given(st.floats(0.5, 1))
def test_weights_follow_the_published_recursion(forgetting):
    predicted, expected = np.full(3, 1 / 3), []
    for likelihood in np.exp(LOG_SCORES.to_numpy()):
        expected.append(predicted)
        updated = predicted * likelihood / (predicted @ likelihood)
        predicted = updated**forgetting / (updated**forgetting).sum()
    np.testing.assert_allclose(models.model_weights(RESULT, forgetting=forgetting), expected)


@pytest.mark.parametrize("horizon", [1, 4])
def test_weights_use_only_outcomes_known_at_the_origin(horizon):
    changed = np.where(np.arange(120) >= 50, -Y, Y)
    one, other = (models.model_weights(gaussian_backtest(y, FORECASTS, horizon)) for y in (Y, changed))
    assert (one != other).any(axis=1).idxmax() == 50 + horizon


def test_selection_takes_the_heaviest_model_that_did_not_fail():
    mean = np.where(np.arange(120) == 100, np.nan, SIGNAL)
    result = gaussian_backtest(Y, FORECASTS | {"right": (mean, 1.0)})
    best = models.model_weights(result, among=["blind", "right"]).idxmax(axis=1)
    assert best[100] == "right"
    best[100] = "blind"
    selected = models.combine_models(result, among=["blind", "right"]).sel(model="DMS")
    np.testing.assert_allclose(selected["log_score"].squeeze(), [LOG_SCORES[m][t] for t, m in best.items()])
    averaged = models.combine_models(result, method="average", among=["blind", "right"]).sel(model="DMA")
    assert averaged["log_score"][100].item() == pytest.approx(LOG_SCORES["blind"][100])


def test_averaging_scores_the_mixture():
    averaged = models.combine_models(RESULT, method="average", forgetting=0.7).sel(model="DMA").squeeze()
    weights = models.model_weights(RESULT, forgetting=0.7).to_numpy()
    grid = np.linspace(-15, 15, 60_001)
    for t in range(0, 120, 17):
        mean, sd = RESULT["forecast_mean"][:, t].data.ravel(), np.array([1, 1.5, 1])
        ours, cdf = averaged.isel(origin=t), stats.norm.cdf(grid[:, None], mean, sd) @ weights[t]
        assert ours["forecast_mean"] == pytest.approx(weights[t] @ mean)
        assert ours["joint_log_score"] == pytest.approx(np.log(weights[t] @ stats.norm.pdf(Y[t], mean, sd)))
        assert ours["pit"] == pytest.approx(weights[t] @ stats.norm.cdf(Y[t], mean, sd))
        assert ours["crps"] == pytest.approx(integrate.trapezoid((cdf - (grid > Y[t])) ** 2, grid), abs=2e-3)
        levels = np.interp(ours["forecast_quantile"], grid, cdf)
        np.testing.assert_allclose(levels, ours["quantile"], atol=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.scores(LOG_SCORES), "Expected the Dataset"),
        (lambda: models.scores(RESULT, benchmark="best"), "benchmark names 'best'"),
        (lambda: models.scores(RESULT.sel(horizon=1)), r"horizon=\[...\]"),
        (lambda: models.diebold_mariano(RESULT, "right", loss="mse"), "loss must be one of"),
        (lambda: models.diebold_mariano(RESULT.isel(origin=[0, 1]), "right"), "has 2 scored origins"),
        (lambda: models.log_bayes_factors(RESULT, "right", horizon=2), "horizon must be one of"),
        (lambda: models.model_weights(RESULT, forgetting=0), "forgetting must lie"),
        (lambda: models.combine_models(RESULT, name="right"), "already"),
        (lambda: models.model_confidence_set(RESULT, size=25), "size must lie"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
