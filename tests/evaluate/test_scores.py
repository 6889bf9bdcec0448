import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from arch.bootstrap import MCS
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats
from scipy.special import softmax
from statsmodels.tsa.stattools import acovf

from shrinkzoo import models
from shrinkzoo.models.evaluate.means import cosine_test
from support.backtests import gaussian_backtest, least_squares, run, varied_backtest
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_every_cell_has_its_own_scores():
    result = varied_backtest()
    table, tests = models.scores(result), models.diebold_mariano(result, "ar", loss="crps")
    for (horizon, variable, model), row in table.iterrows():
        own = result.sel(horizon=horizon, model=model)
        factors = models.log_bayes_factors(result, {model: "ar"}, horizon=horizon, variable=variable)
        gain = row["log_score"] - table.loc[(horizon, variable, "ar"), "log_score"]
        assert factors[model].iloc[-1] == pytest.approx(40 * gain)
        if variable == "joint":
            np.testing.assert_allclose(row, [np.nan, own["joint_log_score"].mean(), np.nan, 40])
            continue
        own = own.sel(variable=variable)
        rmse = np.linalg.norm(own["forecast_mean"] - own["observed"]) / np.sqrt(40)
        np.testing.assert_allclose(row, [rmse, own["log_score"].mean(), own["crps"].mean(), 40])
        if model != "ar":
            expected = row["crps"] - table.loc[(horizon, variable, "ar"), "crps"]
            assert tests.loc[(horizon, variable, model), "difference"] == pytest.approx(expected)


def test_weights_learn_from_the_score_asked_for_and_by_default_the_first_joint_one():
    result = varied_backtest()
    for options, evidence in (
        ({}, result["joint_log_score"][:, :-1, 0]),
        ({"horizon": 3, "variable": "a"}, result["log_score"][:, :-3, 1, 1]),
    ):
        weights = models.model_weights(result, forgetting=1, **options).iloc[-1]
        np.testing.assert_allclose(weights, softmax(evidence.sum("origin").data))
        combined = models.combine_models(result, method="average", forgetting=1, **options).isel(origin=-1)
        for name in ("forecast_mean", "explosive_share"):
            np.testing.assert_allclose(combined[name][-1], np.tensordot(weights, combined[name][:-1].data, 1))
    assert models.model_weights(result).equals(models.model_weights(result, forgetting=0.99))
    assert models.combine_models(result).equals(models.combine_models(result, forgetting=0.99, name="DMS"))


def test_an_origin_at_which_every_model_failed_fails_for_their_combination():
    gap = np.where(np.arange(120) == 7, np.nan, 0)
    result = gaussian_backtest(Y, {name: (mean + gap, sd) for name, (mean, sd) in FORECASTS.items()})
    for method in ("select", "average"):
        added = models.combine_models(result, method=method).isel(model=-1).squeeze()
        assert (
            np.flatnonzero(added["failure"] != "").tolist()
            == np.flatnonzero(added["crps"].isnull()).tolist()
            == [7]
        )
    np.testing.assert_allclose(*models.model_weights(result, forgetting=1).iloc[7:9].to_numpy())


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
def test_lags_give_the_textbook_test(step, lags):
    result = gaussian_backtest(Y, FORECASTS, horizon=4).isel(origin=slice(None, None, step))
    difference = (np.abs(Y) - np.abs(Y - SIGNAL))[::step]
    n, h, covariances = len(difference), lags + 1, acovf(difference)
    expected = difference.mean() / np.sqrt((covariances[0] + 2 * covariances[1:h].sum()) / n)
    expected *= np.sqrt((n + 1 - 2 * h + h * (h - 1) / n) / n)
    row = models.diebold_mariano(result, "right", loss="absolute_error", lags=lags).loc[4, "y", "blind"]
    np.testing.assert_allclose(row, [difference.mean(), expected, 2 * stats.t.sf(abs(expected), n - 1), n])


def cosine_regression(series, count):
    """The cosine test as least squares: the series' projection on the cosines estimates the variance."""
    time = (np.arange(len(series)) + 0.5) / len(series)
    fit = sm.OLS(series, np.cos(np.pi * np.outer(time, np.arange(count + 1)))).fit()
    statistic = series.mean() / np.sqrt(np.var(fit.fittedvalues) / count)
    return statistic, 2 * stats.t.sf(abs(statistic), count)


