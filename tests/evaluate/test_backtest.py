from functools import partial

import numpy as np
import pandas as pd
import pytest
import scoringrules
import xarray as xr
from scipy import stats
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import VARProcess, forecast

from shrinkzoo import models
from shrinkzoo.models.compat import get_group, group_names
from shrinkzoo.models.evaluate.origin import crps
from support.backtests import SCATTER, SHARES, least_squares, run
from support.results import var_data

DATA = var_data()


def components(train, h, scatter=SCATTER):
    """By statsmodels, the means and covariances at horizon h of each kind of draw of `least_squares`."""
    fit = VAR(train).fit(1)
    errors = fit.sigma_u.to_numpy() * fit.df_resid / (fit.nobs - 1)
    means, covariances = [], []
    for shift, persistence, variance in scatter:
        intercept, lags = fit.intercept + shift * np.sqrt(np.diag(errors)), persistence * fit.coefs
        means.append(forecast(train.to_numpy()[-1:], lags, intercept[None], h, np.ones((h, 1)))[-1])
        covariances.append(VARProcess(lags, None, variance * errors).mse(h)[-1])
    return np.array(means), np.array(covariances)


@pytest.mark.parametrize("window", [None, 30])
def test_every_number_matches_statsmodels_refitted_at_each_origin(window):
    result = run(DATA.to_period(), window=window, variables=["rate", "output"]).isel(model=0)
    assert result["quantile"].data.tolist() == [k / 100 for k in range(1, 100)]
    for k, row in enumerate(range(55, 59)):
        for h in (1, 3):
            ours = result.isel(origin=k).sel(horizon=h)
            means, covariances = components(DATA[: row + 1][-(window or 60) :], h)
            means, covariances = means[:, [2, 0]], covariances[:, [2, 0]][:, :, [2, 0]]
            sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
            y = DATA.to_numpy()[row + h, [2, 0]] if row + h < 60 else np.full(2, np.nan)
            assert ours["origin"] == DATA.index[row]
            assert ours["target"] == DATA.index[row] + pd.DateOffset(months=3 * h)
            np.testing.assert_array_equal(ours["observed"], y)
            np.testing.assert_allclose(ours["forecast_mean"], SHARES @ means)
            np.testing.assert_allclose(ours["log_score"], np.log(SHARES @ stats.norm.pdf(y, means, sd)))
            joint = [stats.multivariate_normal.pdf(y, *own) for own in zip(means, covariances, strict=True)]
            np.testing.assert_allclose(ours["joint_log_score"], np.log(SHARES @ joint))
            np.testing.assert_allclose(ours["pit"], SHARES @ stats.norm.cdf(y, means, sd))
            np.testing.assert_allclose(ours["normalized_error"], stats.norm.ppf(ours["pit"]))
            # These two are simulated, from 1,000 draws. 0.062 is the Kolmogorov-Smirnov bound at 0.1%.
            levels = stats.norm.cdf(ours["forecast_quantile"].data.T[:, None], means, sd)
            assert np.abs(SHARES @ levels - result["quantile"].data[:, None]).max() < 0.062
            exact = scoringrules.crps_mixnorm(y, means.T, sd.T, np.tile(SHARES, (2, 1)))
            np.testing.assert_allclose(ours["crps"] / sd[0], exact / sd[0], atol=0.12)


def test_explosive_draws_are_counted_and_dropped_on_request():
    scatter = [*SCATTER[:2], (0.0, 1.6, 1.0)]
    functions = {"m": partial(least_squares, scatter=scatter)}
    kept, dropped = (run(DATA, functions, horizons=1, drop_explosive=flag) for flag in (False, True))
    means, _ = components(DATA[:56], 1, scatter)
    np.testing.assert_allclose(kept["forecast_mean"][0, 0, 0], SHARES @ means)
    np.testing.assert_allclose(dropped["forecast_mean"][0, 0, 0], SHARES[:2] @ means[:2] / SHARES[:2].sum())
    for result in (kept, dropped):
        np.testing.assert_allclose(result["explosive_share"], SHARES[2])


