"""Leave-one-out and backtests on data with gaps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.evaluate import loo as loo_module
from shrinkzoo.models.evaluate import refits
from shrinkzoo.models.evaluate.tables import cells
from shrinkzoo.models.leave_one_out.problem import problem_of
from shrinkzoo.models.leave_one_out.terms import dense_terms
from shrinkzoo.models.results.fit import Fit
from shrinkzoo.models.results.terms import BY_EQUATION
from support.backtests import QUIET
from support.fits import fit, pointwise, short_runs
from support.gaps import gappy, parameters_of, takes_gaps
from support.results import var_data

pytestmark = [takes_gaps, short_runs]
FORMS = ("structural", "reduced", "correlation", "factor")
TRUTH = var_data(40).to_numpy() * [1.0, 30.0, 0.1]
DATA, KNOWN = gappy(TRUTH)
DATA.iloc[20, :2] = DATA.iloc[25, 1:] = DATA.iloc[30] = np.nan
STEADY = {"prior": models.Ridge(0.3), "volatility": models.ConstantVariance()}


@pytest.mark.parametrize("form", FORMS)
def test_a_term_is_the_density_of_a_value_given_its_dates_earlier_observed_values(form):
    idata = fit(models.var(DATA, 2, form=form, own_lag_mean=0.5, **STEADY))
    terms, design = get_group(idata, BY_EQUATION)["y"], Fit(idata).design
    assert terms.indexes["time"].equals(design.time.drop(design.time[28]))
    for draw in (0, 9):
        series = design.series_with(get_group(idata, "posterior")["missing"][0, draw].to_numpy())
        for t, (intercept, lags, covariance) in enumerate(zip(*parameters_of(idata, draw), strict=True)):
            if (seen := ~np.isnan(design.y[t])).any():
                error = series[t + 2] - intercept - lags @ series[t : t + 2][::-1].ravel()
                root, expected = np.linalg.cholesky(covariance[np.ix_(seen, seen)]), np.zeros(3)
                expected[seen] = stats.norm.logpdf(np.linalg.solve(root, error[seen])) - np.log(
                    root.diagonal()
                )
                np.testing.assert_allclose(terms[0, draw].sel(time=design.time[t]), expected, atol=1e-4)
    again = dense_terms(problem_of(idata), get_group(idata, "posterior"))
    np.testing.assert_allclose(again[..., 0], terms.sum("series"), atol=1e-6)


@pytest.mark.slow
def test_a_structural_term_integrates_out_its_dates_drift_and_missing_response():
    idata = fit(models.tvp_var(DATA, 1, drift_prior=models.Ridge(0.15), **STEADY), draws=60)
    design, posterior, t = Fit(idata).design, get_group(idata, "posterior"), 19
    rng, ratios = np.random.default_rng(0), []
    for draw in range(60):
        own = posterior.isel(chain=0, draw=draw)
        x = design.completed(own["missing"].to_numpy()).X_std[t, :4]
        path = design.to_standard_units(own["beta"].to_numpy())
        beta = rng.normal(
            path[[t - 1, t + 1]].mean(axis=0), np.abs(own["sqrt_theta"]) / np.sqrt(2), (20_000, 15)
        )
        sd, y = np.exp(own["log_variance"][t].to_numpy() / 2) / design.y_scale, np.zeros((len(beta), 3))
        for i in range(3):
            slopes = beta[:, design.equation_index == i]
            mean = slopes[:, :4] @ x + (slopes[:, 4:] * y[:, :i]).sum(axis=1)
            y[:, i] = rng.normal(mean, sd[i])
        density = stats.norm.pdf(design.y_std[t, 2], mean, sd[2]).mean() / design.y_scale[2]
        term = get_group(idata, BY_EQUATION)["y"][0, draw, :, 2].sel(time=design.time[t])
        ratios.append(float(np.exp(term)) / density)
    assert np.mean(ratios) == pytest.approx(1, abs=0.02) and np.std(ratios) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("form", ["structural", "correlation"])
def test_a_refit_after_a_gap_agrees_with_importance_sampling(form, monkeypatch):
    # Tight priors, under which importance sampling is reliable.
    priors = STEADY | {"prior": models.Ridge(0.1), "drift_prior": models.Ridge(0.02)}
    model = models.tvp_var(DATA, 1, form=form, own_lag_mean=0.5, **priors)
    idata = fit(model, draws=1000)
    plain, by_new_chains = models.loo(idata, refit=False), refits._by_new_chains

    def few(fit, mended, chosen, settings):
        assert not chosen[np.isnan(fit.design.y).any(axis=1)[np.arange(39) != 29]].any()
        chosen[np.arange(len(chosen)) != 20] = False
        return by_new_chains(fit, mended, chosen, settings)

    monkeypatch.setattr(loo_module, "good_k", lambda draws: -1.0)
    monkeypatch.setattr(refits, "_by_new_chains", few)
    refitted = models.loo(idata, random_seed=1, progressbar=False)
    assert refitted.refitted[20] == 1
    error = np.hypot(plain.mcse_i[20], refitted.mcse_i[20])
    assert abs(pointwise(plain)[20] - pointwise(refitted)[20]) < 4 * error < 0.5


@pytest.mark.slow
def test_sparse_draws_and_pits_are_of_observed_values():
    idata = fit(models.tvp_var(DATA, 1, drift_prior=models.Ridge(0.03), **STEADY), draws=400)
    dense = models.loo(idata, refit=False)
    sparse = models.loo(sparsify.project(idata, cost=0), group="posterior_sparse")
    assert abs(pointwise(dense).sum() - pointwise(sparse).sum()) < 4 * np.hypot(dense.mcse, sparse.mcse)
    with pytest.raises(ValueError, match="score different values"):
        models.compare({"gaps": idata, "more": fit(models.var(DATA.mask(DATA.iloc[9, 0] == DATA), 1))})

    # With coefficients that are all but known, a PIT is that of a normal given the earlier observed values.
    data = var_data(600).mask(np.random.default_rng(0).random((600, 3)) < [0.4, 0, 0])
    data.iloc[np.arange(600) % 5 > 0, 0] = var_data(600).iloc[np.arange(600) % 5 > 0, 0]
    idata = fit(models.var(data, 2, **STEADY), draws=50)
    pits, (intercept, lags, covariance) = models.loo_pit(idata, random_seed=0), parameters_of(idata)
    np.testing.assert_array_equal(pits.isnull(), data[2:].isna())
    rows = np.flatnonzero(data.iloc[2:, 0].isna())
    mean = intercept[0, 1] + np.hstack([data.to_numpy()[rows + 1], data.to_numpy()[rows]]) @ lags[0, 1]
    expected = stats.norm.cdf(data.iloc[rows + 2, 1], mean, np.sqrt(covariance[0, 1, 1]))
    assert np.abs(pits[rows, 1] - expected).mean() < 0.04


MONTHLY = pd.DataFrame(var_data(60).to_numpy(), pd.period_range("2000-01", periods=60, freq="M")).add_prefix(
    "y"
)
MIXED = MONTHLY.assign(y1=MONTHLY["y1"].rolling(3).mean()[2::3])
SHORT = {"draws": 200, "tune": 100, "thin": 1, "chains": 1}


def mixed(train):
    assert train["y0"][-1:].notna().all() and train["y2"][-2:].isna().tolist() == [False, True]
    assert train["y1"][-2:].isna().all() and train["y1"][-5:].notna().any()
    return models.var(train, 2, aggregate={"y1": "mean"}, **STEADY)


def nowcasts(functions=None, data=MIXED, **options):
    defaults = {"first_origin": "2004-03", "horizons": [-1, 0, 1], "publication_lags": {"y1": 2, "y2": 1}}
    return models.backtest(
        data, functions or {"mixed": mixed}, **QUIET | defaults | options, sample_kwargs=SHORT
    )


@pytest.mark.slow
def test_a_backtest_scores_what_was_not_yet_published(tmp_path):
    result = nowcasts(folder=tmp_path, warm_start=True, postprocess={"sparse": sparsify.savs})
    for horizon, unknown in {-1: ["y1"], 0: ["y1", "y2"], 1: ["y0", "y1", "y2"]}.items():
        own = result.sel(horizon=horizon)
        expected = MIXED.to_timestamp().loc[own["target"].to_numpy(), unknown].reindex(columns=MIXED.columns)
        np.testing.assert_array_equal(own["observed"], expected)
        assert (own["log_score"].notnull() == own["observed"].notnull()).all()
    assert result["released"].sel(origin="2004-03-01", horizon=0).dt.month.data.tolist() == [3, 5, 4]
    # Each quarter's forecast is made before the last one's figure is out only from further ahead.
    overlaps = {(cell.horizon, cell.variable): cell.overlap for cell in cells(result, result["crps"])}
    assert overlaps == {(-1, "y1"): 0, (0, "y1"): 0, (0, "y2"): 0, (1, "y0"): 0, (1, "y1"): 0, (1, "y2"): 1}
    assert models.scores(result).loc[(0, "y1", "mixed"), "origins"] == 3
    # The score of May's outcome arrives in June.
    weights = models.model_weights(result, horizon=1, variable="y2")["mixed"]
    assert (weights[:2] == 0.5).all() and weights.iloc[2] != 0.5
    combined = models.combine_models(result, method="average", horizon=0, variable="y2")
    assert combined["crps"].sel(model="DMA", horizon=0, variable="y2").notnull().all()

    with pytest.warns(UserWarning, match="No origin has a log score of 'joint' at horizon 0"):
        models.log_bayes_factors(result, "mixed", horizon=0)
    assert len(models.log_bayes_factors(result, "mixed")) == 3
    quarters = models.scores(result.isel(origin=slice(0, None, 3)))
    assert (0, "y1", "mixed") in quarters.index and (1, "y1", "mixed") not in quarters.index
    later = result.assign_coords(model=["a", "b"], released=result["released"] + np.timedelta64(31, "D"))
    with pytest.raises(ValueError, match="different publication lags"):
        models.scores(
            xr.concat([result, later], "model", data_vars="minimal", coords="different", compat="equals")
        )

    # The mean of the mixture is that of the draws of the figure.
    train = MIXED[:"2004-03"].mask(np.arange(51)[::-1, None] < [0, 2, 1])
    drawn = models.imputed(fit(mixed(train), draws=1000), aggregate=True).sel(variable="y1")[:, :, -1]
    first = result.sel(model="mixed", horizon=0, variable="y1").isel(origin=0)
    quantiles = first["forecast_quantile"].sel(quantile=[0.1, 0.5, 0.9])
    np.testing.assert_allclose(quantiles, drawn.quantile([0.1, 0.5, 0.9]), atol=0.5 * float(drawn.std()))
    with pytest.raises(ValueError, match=r"other .*publication_lags"):
        other = {"other": lambda train: models.var(train[["y0"]], 1)}
        nowcasts(other, folder=tmp_path, publication_lags=None, horizons=1)


def test_a_regression_nowcasts_its_response():
    data = MONTHLY.assign(y2=3 * MONTHLY["y1"] + 0.1 * MONTHLY["y2"])
    bridge = {"bridge": lambda train: models.regression(train["y2"], train[["y1"]])}
    result = nowcasts(bridge, data, exog="y1", horizons=0, publication_lags={"y2": 1}, first_origin="2004-08")
    assert abs(result["forecast_mean"] - result["observed"]).max() < 0.5 < result["observed"].std()
    assert abs(result["normalized_error"]).max() < 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizons": -2}, "at least -1"),
        ({"publication_lags": None}, "at least 1"),
        ({"publication_lags": {"gdp": 1}}, "publication_lags names 'gdp'"),
        ({"publication_lags": {"y1": -1}}, r"publication_lags\['y1'\] must be at least 0"),
        ({"publication_lags": 1}, "must be a mapping"),
        (
            {"functions": {"filled": lambda train: models.var(train[["y2"]].ffill(), 1)}, "variables": "y2"},
            "no nowcast",
        ),
        ({"exog": "y2"}, "both known in advance and published late"),
        ({"functions": {"conjugate": lambda train: models.conjugate_var(train, 1)}}, "models.var"),
    ],
)
def test_bad_settings_of_a_backtest_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nowcasts(**options)