@pytest.mark.parametrize(
    ("horizon", "step", "cosines"), [(4, 1, 18), (4, 2, 18), (4, 3, 12), (4, 4, 29), (8, 1, 9)]
)
def test_overlapping_forecasts_are_judged_by_slow_cosines(horizon, step, cosines):
    result = gaussian_backtest(Y, FORECASTS, horizon).isel(origin=slice(None, None, step))
    expected = cosine_regression((LOG_SCORES["noisy"] - LOG_SCORES["right"]).to_numpy()[::step], cosines)
    ours = models.amisano_giacomini(result, {"noisy": "right"}).iloc[0]
    np.testing.assert_allclose(ours[["statistic", "p_value"]], expected)
    ours = models.diebold_mariano(result, {"right": "noisy"}, loss="log_score").iloc[0]
    np.testing.assert_allclose(ours[["statistic", "p_value"]], expected)


def test_too_few_origins_for_the_overlap_give_nan_and_a_reason():
    result = gaussian_backtest(Y, FORECASTS, 8).isel(origin=slice(13))
    reason = r"horizons \[8\] are NaN: at horizon 8 each of 13 forecasts overlaps with the next 7"
    with pytest.warns(UserWarning, match=reason):
        table = models.diebold_mariano(result, "right")
    assert table.isna().all().tolist() == [False, True, True, False]
    with pytest.warns(UserWarning, match=reason):
        table = models.model_confidence_set(result)
    assert table["p_value"].isna().all() and table["included"].all()
    assert models.diebold_mariano(result, "right", lags=7).notna().all(axis=None)
    one_more = gaussian_backtest(Y, FORECASTS, 8).isel(origin=slice(14))
    assert models.diebold_mariano(one_more, "right").notna().all(axis=None)


@pytest.mark.parametrize("horizon", [1, 8])
def test_the_confidence_set_of_two_models_is_their_test(horizon):
    result = gaussian_backtest(Y, FORECASTS, horizon).sel(model=["noisy", "right"])
    table = models.model_confidence_set(result, replications=40_000, random_seed=1)
    expected = models.diebold_mariano(result, "right")["p_value"].item()
    assert 0.01 < expected < 0.5
    np.testing.assert_allclose(table["p_value"], [expected, 1], atol=4 * np.sqrt(expected / 40_000))
    np.testing.assert_allclose(
        table["loss"], [np.mean((Y - FORECASTS[m][0]) ** 2) for m in ("noisy", "right")]
    )


def test_the_confidence_set_of_independent_models_is_tukeys_range_test():
    losses = 10 + np.random.default_rng(4).standard_normal((4, 1500))
    losses += np.array([[0.09], [0.0], [0.05], [0.088]]) + 10 - losses.mean(axis=1, keepdims=True)
    result = gaussian_backtest(
        np.zeros(1500), {name: (own, 1.0) for name, own in zip("abcd", losses, strict=True)}
    )
    table = models.model_confidence_set(result, loss="absolute_error", replications=4000, random_seed=1)
    first, second, third = (
        stats.studentized_range.sf(abs(stats.ttest_rel(losses[k], losses[1])[0]) * np.sqrt(2), left, np.inf)
        for k, left in ((0, 4), (3, 3), (2, 2))
    )
    np.testing.assert_allclose(table["p_value"], [first, 1, third, max(first, second)], atol=0.02)
    assert table["included"].tolist() == [False, True, True, False]


def test_a_generator_moves_on_and_a_seed_repeats():
    rng = np.random.default_rng(1)
    one, other, seeded = (models.model_confidence_set(RESULT, random_seed=seed) for seed in (rng, rng, 1))
    assert one.equals(seeded) and not one.equals(other)


def test_a_variance_that_is_not_positive_takes_bartletts_weights():
    difference = 0.1 + np.resize([1.0, -1.0], 40) + np.random.default_rng(3).normal(0, 0.3, 40)
    result = gaussian_backtest(np.zeros(40), {"one": (5 + difference, 1.0), "other": (5.0, 1.0)})
    assert acovf(difference)[:2] @ [1, 2] < 0
    fit = sm.OLS(difference, np.ones(40)).fit(cov_type="HAC", cov_kwds={"maxlags": 1})
    row = models.diebold_mariano(result, "other", loss="absolute_error", lags=1).iloc[0]
    expected = fit.tvalues[0] * np.sqrt((40 + 1 - 4 + 2 / 40) / 40)
    np.testing.assert_allclose(row[["statistic", "p_value"]], [expected, 2 * stats.t.sf(abs(expected), 39)])


def test_a_block_size_gives_the_bootstrap_of_arch_and_admits_twins():
    twins = gaussian_backtest(Y, FORECASTS | {"twin": FORECASTS["right"]})
    table = models.model_confidence_set(
        twins, loss="log_score", replications=500, block_size=6, random_seed=1
    ).loc[1, "y"]
    procedure = MCS(-LOG_SCORES, 0.1, 500, 6, seed=1)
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
    np.testing.assert_allclose(row[["mean", "variance", "origins"]], [z.mean(), z @ z / 100, 100])
    assert row["mean_p"] == pytest.approx(cosine_regression(z, 20)[1])
    assert row["variance_p"] == pytest.approx(2 * min(stats.chi2.cdf(z @ z, 100), stats.chi2.sf(z @ z, 100)))
    slope = sm.OLS(z[1:], sm.add_constant(z[:-1])).fit().params[1]
    expected = [slope, 2 * stats.norm.sf(abs(slope + 1 / 100) * np.sqrt(99))]
    np.testing.assert_allclose(row[["autocorrelation", "autocorrelation_p"]], expected)
    assert row["coverage_90"] == np.mean(np.abs(z) < 1.6448536)