def test_steps_between_origins_and_data_without_dates():
    whole = run(DATA, first_origin="2003Q1")
    result = run(pd.DataFrame(DATA.to_numpy(), columns=DATA.columns), first_origin=52, last_origin=57, step=2)
    assert result["target"].data.tolist() == [[53, 55], [55, 57], [57, 59]]
    np.testing.assert_array_equal(result["crps"], whole["crps"][:, :5:2])


def test_crps_matches_scoringrules():
    values, observed = np.random.default_rng(0).standard_t(3, (2, 51, 4))
    expected = scoringrules.crps_ensemble(observed[0], values.T, estimator="fair")
    np.testing.assert_allclose(crps(np.sort(values, axis=0), observed[0]), expected)


def test_post_processors_share_one_fit_and_not_each_others_work():
    fits = []

    def counted(train):
        fits.append(len(train))
        return least_squares(train)

    def zero(idata):
        idata["posterior_sparse"] = get_group(idata, "posterior").pipe(lambda d: d.assign(beta=0 * d["beta"]))

    def same(idata):
        assert "posterior_sparse" not in group_names(idata)
        return get_group(idata, "posterior")

    result = run(DATA, {"ols": counted}, postprocess={"zero": zero, "same": same})
    assert fits == [59, 56, 57, 58, 59]  # the trial, then one for each origin
    assert result["model"].data.tolist() == ["ols", "ols + zero", "ols + same"]
    assert (result["forecast_mean"][1] == 0).all()
    np.testing.assert_array_equal(result["crps"][0], result["crps"][2])


def test_columns_known_in_advance_reach_the_forecast():
    functions = {
        "with": partial(least_squares, exog="rate", scatter=SCATTER[:1]),
        "without": lambda d: least_squares(d.iloc[:, :2]),
    }
    result = run(DATA, functions, exog="rate")
    assert result["variable"].data.tolist() == ["output", "S&P 500"]
    fit = VAR(DATA.iloc[:56, :2], exog=DATA["rate"][:56]).fit(1)
    expected = fit.forecast(DATA.to_numpy()[55:56, :2], 3, DATA[["rate"]].to_numpy()[56:59])[[0, 2]]
    np.testing.assert_allclose(result["forecast_mean"][0, 0], expected)
    assert result["forecast_mean"][:, -1, :, 0].isnull().data.tolist() == [[False, True], [False, False]]


@pytest.mark.slow
def test_a_failed_origin_is_reported_loses_nothing_else_and_is_tried_again(tmp_path):
    broken = tmp_path / "broken"

    def flaky(train):
        if len(train) == 59 and broken.exists():
            raise np.linalg.LinAlgError("Singular matrix")
        return least_squares(train)

    functions, folder = {"ols": least_squares, "flaky": flaky}, tmp_path / "run"
    whole = run(DATA, functions)
    broken.touch()
    with pytest.warns(UserWarning, match="1 of .* 'flaky' at 2004-07-01: LinAlgError: Singular matrix"):
        result = run(DATA, functions, folder=folder)
    failed = result["failure"] != ""
    assert failed.data.tolist() == [[False] * 4, [False] * 3 + [True]]
    xr.testing.assert_equal(result["crps"], whole["crps"].where(~failed))
    with pytest.warns(UserWarning, match="1 of 4 origins are left out"):
        assert models.scores(result).loc[1, "origins"].eq(3).all()
    broken.unlink()
    xr.testing.assert_identical(run(DATA, functions, folder=folder), whole)


def test_a_run_in_which_everything_fails_raises():
    with pytest.raises(RuntimeError, match=r"(?s)Every fit .* must add the group posterior_sparse"):
        run(DATA, postprocess={"idle": lambda idata: None})


@pytest.mark.slow
def test_a_folder_keeps_its_seed_and_takes_more_origins_and_models(tmp_path):
    first = run(DATA, folder=tmp_path, random_seed=None, last_origin="2004Q1")
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*.npz")}
    functions = {"short": lambda train: least_squares(train[-20:]), "ols": least_squares}
    more = run(DATA, functions, folder=tmp_path, random_seed=None)
    assert len(written) == 2
    assert written == {path: path.stat().st_mtime_ns for path in written}
    xr.testing.assert_identical(more, run(DATA, functions, random_seed=first.attrs["random_seed"]))

    next(iter(written)).write_bytes(b"PK\x03\x04")
    with pytest.warns(UserWarning, match="damaged"):
        xr.testing.assert_identical(more, run(DATA, functions, folder=tmp_path, random_seed=None))