@pytest.mark.parametrize("scale", [0.8, 1.3])
def test_calibration_of_overlapping_forecasts_matches_statsmodels(scale):
    z = scale * np.convolve(np.random.default_rng(5).standard_normal(83), np.full(4, 0.5), "valid")
    row = models.calibration(gaussian_backtest(z, {"m": (0.0, 1.0)}, horizon=4)).iloc[0]
    ratio = max(
        2 * (sm.tsa.ARIMA(part, order=(1, 0, 0)).fit().llf - stats.norm.logpdf(part).sum())
        for part in z.reshape(20, 4).T
    )
    assert row["berkowitz"] == pytest.approx(ratio, abs=1e-4)
    assert row["berkowitz_p"] == pytest.approx(4 * stats.chi2.sf(ratio * 19 / 20, 3), rel=1e-3)
    assert row["mean_p"] == pytest.approx(cosine_regression(z, 12)[1])

    def matrix(terms):
        return linalg.toeplitz(np.r_[1, terms, np.zeros(76)])

    raw, centered = (acovf(z, adjusted=True, demean=flag, nlag=3) for flag in (False, True))
    # Satterthwaite's chi-squared for a quadratic form.
    degrees = 80**2 / (matrix(raw[1:] / raw[0]) ** 2).sum()
    below = stats.gamma.cdf(np.mean(z**2), degrees / 2, scale=2 / degrees)
    assert row["variance_p"] == pytest.approx(2 * min(below, 1 - below))
    slope, within = sm.OLS(z[4:], sm.add_constant(z[:-4])).fit().params[1], centered[1:] / centered[0]
    statistic = (slope + matrix(within).mean()) / np.sqrt(
        matrix((raw[1:] / raw[0]) ** 2 - 1 / 80).sum() / 80 / 76
    )
    expected = [slope, 2 * stats.norm.sf(abs(statistic))]
    np.testing.assert_allclose(row[["autocorrelation", "autocorrelation_p"]], expected)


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
        assert stats.norm.cdf(ours["normalized_error"]) == pytest.approx(ours["pit"].item())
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
        (lambda: models.model_confidence_set(RESULT, size=0), "size must lie"),
        (lambda: models.model_confidence_set(RESULT, size=1), "size must lie"),
        (lambda: models.model_confidence_set(RESULT.isel(model=[0])), "at least two models"),
        (
            lambda: models.model_confidence_set(RESULT.assign(crps=np.inf * RESULT["crps"]), loss="crps"),
            "infinite",
        ),
        (lambda: models.diebold_mariano(RESULT.isel(model=[0]), "right"), "nothing to compare"),
        (lambda: models.diebold_mariano(RESULT, "right", lags=119), "needs at least 121"),
        (lambda: models.diebold_mariano(RESULT, "right", lags=-1), "lags must be"),
        (lambda: models.calibration(gaussian_backtest(Y, FORECASTS, 31)), "needs at least 124"),
        (lambda: models.calibration(RESULT.isel(origin=slice(4))), "needs at least 5"),
        (lambda: models.amisano_giacomini(RESULT, "right", weights=Y), "must be a DataArray"),
        (lambda: models.amisano_giacomini(RESULT, "right", weights=RESULT["crps"]), "must be a DataArray"),
        (lambda: models.amisano_giacomini(RESULT, "right", weights=RESULT["observed"]), "not be negative"),
        (lambda: models.model_weights(RESULT, forgetting=1.01), "forgetting must lie"),
        (lambda: models.model_weights(RESULT, variable="x"), "variable names 'x'"),
        (lambda: models.combine_models(RESULT, method="best"), "method must be"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("mean", [-0.5, -0.01, 0.5])
def test_skewness_shrinks_only_a_statistic_on_the_side_of_the_short_tail(mean):
    series = np.random.default_rng(0).chisquare(1, 60)
    series += mean - series.mean()
    plain, a = cosine_regression(series, 9)[0], stats.skew(series) / np.sqrt(15) / 2
    hall = ((1 + a * plain / 3) ** 3 - 1) / a + a / 6
    expected = {-0.5: hall, -0.01: min(hall, 0), 0.5: plain}[mean]
    for sign in (1, -1):
        assert cosine_test(sign * series, 9, skew_over=15)[0] == pytest.approx(sign * expected)