def test_a_finished_folder_is_read_back(tmp_path):
    first = run(DATA, folder=tmp_path)
    xr.testing.assert_identical(run(DATA, folder=tmp_path, workers=None), first)


def test_a_folder_from_other_data_or_settings_is_refused(tmp_path):
    def last(rows):
        return {"ols": lambda train: least_squares(train[-rows:])}

    same = {"data": DATA, "functions": last(30), "folder": tmp_path / "run"}
    run(**same)
    for change, named in [
        ({"data": DATA + 1e-9}, "data"),
        ({"functions": last(31)}, r"models\['ols'\]"),
        ({"horizons": 2}, "horizons"),
        ({"window": 40}, "window"),
        ({"variables": "rate"}, "variables"),
        ({"random_seed": 2}, "random_seed"),
        ({"drop_explosive": True}, "drop_explosive"),
        ({"warm_start": True}, "warm starts"),
        ({"postprocess": {"sparse": print}}, "postprocess"),
    ]:
        with pytest.raises(ValueError, match=f"holds a backtest with other {named}"):
            run(**same | change)
    with pytest.raises(ValueError, match="not empty and holds no backtest"):
        run(DATA, folder=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dates", "first", "last"),
    [
        (pd.period_range("2000Q1", periods=64, freq="Q-MAR"), "2014Q2", "2014Q4"),
        (pd.period_range("1950", periods=64, freq="Y-JUN"), "2007", 2009),
        (pd.date_range("2020-01-01", periods=64, freq="SMS"), "2022-05-20", "2022-06-15"),
        (
            pd.bdate_range("2024-04-08", periods=64, freq="C", holidays=["2024-07-02"]),
            "2024-06-26",
            "2024-06-28",
        ),
    ],
    ids=["fiscal quarters", "fiscal years", "half months", "holidays"],
)
def test_origins_and_targets_follow_the_calendar_of_the_data(dates, first, last):
    functions = {"ols": partial(least_squares, exog="rate")}
    options = {"exog": "rate", "window": 40, "horizons": [1, 4]}
    result = run(DATA.set_axis(dates[:60]), functions, first_origin=first, last_origin=last, **options)
    stamps = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    np.testing.assert_array_equal(result["origin"], stamps[57:60])
    np.testing.assert_array_equal(result["target"], stamps.to_numpy()[np.add.outer(range(57, 60), [1, 4])])
    undated = run(DATA.reset_index(drop=True), functions, first_origin=57, last_origin=59, **options)
    assert np.isfinite(undated["forecast_mean"][0, :2, 0]).all()
    np.testing.assert_array_equal(result["forecast_mean"], undated["forecast_mean"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first_origin": "2010Q1"}, "first_origin='2010Q1' matches none"),
        ({"first_origin": "2004Q4"}, "comes after the last origin"),
        ({"horizons": [0, 1]}, "Each of horizons must be"),
        ({"horizons": 10**6}, "Each of horizons must be at most"),
        ({"window": 57}, "56 rows up to first_origin"),
        ({"exog": "rate"}, "both forecast and known"),
        ({"executor": object()}, "not both"),
        ({"functions": [least_squares]}, "must be a dict of names and functions"),
        ({"functions": {"m": lambda train: train}}, "must return what a builder"),
        (
            {"functions": {"m": lambda train: least_squares(DATA)}},
            "up to 2004-10-01, but the origin is 2004-07-01",
        ),
        ({"functions": {"m": lambda train: least_squares(100 * train)}}, "Transform it in data"),
        ({"functions": {"m": partial(least_squares, exog="rate")}}, r"needs future values of \['rate'\]"),
        (
            {"functions": {"m": lambda d: least_squares(d[["rate"]])}, "variables": "output"},
            "does not forecast",
        ),
    ],
)
def test_mistakes_are_refused_before_any_work(arguments, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        run(DATA, **arguments, folder=tmp_path / "run")
    assert not (tmp_path / "run").exists()
